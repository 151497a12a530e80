"""The check of spread and errors: a dump for each reason, and one verdict in every command."""

from dataclasses import replace

import numpy as np
import pytest
from checkups import judged, verdict
from dart_files import records_of, write_text
from ring import healthy

import etmtool
from etmtool.checks import size, spread
from etmtool.checks.prerequisites import Lack
from etmtool.checks.spread import Reason
from etmtool.notices import Kind, Notice
from etmtool.report.severity import Severity


def narrowed(factor, seed=0, obs=200, mean_error=0.0):
    """The spread is `factor` times the errors, and the mean is `mean_error` times them off."""
    rng = np.random.default_rng(seed)
    errors = rng.uniform(2, 5, obs)
    members = rng.normal(size=(obs, 10))
    members -= members.mean(axis=1, keepdims=True)
    members *= (factor * errors / members.std(axis=1, ddof=1))[:, None]
    y = 280 + errors * np.hypot(1, mean_error) * rng.normal(size=obs)
    return {"Yb": 280 + members, "R": errors**2, "y": y, "obs_type": np.arange(obs) % 3}


def without_y(dump):
    return {name: values for name, values in dump.items() if name != "y"}


def many_outliers():
    examined = judged(healthy(0)).examined
    account = examined.innovations.account.warned(Notice(Kind.OUTLIERS, "a third of T failed"))
    parts = examined.parts | {"innovations": replace(examined.innovations, account=account)}
    return replace(examined, parts=parts)


SILENT = {"Yb": np.full((4, 5), 2.0), "R": 3.0, "y": np.full(4, 2.0)}
OUTCOMES = [
    (Severity.OK, Reason.FITS, healthy(0, obs=3000)),
    (Severity.OK, Reason.FITS, narrowed(0.011, obs=2000)),
    (Severity.OK, Reason.UNCLEAR, healthy(0, obs=9)),
    (Severity.ADVICE, Reason.MISFIT, healthy(0, obs=2000, factor=2.2)),
    (Severity.ADVICE, Reason.MISFIT, healthy(0, factor=0.2)),
    (Severity.ADVICE, Reason.MISFIT, narrowed(0.3, mean_error=1)),  # a factor near 10, unclearly
    (Severity.FAULT, Reason.DIVERGED, narrowed(2, mean_error=6)),  # by c alone
    (Severity.FAULT, Reason.DIVERGED, narrowed(0.1, mean_error=1)),  # by the factor alone
    (Severity.FAULT, Reason.COLLAPSED, narrowed(0.009)),
    (Severity.FAULT, Reason.COLLAPSED, narrowed(0.009, mean_error=9)),
    (Severity.FAULT, Reason.COLLAPSED, narrowed(0)),
    (Severity.FAULT, Reason.COLLAPSED, without_y(narrowed(0.009))),
    (Severity.SKIPPED, Reason.NO_INNOVATIONS, without_y(narrowed(0.011))),
    (Severity.SKIPPED, Reason.ALL_SILENT, SILENT),
]
WORDS = {Reason.COLLAPSED: "has collapsed", Reason.DIVERGED: "may have diverged"}


@pytest.mark.parametrize(("severity", "reason", "dump"), OUTCOMES)
def test_an_outcome_is_the_same_in_every_command(severity, reason, dump):
    checkup = etmtool.checkup(dump)
    found = verdict(checkup.numbers, spread)
    assert (found.severity, found.reason) == (severity, reason)
    is_withheld = verdict(checkup.numbers, size).reason is Lack.SOUND_ENSEMBLE
    assert is_withheld == (severity is Severity.FAULT)
    for lines in (
        [spread.words(found, checkup.numbers.examined).finding],
        etmtool.innovations(dump).findings,
        etmtool.dfs(dump).warnings,
    ):
        said = {each for each, words in WORDS.items() if words in " ".join(lines)}
        assert said == {reason} & set(WORDS)


def test_many_outliers_are_advice():
    found = spread.judge(many_outliers())
    assert (found.severity, found.reason) == (Severity.ADVICE, Reason.MANY_OUTLIERS)


def test_every_reason_has_a_dump():
    assert {row[1] for row in OUTCOMES} | {Reason.MANY_OUTLIERS} == set(Reason) - {
        Reason.STEP
    }  # which takes a run


def test_an_r_that_is_a_little_small_is_no_divergence_however_narrow_the_ensemble():
    totals = etmtool.innovations(narrowed(0.02, obs=20_000, mean_error=0.3)).numbers.totals
    assert totals.inflation > 100
    assert not totals.is_broken


def test_dry_gauges_do_not_make_a_collapse():
    dump = narrowed(0.02)
    dump["Yb"][20:], dump["y"][20:] = 0, 0
    assert verdict(judged(dump), spread).severity is Severity.OK
    assert not etmtool.dfs(dump).numbers.account.ensemble_fault


@pytest.mark.parametrize("obs", [6, 25, 200])
def test_the_totals_are_those_of_one_type(obs):
    dump = healthy(0, obs=obs, modes=2)
    whole = etmtool.innovations(dump).numbers
    split = etmtool.innovations(dump | {"obs_type": np.arange(obs) ** 2 % 7}).numbers
    assert split.totals.overlap == pytest.approx(whole.sums.overlaps["all"])
    assert split.totals.consistency == pytest.approx(whole.fits[0].consistency)


def pooled(dumps):
    return etmtool.pool([etmtool.checkup(dump) for dump in dumps]).numbers.examined


def test_a_run_shows_a_divergence_that_no_cycle_of_it_does():
    dumps = [narrowed(0.1, seed, obs=9, mean_error=0.9) for seed in range(30)]
    reports = [etmtool.innovations(dump) for dump in dumps]
    kept = [report for report in reports if not report.numbers.totals.is_broken]
    assert etmtool.pool(kept).numbers.totals.is_diverged


def test_one_collapsed_cycle_is_a_fault_of_the_run():
    examined = pooled([narrowed(0.5, 0), narrowed(0.5, 1), narrowed(0.001, 2)])
    assert not examined.innovations.totals.is_collapsed
    assert spread.judge(examined).reason is Reason.COLLAPSED
    assert "0.001 times" in spread.words(spread.judge(examined), examined).finding


@pytest.mark.parametrize(
    ("dump", "reason"),
    [
        (narrowed(0.009), Reason.COLLAPSED),
        (narrowed(0.1, mean_error=1), Reason.DIVERGED),
        (narrowed(0.5, obs=3000, mean_error=0.5), Reason.FITS),
    ],
)
def test_the_mean_and_the_spread_are_enough(tmp_path, dump, reason):
    two = {"Yb": dump["Yb"].std(axis=1, ddof=1)[:, None], "mean": dump["Yb"].mean(axis=1)}
    names, *rest = records_of(dump | two, "loc1d", np.linspace(0, 1, len(dump["y"]))[:, None])
    names[2] = "prior ensemble spread"
    write_text(tmp_path / "obs_seq.final", (names, *rest))
    numbers = judged(tmp_path / "obs_seq.final")
    assert numbers.examined.account.members is None
    assert verdict(numbers, spread).reason is reason


def test_local_matrices_without_positions_take_the_mean_of_a_field_of_inflation():
    dump = {"Yb": narrowed(0.002, obs=12)["Yb"].reshape(3, 4, 10), "R": 9}
    assert etmtool.innovations(dump).numbers.is_collapsed
    assert not etmtool.innovations(dump | {"inflation": [50, 60, 70]}).numbers.is_collapsed
