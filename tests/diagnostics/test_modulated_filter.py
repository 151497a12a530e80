"""The diagnostics of a modulated filter, against a dense GETKF in observation space."""

import numpy as np
import oracle
import pytest

import etmtool
from etmtool import InputError, UsageError

ROWS, MEMBERS, LENGTH, RHO = 18, 5, 6.0, 1.2
PLACES = np.arange(ROWS, dtype=float)
SCHEME = {"localize": f"gc-support:{LENGTH}", "inflation": RHO}


def background(seed=0):
    rng = np.random.default_rng(seed)
    members = rng.standard_normal((ROWS, MEMBERS))
    modes = np.cos(PLACES / 3), np.sin(PLACES / 3)
    modulated = np.hstack([mode[:, None] * oracle.perturbations(members) for mode in modes])
    errors = rng.uniform(0.3, 2.5, ROWS)
    observed = members.mean(axis=1) + np.sqrt(errors + RHO) * rng.standard_normal(ROWS)
    return {"Yb": members, "Yb_mod": modulated, "R": errors, "y": observed, "obs_coords": PLACES}


def getkf(dump, length=LENGTH, rho=RHO, *, denkf=False, holds_out=False):
    """Return the increments, perturbations and self-sensitivities at the observations."""
    plain = np.sqrt(rho) * oracle.perturbations(dump["Yb"])
    covariance = rho * dump["Yb_mod"] @ dump["Yb_mod"].T / (MEMBERS - 1)
    innovations = dump["y"] - dump["Yb"].mean(axis=1)
    found = []
    for i in range(ROWS):
        weights = oracle.taper("gc-support", np.abs(PLACES - i), length) if length else PLACES**0
        weights[i] *= not holds_out
        roots = np.sqrt(np.maximum(weights, 0) / dump["R"])
        values, vectors = np.linalg.eigh(roots[:, None] * covariance * roots + np.eye(ROWS))
        reduced = 2 * values if denkf else values + np.sqrt(values)
        gain, lesser = (
            covariance[i] * roots @ (vectors / each) @ vectors.T * roots
            for each in (values, reduced)
        )
        found.append((gain @ innovations, plain[i] - lesser @ plain, gain[i]))
    return [np.array(each) for each in zip(*found, strict=True)]


def analysed(seed=0, **settings):
    dump = background(seed)
    increments, perturbations, _ = getkf(dump, **settings)
    return dump | {"Ya": (dump["Yb"].mean(axis=1) + increments)[:, None] + perturbations}


def cv_score(dump, **settings):
    increments = getkf(dump, holds_out=True, **settings)[0]
    return np.mean((dump["y"] - dump["Yb"].mean(axis=1) - increments) ** 2 / dump["R"])


def column(table, key, value):
    return dict(zip(table[key], table[value], strict=True))


def test_a_modulated_denkf_makes_its_members():
    dump = background()
    dump |= {"Xb": dump["Yb"], "Xb_mod": dump["Yb_mod"], "state_coords": PLACES}
    report = etmtool.transform(dump, variant="denkf", modulated=True, **SCHEME)
    assert report.arrays["denkf/Xa"] == pytest.approx(getkf(dump, denkf=True)[1])
    assert report.summary["variant"] == "denkf"


@pytest.mark.parametrize("length", [LENGTH, None])
def test_residuals_and_the_sweep_of_inflation_are_the_getkfs(length):
    dump = background()
    options = SCHEME | {"modulated": True} | ({} if length else {"localize": "none"})
    table = etmtool.innovations(dump, tables=["observations"], **options).tables["observations"]
    assert table["innovation"] - table["residual"] == pytest.approx(getkf(dump, length)[0])
    table = etmtool.sweep(dump, over="inflation", values=[1, 1.7], **options).tables["sweep"]
    before = (dump["Yb"].var(axis=1) / dump["R"]).sum()
    for row, rho in enumerate([1, 1.7]):
        _, perturbations, shares = getkf(dump, length, rho)
        after = (perturbations.var(axis=1) / dump["R"]).sum()
        assert table["spread_ratio"][row] == pytest.approx(np.sqrt(after / before))
        assert table["cv_score"][row] == pytest.approx(cv_score(dump, length=length, rho=rho))
        assert length or table["dfs"][row] == pytest.approx(shares.sum())


def test_the_sweep_of_a_length_is_the_getkfs():
    dump, lengths = background(), [3, 9]
    report = etmtool.sweep(dump, over="localization", values=lengths, modulated=True, **SCHEME)
    table = report.tables["sweep"]
    assert table["dfs_total"] == pytest.approx([getkf(dump, each)[2].sum() for each in lengths])
    assert table["cv_score"] == pytest.approx([cv_score(dump, length=each) for each in lengths])
    assert np.isnan(table["member_score"]).all()


def test_thinning_starts_from_the_modulated_dfs():
    dump = background()
    report = etmtool.sweep(dump, over="thinning", modulated=True, inflation=RHO)
    assert report.summary["dfs"] == pytest.approx(getkf(dump, None)[2].sum())


def test_what_has_no_meaning_is_refused():
    for over, why in [("members", "no independent sample"), ("vertical", "in the modulated")]:
        with pytest.raises(UsageError, match=why):
            etmtool.sweep(background(), over=over, modulated=True)
    for command in (etmtool.checkup, etmtool.innovations):
        with pytest.raises(InputError, match="no dataset Yb_mod"):
            command(analysed() | {"Yb_mod": None}, modulated=True, members="1-5")


def test_the_checkup_uses_modulated_members_unasked():
    report = etmtool.checkup(analysed(), **SCHEME)
    summary, checks = report.summary, report.tables["checks"]
    assert (summary["filter_match"], summary["faults"]) == ("exact", 0)
    assert summary["options"].endswith(" --modulated")
    unknown = ("dpp_ratio", "distance_identity", "members_needed", "float32_safe")
    assert np.isnan([summary[key] for key in unknown]).all()
    for check in ("ensemble size", "transform", "precision"):
        assert column(checks, "check", "severity")[check] == "skipped"
        assert "modulated" in column(checks, "check", "finding")[check].lower()
    for command in checks["command"]:
        assert command.count("--modulated") == (command.split()[1] != "inspect")
        assert command.split()[1] not in ("dpp-report", "conditioning")


def test_the_checkup_warns_of_modulated_members_that_it_leaves_out():
    for options in ({"modulated": False}, {"members": "1-3"}):
        report = etmtool.checkup(background(), **SCHEME | options)
        assert any("modulated members" in warning for warning in report.warnings)
        assert np.isfinite(report.summary["dpp_ratio"])


@pytest.mark.slow
def test_a_run_a_history_and_a_comparison(tmp_path):
    cycles = [analysed(seed) for seed in range(9)]
    reports = [etmtool.checkup(each, history=tmp_path / "h", **SCHEME) for each in cycles]
    for report in (*reports, etmtool.pool(reports)):
        assert (report.summary["filter_match"], report.summary["faults"]) == ("exact", 0)
    plain = analysed(9) | {"Yb_mod": None}
    changes = etmtool.checkup(background(9), history=tmp_path / "h", **SCHEME).tables["changes"]
    assert not any("--modulated" in finding for finding in changes["finding"])
    changes = etmtool.checkup(plain, history=tmp_path / "h", **SCHEME).tables["changes"]
    assert any("--modulated has changed from on to off" in each for each in changes["finding"])
    report = etmtool.compare(cycles[0] | {"Yb_mod": None, "Ya": None}, cycles[0], **SCHEME)
    trial = column(report.tables["figures"], "key", "trial")
    assert np.isnan(trial["dpp_ratio"])
    assert trial["dfs"] == etmtool.dfs(cycles[0], modulated=True, **SCHEME).summary["dfs"]
    assert column(report.tables["settings"], "setting", "trial") == {"modes": "2"}


def test_modes_that_are_alike_at_the_observations_are_not_blamed_on_the_members():
    dump = background()
    plain = oracle.perturbations(dump["Yb"])
    dump["Yb_mod"] = np.hstack([0.8 * plain, 0.6 * plain])
    report = etmtool.dfs(dump, modulated=True)
    assert (report.summary["directions_lacking"], report.warnings) == (0, [])
    dump["Yb"][:, -1] = dump["Yb"][:, :-1].mean(axis=1)
    assert etmtool.dfs(dump, modulated=True).summary["directions_lacking"] == 1
