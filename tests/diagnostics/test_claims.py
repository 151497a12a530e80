"""Each sentence of the three main commands is true of the numbers beside it."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import dump_with_spectrum, line_dump, random_dump, seeds

import etmtool
from etmtool.ensemble.variants import VARIANTS

NAMES = [name for name in VARIANTS if name != "stored"]
EXACT_ROOTS = [name for name in NAMES if name not in ("diagonal", "denkf", "rank-corrected")]
NUMBER = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"


@st.composite
def extreme_dumps(draw):
    """From no spread to errors 1e12 times too small, with few or many members and observations."""
    seed, obs, members = draw(seeds), draw(st.sampled_from([1, 3, 25])), draw(st.integers(2, 9))
    dump = line_dump(seed, obs=obs, members=members, state=6)
    precise = draw(st.sampled_from([1, 3, obs]))
    dump["R"][:precise] *= 10.0 ** draw(
        st.sampled_from([-30, -24, -18, -16, -13, -10, -5, 0, 4, 30])
    )
    if draw(st.booleans()):
        dump["Yb"][:, 1] = dump["Yb"][:, 0]
    return dump | {"localize": draw(st.sampled_from(["none", "gaussian:0.6"]))}


def said(text, pattern):
    """The numbers at each # of the pattern, or None if the text lacks it."""
    found = re.search(pattern.replace("#", NUMBER), text)
    return found and [float(number.replace(",", "")) for number in found.groups()]


def rounding_errors(report, name):
    analyses, first = report.tables["analyses"], report.summary["variant"]
    keys = ["sqrt_error"] * (name in EXACT_ROOTS)
    keys += ["mean_error"] * (name not in ("one-sided", "rotated"))
    errors = np.max([analyses[key if name == first else f"{name}.{key}"] for key in keys], axis=0)
    return np.where(np.isnan(errors), np.inf, errors)


def named_in(text):
    return [word for word in re.findall(r"[a-z-]+", text) if word in NAMES]


def is_destroyed(report, name):
    return rounding_errors(report, name).max() >= 0.1


def assert_rounding_is_explained(report, names):
    text = " ".join(report.findings)
    errors = {name: rounding_errors(report, name) for name in names}
    failing = [name for name in names if errors[name].max() >= 1e-8]
    destroyed = {name: (errors[name] >= 0.1).sum() for name in names if errors[name].max() >= 0.1}
    claim = re.match(r"Rounding has destroyed the T of ([^.]*)\.", text)
    assert named_in(claim[1] if claim else "") == list(destroyed)
    if claim and report.analyses > 1:
        assert [int(n) for n in re.findall(r"in (\d+)", claim[1])] == list(destroyed.values())
    assert not any(warning.split()[0] in destroyed for warning in report.warnings)
    assert ("Rounding" in text) == ("etmtool conditioning" in text) == bool(failing)
    assert not any(
        "biases" in w and w.split()[0] not in ("one-sided", "rotated") for w in report.warnings
    )
    if failing:
        worst = np.max([errors[name] for name in failing], axis=0)
        assert all(name in text.partition("Rounding")[2] for name in failing)
        if np.isfinite(worst.max()):
            assert said(text, "off by up to #") == [pytest.approx(worst.max(), rel=0.06)]
        assert ("SVD" in text) == (report.tables["analyses"]["gamma_max"][worst.argmax()] > 1e6)


@given(extreme_dumps())
@pytest.mark.parametrize("name", NAMES)
def test_what_is_said_of_one_variant(name, dump):
    report = etmtool.transform(dump, variant=name, span_fraction=0.6, arrays=False)
    text, summary, analyses = report.findings[0], report.summary, report.tables["analyses"]
    assert_rounding_is_explained(report, [name])
    if is_destroyed(report, name):
        assert re.fullmatch(r"Rounding has destroyed [^.]*\.", text)
        return
    no_root, shifted = (~(analyses[key] < 1e-8) for key in ("sqrt_error", "mean_error"))
    assert summary["valid"] == bool(
        re.search(r"keeps the mean( in all \d+ analyses [^.]*)?\.", text)
    )
    if "minimum norm" in text:
        assert summary["valid"]
        assert analyses["excess_identity"] == pytest.approx(0, abs=1e-6)
    assert ("not a square root" in text) == (no_root.any() and name not in EXACT_ROOTS)
    assert ("shifts the mean" in text) == (shifted.any() and name in ("one-sided", "rotated"))
    assert said(text, "not a square root in #") in (None, [no_root.sum()])
    assert said(text, "shifts the mean in #") in (None, [shifted.sum()])
    assert ("thoroughly" in text) == (summary["dpp_ratio"] < 1)
    assert said(text, "averages #") in (None, [pytest.approx(summary["lambda_mean"], rel=6e-3)])


@given(extreme_dumps(), st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
def test_what_is_said_of_several_variants(dump, names):
    report = etmtool.transform(dump, variant=names, span_fraction=0.6, arrays=False)
    text, table = " ".join(report.findings), report.tables["variants"]
    lead = re.sub(r"^Rounding has destroyed [^.]*\. ?", "", report.findings[0])
    intact = [name for name in names if not is_destroyed(report, name)]
    # Each variant is what it is said to be when it is asked for alone.
    alone = {
        name: etmtool.transform(dump, variant=name, span_fraction=0.6, arrays=False).findings[0]
        for name in intact
    }
    roots = [name for name in intact if "is a square root that keeps the mean" in alone[name]]
    rounded = [name for name in roots if "but for rounding" in alone[name]]
    assert set(named_in(lead)) <= set(intact)
    assert ("but for rounding" in lead) == bool(rounded)
    assert ("All draw" in text) == (intact == names)
    if len(intact) == 1:
        assert lead
        assert alone[intact[0]].startswith(lead)
    elif len(roots) > 1:
        assert said(lead, "# of # ") == [len(roots), len(intact)]
        if rounded:
            assert named_in(lead) == rounded
        else:
            excess = dict(zip(names, table["excess_identity"], strict=True))
            (nearest,) = named_in(lead)
            assert excess[nearest] <= min(excess[name] for name in roots) + 1e-6
    elif intact:
        assert (f"only {roots[0]} is" if roots else "none is") in lead
    figures = [report.summary[key] for key in ("dfs", "dfs_lower", "dfs_upper")]
    assert said(text, "draws? # deg.*bounds # and #") == pytest.approx(figures, rel=6e-3)
    assert_rounding_is_explained(report, names)


@pytest.mark.parametrize(
    ("factor", "variant", "lead"),
    [
        (1e-10, "gain", "The gain transform is a square root that keeps the mean, but for round"),
        (1e-10, "symmetric,gain", "2 of 2 variants are square roots that keep the mean, but for"),
        (1e-10, "gain,denkf", "Of 2 variants, only gain is a square root that keeps the mean, but"),
        (1e-18, "gain", "Rounding has destroyed the T of gain."),
        (1e-18, "symmetric,gain", "Rounding has destroyed the T of gain. The symmetric transform"),
        (1e-30, "gain,bocquet", "Rounding has destroyed the T of gain and bocquet."),
    ],
)
def test_a_few_very_precise_observations(factor, variant, lead):
    dump = random_dump(obs=30, members=12)
    dump["R"][:3] *= factor
    assert etmtool.transform(dump, variant=variant).findings[0].startswith(lead)


def test_a_plain_etkf_is_measured_and_not_assumed_to_be_as_bad():
    dump = random_dump(obs=30, members=12)
    dump["R"][:3] *= 1e-10
    (error,) = said(" ".join(etmtool.transform(dump, variant="gain").findings), "ETKF is off by #")
    assert 1e-8 < error < 1e-4
    # A huge shift alone loses the digits here.
    text = " ".join(etmtool.transform(random_dump(), variant="shifted", shift=1e12).findings)
    assert said(text, "ETKF is off by #")[0] < 1e-14
    assert "SVD" not in text


@given(extreme_dumps())
def test_what_is_said_of_predominance(dump):
    report = etmtool.dpp_report(dump)
    text, analyses = report.findings[0], report.tables["analyses"]
    ratios = analyses["dpp_ratio"][analyses["n_obs"] > 0]
    assert ("identity" in text) == np.isinf(ratios).all()
    if ratio := said(text, "is # times"):
        assert ratio == pytest.approx(ratios, rel=6e-3)
        assert ("T is diagonally predominant" in text) == (ratio[0] >= 10)
    if share := said(text, "in #% of #"):
        assert share == pytest.approx([100 * (ratios >= 10).mean(), len(ratios)], abs=0.5)


def test_a_ratio_just_under_ten_is_not_said_to_be_ten():
    # For two members, T has (1 + λ)/2 on its diagonal and (1 - λ)/2 off it.
    shrunk = (9.998 - 1) / (9.998 + 1)
    (finding,) = etmtool.dpp_report(dump_with_spectrum([shrunk**-2 - 1])).findings
    assert "weakly diagonal: its diagonal is 9.99 times" in finding


@given(extreme_dumps())
def test_what_is_said_of_dfs(dump):
    report = etmtool.dfs(dump)
    text, summary = " ".join(report.findings + report.notes), report.summary
    dfs, lower, upper = said(text, "draws # deg.*? bounds # and #")
    assert dfs == pytest.approx(summary["dfs"], rel=6e-3)
    assert lower <= dfs <= upper
    if drawn := said(text, "draw #% of"):
        assert drawn[0] == pytest.approx(100 * (1 - summary["dfs_shortfall"]), abs=0.51)
    if "would add little" in text:
        assert summary["dfs_shortfall"] < 0.1 or summary["dfs"] >= 0.9 * summary["n_obs"]
    if needed := said(text, "needs about #"):
        assert needed[0] == pytest.approx(summary["members_needed"], rel=0.06, abs=1)
        assert needed[0] > report.members or "independent" in text
    if "is full" in text:
        assert np.isnan(summary["dfs_unlimited"])
    if most := said(text, "supply at most (?:about )?#%"):
        assert 100 * summary["dfs_per_obs"] <= most[0] + 0.5
