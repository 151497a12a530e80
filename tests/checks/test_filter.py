"""A dump for each reason that the check of the filter can give."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from checkups import judged, verdict
from plain_filter import Settings, analyse, with_posterior
from synthetic import random_dump

import etmtool
from etmtool.checks import filter
from etmtool.checks.examination import Search
from etmtool.checks.filter import Reason
from etmtool.diagnostics.checkup.findings import word
from etmtool.notices import Kind, Notice
from etmtool.report.severity import Severity

OK, ADVICE, FAULT, SKIPPED = Severity.OK, Severity.ADVICE, Severity.FAULT, Severity.SKIPPED
TRUTH = Settings(("gc-support", 6), inflation=1.1, rtps=0.4)
STATED = TRUTH.options("")
X = np.arange(40.0)


@cache
def background(levels=1):
    """A ring of 40 columns, with an observation beside every second one."""
    rng = np.random.default_rng(1)
    state = 3 + rng.normal(size=(40 * levels, 6))
    seen = (state[:40:2] + state[1:40:2]) / 2
    dump = {"Xb": state, "state_coords": np.tile(X, levels), "period": 40}
    dump |= {"Yb": seen, "obs_coords": X[::2] + 0.5, "R": rng.uniform(0.3, 0.8, 20)}
    return dump | {"y": seen.mean(axis=1) + rng.normal(size=20)}


def analysis(settings=TRUTH, levels=1):
    return analyse(background(levels), settings, of="state")[0]


def with_xa(members):
    return background(len(members) // 40) | {"Xa": members}


def patched(rows, other, levels=1):
    members = analysis(levels=levels)
    members[rows] = other[rows]
    return with_xa(members)


def inflated(members, factor):
    mean = members.mean(axis=1, keepdims=True)
    return mean + factor * (members - mean)


def shorter(levels=1):
    return analysis(replace(TRUTH, taper=("gc-support", 3)), levels)


def noisy(size):
    return with_xa(analysis() + size * np.random.default_rng(2).normal(size=(40, 6)))


def interpolated():
    tapers = [replace(TRUTH, taper=("gc-support", length)) for length in (1, 3)]
    return background() | {"Ya": np.mean([analyse(background(), t)[0] for t in tapers], axis=0)}


def tied():
    """Each analysis takes its nearest observation, and of two the last."""
    dump = background() | {"obs_coords": X[::2]}
    members = np.empty((40, 6))
    for row in range(40):
        nearest = [19 if row == 39 else (row + 1) // 2]
        own = dump | {name: dump[name][nearest] for name in ("Yb", "obs_coords", "R", "y")}
        members[row] = analyse(own, TRUTH, of="state")[0][row]
    return dump | {"Xa": members}


def unplaced(change):
    dump = {name: background()[name] for name in ("Yb", "R", "y")}
    return dump | {"Ya": change(with_posterior(dump, Settings())["Ya"])}


def reversed_mean():
    dump = unplaced(np.asarray)
    return dump | {"Ya": dump["Ya"] - 2 * (dump["Ya"] - dump["Yb"]).mean(axis=1, keepdims=True)}


@cache
def sound():
    return judged(with_xa(analysis()), **STATED)


def later(dump, **account):
    """Return the verdict on a run's later cycle, which is not audited again."""
    examined = sound().examined
    part = etmtool.dfs(dump, **STATED | account.pop("options", {})).numbers
    search = replace(examined.search, is_inherited=True)
    account = replace(examined.account, **account)
    return replace(examined, search=search, account=account, parts=examined.parts | {"dfs": part})


def first(dump, **options):
    return judged(dump, **options).examined


WIDE = replace(TRUTH, posterior_inflation=2)
UNMODELLED = (Notice(Kind.NOT_MODELLED, "a setting is not modelled"),)
SHUFFLED = {"Ya": analyse(background(), TRUTH)[0][:, ::-1]}

# The severity and reason, an examination that has them, and words of the finding.
OUTCOMES = [
    (OK, Reason.FITS, lambda: sound().examined, "exactly"),
    (OK, Reason.FITS, lambda: later(noisy(1e-3)), "give your filter's Xa"),
    (OK, Reason.FITS, lambda: first(with_xa(analysis().clip(2, 4.5)), **STATED), "clipped"),
    (
        *(FAULT, Reason.BAD_MEMBER),
        lambda: later(with_xa(analysis()[:, [0, 1, 2, 4, 4, 5]])),
        "member 4 repeats member 5",
    ),
    (
        *(FAULT, Reason.BAD_MEMBER),
        lambda: later(patched(np.s_[:, 2], background()["Xb"])),
        "never updated member 3",
    ),
    (
        *(FAULT, Reason.MISSING_ROWS),
        lambda: later(patched(np.s_[5:9], np.full((40, 6), np.nan))),
        "10% of the rows (x 5 to 8)",
    ),
    (
        *(FAULT, Reason.NOT_ANALYSED),
        lambda: later(patched([38, 39, 0, 1], inflated(background()["Xb"], 1.05))),
        "10% of the rows that observations reach (x 38 to 1)",
    ),
    (FAULT, Reason.NOT_ANALYSED, lambda: later(with_xa(background()["Xb"])), "all the rows"),
    (
        *(FAULT, Reason.WIDENED),
        lambda: later(with_xa(analysis(WIDE)), options=WIDE.options("")),
        "times the background's spread",
    ),
    (FAULT, Reason.MISTAKE, lambda: first(reversed_mean()), "wrong sign"),
    (FAULT, Reason.PART_DIFFERS, lambda: later(patched(np.s_[10:16], shorter())), "x 10 to 15"),
    (
        *(FAULT, Reason.PART_DIFFERS),
        lambda: later(patched(np.s_[10:16], np.zeros((40, 6)))),
        "x 10 to 15",
    ),
    (FAULT, Reason.SETTINGS_MISS, lambda: later(noisy(0.02)), "miss its Xa"),
    (ADVICE, Reason.NOTHING_FITS, lambda: first(unplaced(np.flipud)), "No filter"),
    (
        *(ADVICE, Reason.GROUP_DIFFERS),
        lambda: later(patched(np.s_[40:80], shorter(3), 3)),
        "throughout level 2",
    ),
    (
        *(ADVICE, Reason.GROUP_DIFFERS),
        lambda: later(patched(np.s_[80:], background(3)["Xb"], 3)),
        "did not update level 3",
    ),
    (ADVICE, Reason.YA_CONTRADICTS, lambda: later(with_xa(analysis()) | SHUFFLED), "contradicts"),
    (ADVICE, Reason.ODD, lambda: first(unplaced(lambda ya: inflated(ya, 0.5))), "more spread"),
    (SKIPPED, Reason.NOT_AUDITED, lambda: first(random_dump()), "Save Xa"),
    (SKIPPED, Reason.YA_INTERPOLATED, lambda: later(interpolated()), "cannot refute"),
    (SKIPPED, Reason.TIES, lambda: later(tied(), options={"max_obs": 1}), "ties"),
    (SKIPPED, Reason.NOT_MODELLED, lambda: later(noisy(0.1), warnings=UNMODELLED), "not modelled"),
]


@pytest.mark.parametrize(
    ("severity", "reason", "examine", "said"), OUTCOMES, ids=[row[1].name for row in OUTCOMES]
)
def test_an_outcome(severity, reason, examine, said):
    examined = examine()
    found = filter.judge(examined)
    assert (found.severity, found.reason) == (severity, reason)
    assert said in filter.words(found, examined).finding
    doubting = {Reason.MISTAKE, Reason.PART_DIFFERS, Reason.SETTINGS_MISS, Reason.NOTHING_FITS}
    if reason in doubting or severity is not FAULT:
        assert examined.are_settings_refuted == (reason in {*doubting, Reason.NOT_MODELLED})


def test_every_reason_has_a_dump():
    assert {row[1] for row in OUTCOMES} == set(Reason)


def test_rows_that_no_observation_reaches_may_stay_as_they_were():
    dump = background() | {name: background()[name][:6] for name in ("Yb", "obs_coords", "R", "y")}
    examined = later(dump | {"Xa": analyse(dump, TRUTH, of="state")[0]})
    assert (examined.match.rows["fate"] == "unreached").sum() > 15
    assert filter.judge(examined).severity is OK


def test_a_limit_on_the_observations_excuses_no_row_without_a_tie():
    dump = tied()
    dump["Xa"][::2] += 0.1
    assert filter.judge(later(dump, options={"max_obs": 1})).severity is FAULT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "severity"), [({}, ADVICE), ({"localize": "gc-support:6"}, FAULT)]
)
def test_a_misfit_is_a_fault_only_of_stated_settings(options, severity):
    numbers = judged(noisy(0.02), **options)
    assert verdict(numbers, filter).severity is severity
    assert all(check.finding.endswith(".") for check in word(numbers).checks)


@pytest.mark.slow
def test_an_exact_model_of_ya_refutes_a_stated_taper():
    dump = with_posterior(background(), TRUTH)
    numbers = judged(dump, **STATED | {"localize": "gc-support:4"})
    assert numbers.examined.match.may_be_interpolated
    assert verdict(numbers, filter).reason is Reason.SETTINGS_MISS


@pytest.mark.parametrize(("stated", "severity"), [((), ADVICE), (("localize",), FAULT)])
def test_scattered_rows_do_not_convict_a_filter_whose_boxcar_was_only_fitted(stated, severity):
    boxcar = replace(TRUTH, taper=("boxcar", 3))
    members = analysis(boxcar)
    members[::5] = analysis(replace(TRUTH, taper=("boxcar", 4)))[::5]
    examined = later(with_xa(members), options=boxcar.options(""))
    audit = examined.search.audit
    scheme = replace(audit.scheme, localize=replace(audit.scheme.localize, kind="boxcar"))
    audit = replace(audit, scheme=scheme, match=examined.match, stated=frozenset(stated))
    found = filter.judge(replace(examined, search=Search(audit, is_stated=bool(stated))))
    assert found.severity is severity
