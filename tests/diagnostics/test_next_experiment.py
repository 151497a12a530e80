"""The advice that a run of cycles gives, against a plain cycled ETKF."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from shortcuts import near

import etmtool
from etmtool.checks.experiment import next_experiment, next_options
from etmtool.diagnostics.sweep.recommendation import Recommendation
from etmtool.ensemble.steps import Direction, Statistic, Step

SIZE, MEMBERS, ERROR = 6, 14, 2.0
STEPS = ("lag_gain", "lag_gain_stderr", "inflation_step", "rtps_step", "settled_from")


@cache
def cycled(inflation, cycles=60, noise=0.0, start=0.0):
    """Return the dumps of a growing linear model, and each cycle's d, δ, σᵇ² and σᵃ² over R."""
    rng = np.random.default_rng(1)
    truth, members = np.full(SIZE, start), 0.7 * rng.normal(size=(SIZE, MEMBERS))
    dumps, figures = [], []
    for cycle in range(cycles):
        truth, members = 1.02 * truth + noise * rng.normal(size=SIZE), 1.02 * members
        y, mean = truth + ERROR * rng.normal(size=SIZE), members.mean(axis=1)
        dump = {"Yb": members, "y": y, "R": ERROR**2, "obs_coords": np.arange(SIZE) * 1.0}
        dumps.append(dump | {"obs_time": np.full(SIZE, 0.05 * cycle)})
        x = np.sqrt(inflation) * (members - mean[:, None])
        b = x @ x.T / (MEMBERS - 1)
        gain = b @ np.linalg.inv(b + ERROR**2 * np.eye(SIZE))
        values, vectors = np.linalg.eigh(np.eye(MEMBERS) + x.T @ x / ERROR**2 / (MEMBERS - 1))
        increment = gain @ (y - mean)
        members = (mean + increment)[:, None] + x @ (vectors / np.sqrt(values)) @ vectors.T
        variances = np.diag(b) / ERROR**2, np.diag(b - gain @ b) / ERROR**2
        figures.append([(y - mean) / ERROR, increment / ERROR, *variances])
    return dumps, np.array(figures).transpose(1, 0, 2)


def pooled(dumps, command=etmtool.innovations, **options):
    return etmtool.pool([command(dump, **{"localize": "none"} | options) for dump in dumps])


def lag_gain(d, increments):
    d, increments = d - d.mean(axis=0), (increments - increments.mean(axis=0))[:-1]
    return ((d[1:] + d[:-1] / (len(d) - 1)) * increments).sum() / (increments**2).sum()


def checks_of(report):
    return {check.name: check for check in report.checks}


def test_the_three_statistics_ignore_relaxation_and_the_order_of_rows_and_cycles():
    dumps, (d, increments, before, after) = cycled(1.6)
    rng = np.random.default_rng(0)
    shuffled = []
    for at in rng.permutation(len(dumps)):
        rows = rng.permutation(SIZE)
        shuffled.append({k: v if k == "R" else v[rows] for k, v in dumps[at].items()})
    report = pooled(shuffled, inflation=1.6, rtps=0.7, posterior_inflation=1.3)
    found = report.numbers.tuning.evidence
    a = d - increments
    assert report.summary["settled_from"] == 1
    assert report.summary["lag_gain"] == pytest.approx(lag_gain(d, increments))
    assert found.inflation.value == pytest.approx((d**2 - 1).sum() / before.sum())
    assert found.ratio.value == pytest.approx((a * increments).sum() / after.sum() / (a * d).mean())
    assert found.reduction == pytest.approx(1 - after.sum() / before.sum())
    scatter = (d**2 - 1 - found.inflation.value * before).sum(axis=1).std(ddof=1)
    assert found.inflation.stderr == pytest.approx(scatter * len(d) ** 0.5 / before.sum(), 0.05)


def test_too_little_inflation_is_advice_and_changes_one_setting():
    report = pooled(cycled(1.05, 40, noise=0.7)[0], etmtool.checkup, inflation=1.05)
    summary, check = report.summary, checks_of(report)["spread and errors"]
    assert 1 < summary["inflation_step"] < 1.1 < summary["consistency_weighted"]
    assert (summary["rtps_step"], summary["length_step"], check.severity) == (0, 1, "advice")
    changed = f"--inflation {1.05 * summary['inflation_step']:.5g}"
    assert summary["next_options"] == summary["options"].replace("--inflation 1.05", changed)
    assert changed in check.finding
    assert any("lag_gain" in note and "Desroziers" in note for note in report.notes)


def test_a_step_is_advice_even_where_spread_and_errors_fit():
    report = pooled(cycled(1.4)[0], etmtool.checkup, inflation=1.4)
    check = checks_of(report)["spread and errors"]
    assert (report.summary["fit"], check.severity) == ("good", "advice")
    assert check.finding.startswith("Try less inflation, --inflation 1.")


def test_a_run_shows_a_spread_far_too_small_that_no_cycle_does():
    rng = np.random.default_rng(0)
    dumps = [
        {"Yb": 0.1 * rng.normal(size=(SIZE, 8)), "d": 2.8 * rng.normal(size=SIZE), "R": 4}
        for _ in range(30)
    ]
    checks = checks_of(pooled(dumps, etmtool.checkup))
    assert checks["ensemble size"].finding.endswith("the spread does not describe the errors.")


def test_the_command_line_gives_the_steps_of_pool(run_json, tmp_path):
    dumps = cycled(1.6)[0]
    whole = {key: np.concatenate([each[key] for each in dumps]) for key in dumps[0] if key != "R"}
    whole["obs_time"] = np.repeat(3600.0 * np.arange(len(dumps)), SIZE)
    np.savez(tmp_path / "run.npz", R=ERROR**2, **whole)
    options = ["--split", "time", "--pool", "--localize", "none", "--inflation", 1.6]
    summary = run_json("innovations", tmp_path / "run.npz", *options)["summary"]
    wanted = pooled(dumps, inflation=1.6).summary
    assert 0.85 < summary["inflation_step"] < 1
    assert {key: summary[key] for key in STEPS} == near({key: wanted[key] for key in STEPS})


def stuck(dumps):
    return [dumps[0] | {"obs_time": np.full(len(dumps[0]["Yb"]), hour)} for hour in range(9)]


def moved(dumps):
    return [dump | {"obs_coords": dump["obs_coords"] + 10 * at} for at, dump in enumerate(dumps)]


@pytest.mark.parametrize(
    ("change", "options", "why"),
    [
        (moved, {}, "no observation recurs"),
        (stuck, {}, "with a new value"),
        (lambda dumps: dumps[:7], {}, "takes 8 cycles"),
        (lambda dumps: [d | {"Ya": d["Yb"] + 1} for d in dumps], {}, "do not reproduce"),
        (list, {"localize": None}, "depends on your tapers"),
        (list, {"members": 9}, "that the filter used"),
    ],
)
def test_a_run_that_cannot_tell_says_why(change, options, why):
    report = pooled(change(cycled(1.6)[0][:10]), **options)
    assert np.isnan([report.summary[key] for key in STEPS[:4]]).all()
    assert any("cannot tell" in note and why in note for note in report.notes)


def test_no_step_if_the_settings_change():
    dumps = cycled(1.6)[0][:12]
    reports = [
        etmtool.innovations(dump, localize="none", inflation=1.5 + (at > 5))
        for at, dump in enumerate(dumps)
    ]
    assert "its settings change" in " ".join(etmtool.pool(reports).notes)


def test_a_cycle_keeps_a_bounded_sample_of_the_same_stations():
    rng, count = np.random.default_rng(0), 40_000
    types = np.where(np.arange(count) < 100, "station", "satellite")
    traces = []
    for _ in range(2):
        places = np.where(types == "station", np.arange(count), rng.uniform(0, 1e6, count))
        dump = {"Yb": rng.normal(size=(count, 3)), "d": rng.normal(size=count), "R": 4}
        report = etmtool.innovations(
            dump | {"obs_coords": places, "obs_type": types}, localize="none"
        )
        traces.append(report.numbers.trace)
    assert len(pickle.dumps(traces[0])) < 50_000
    assert traces[0].weights.sum() == pytest.approx(count)
    assert len(np.intersect1d(traces[0].places, traces[1].places)) == 100


def test_spin_up_is_left_out_of_the_verdict_but_not_of_the_keys():
    dumps, (d, increments, *_) = cycled(1.1, 50, start=40.0)
    report = pooled(dumps, etmtool.checkup, inflation=1.1)
    first = report.summary["settled_from"]
    assert 8 < first <= 26
    assert (report.summary["fit"], report.summary["faults"]) == ("too small", 0)
    assert f"from cycle {first}" in " ".join(report.notes)
    settled = lag_gain(d[first - 1 :], increments[first - 1 :])
    assert report.summary["lag_gain"] == pytest.approx(settled)


def test_the_end_of_spin_up_is_no_change():
    rng, count = np.random.default_rng(0), 300
    dumps = [
        {"Yb": rng.normal(size=(count, 8)), "d": size * 5**0.5 * rng.normal(size=count), "R": 4}
        for size in [2] * 6 + [1] * 9
    ]
    summary = pooled(dumps, etmtool.checkup).summary
    assert (summary["settled_from"], summary["faults"]) == (7, 0)


def test_one_cycle_gets_a_small_step_and_never_the_factor_that_would_fit():
    rng = np.random.default_rng(0)
    dump = {"Yb": rng.normal(size=(400, 8)), "d": 3 * rng.normal(size=400), "R": 4}
    report = etmtool.innovations(dump)
    said = " ".join(report.findings)
    assert "a few per cent more inflation, and judge that run with etmtool compare" in said
    assert f"{report.summary['inflation_weighted']:.3g}" not in said


def test_one_cycle_leaves_the_length_until_the_spread_fits():
    dump, options = cycled(1.6)[0][5], {"localize": "gaussian:3"}
    examined = etmtool.checkup(dump, **options).numbers.examined
    sweep = examined.parts["localization"]
    vars(sweep)["recommendation"] = Recommendation(sweep.taper, 12, 12, change_length=True)
    assert next_experiment(examined).factor == 1.5
    misfit = etmtool.innovations(dump | {"y": dump["y"] + 5 * (-1) ** np.arange(SIZE)}, **options)
    examined = replace(examined, parts=examined.parts | {"innovations": misfit.numbers})
    assert next_experiment(examined).is_length_waiting


def test_no_length_is_recommended_if_the_spread_is_far_too_small():
    dump = cycled(1.6)[0][5]
    options = {"over": "localization", "localize": "gaussian:1"}
    assert etmtool.sweep(dump, **options).summary["recommended_length"] > 0
    report = etmtool.sweep(dump | {"y": dump["y"] + 90}, **options)
    assert np.isnan(report.summary["recommended_length"])
    assert "far too small" in report.findings[0]


@cache
def tapered_run():
    options = {"localize": "gaussian:3", "inflation": 1.6}
    return pooled(cycled(1.6)[0][:9], etmtool.checkup, **options).numbers.examined


@pytest.mark.parametrize(
    ("best", "estimate", "step", "changed"),
    [
        (4, -0.1, Step(), "gaussian:4.5 --inflation 1.6"),
        (4, 0.01, Step(), "gaussian:3 --inflation 1.632"),
        (4, -0.3, Step(Direction.DOWN, 0.9), "gaussian:3 --inflation 1.44"),
        (1, -0.3, Step(Direction.DOWN, 0.9), "gaussian:2 --inflation 1.6"),
        (1, 0.3, Step(Direction.UP, 1.1), "gaussian:3 --inflation 1.76"),
        (1, 0.1, Step(), "gaussian:2 --inflation 1.6"),
        (1.5, 0.1, Step(), None),
    ],
)
def test_the_length_comes_second(best, estimate, step, changed):
    examined = tapered_run()
    tuning, sweep = examined.tuning, replace(examined.parts["localization"])
    vars(sweep)["recommendation"] = Recommendation(sweep.taper, best, best, change_length=True)
    evidence = replace(
        tuning.evidence, lag_gain=Statistic(estimate, 1), ratio=Statistic(1 + estimate / 5, 1)
    )
    tuning = replace(tuning, evidence=evidence, step=step)
    parts = {"localization": sweep, "innovations": replace(examined.innovations, tuning=tuning)}
    examined = replace(examined, parts=examined.parts | parts)
    options = next_options(examined, next_experiment(examined))
    assert options == (changed and f"--localize {changed}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "inflation", "length"),
    [
        ("best", [0], 1),
        ("high_inflation", [-1], 1),
        ("low_inflation", [0, 1], 1),
        ("short", [-1], 1),  # the length waits for this step
        ("short_no_inflation", [1], 1),
    ],
)
def test_the_runs_of_dapper(run_json, reference, name, inflation, length):
    summary = run_json("checkup", reference / f"dapper/{name}.h5", "--split", "time")["summary"]
    assert np.sign((summary["inflation_step"] or 1) - 1) in inflation
    assert (summary["length_step"], summary["faults"]) == (length, 0)
