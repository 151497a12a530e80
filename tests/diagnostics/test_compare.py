"""A trial against its control: the pairs, the change, its interval and the command."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy import stats

import etmtool
from etmtool.notices import Kind
from etmtool.output.figures import draw

COUNT, MEMBERS = 30, 5
PER_ROW = ("Yb", "y", "R", "obs_type", "obs_coords", "obs_pressure", "obs_time", "obs_id")


def cycle(time, miss=1.0, count=COUNT):
    """Two types in two layers. The background misses the type B by `miss` times as much."""
    rng = np.random.default_rng(time)
    types = np.array(["A", "B"])[np.arange(count) % 2]
    errors = rng.uniform(0.5, 2, count)
    y = rng.normal(size=count)
    mean = y - errors * rng.normal(size=count) * np.where(types == "B", miss, 1)
    members = rng.normal(size=(count, MEMBERS))
    return {
        "Yb": mean[:, None] + members - members.mean(axis=1, keepdims=True),
        "y": y,
        "R": errors**2,
        "obs_type": types,
        "obs_coords": np.arange(count) * 1.0,
        "obs_pressure": np.where(np.arange(count) < count / 2, 52000.0, 86000.0),
        "obs_time": np.full(count, 3600.0 * time),
    }


def run_of(cycles, miss=1.0):
    return [cycle(time, miss) for time in range(cycles)]


def rows_of(dump, rows):
    return {name: value[rows] if name in PER_ROW else value for name, value in dump.items()}


def without(dump, *names):
    return {name: value for name, value in dump.items() if name not in names}


def squares(dump, variances):
    return ((dump["y"] - dump["Yb"].mean(axis=1)) ** 2 / variances).sum()


def counts(report):
    return [report.summary[key] for key in ("n_paired", "n_control_only", "n_trial_only")]


def kinds(report):
    return {notice.kind for notice in report.notices}


def saved(folder, dumps, **attributes):
    folder.mkdir()
    for number, dump in enumerate(dumps):
        with h5py.File(folder / f"{number}.h5", "w") as file:
            file.update(dump | {"obs_type": dump["obs_type"].astype("S")})
            file.attrs.update(attributes)
    return folder / "*.h5"


def test_the_change_and_its_interval_are_in_units_of_the_controls_errors():
    control = run_of(12)
    trial = [dump | {"R": dump["R"] ** 2} for dump in run_of(12, 1.3)]
    old = np.array([squares(dump, dump["R"]) for dump in control])
    new = np.array([squares(dump, own["R"]) for dump, own in zip(trial, control, strict=True)])
    batches = (new - old).reshape(4, 3).mean(axis=1)
    ends = stats.t.interval(0.95, 3, batches.mean(), stats.sem(batches))
    low, high = np.sqrt(1 + np.array(ends) / old.mean()) - 1

    report = etmtool.compare(control[::-1], trial[5:] + trial[:5])

    assert report.summary == {
        "verdict": "worse",
        "change": pytest.approx(np.sqrt(new.sum() / old.sum()) - 1),
        "change_low": pytest.approx(low),
        "change_high": pytest.approx(high),
        "cycles": 12,
        "n_paired": 12 * COUNT,
        "n_control_only": 0,
        "n_trial_only": 0,
    }
    assert report.tables["cycles"]["change"] == pytest.approx(np.sqrt(new / old) - 1)
    assert report.tables["types"]["change"] == pytest.approx([0, 0.3])
    assert list(report.tables["levels"]["verdict"]) == ["unclear", "unclear", "worse", "worse"]
    assert "worse for B. Of 6 rows of types and layers, 3 differ" in report.findings[1]
    assert "about 0.3." in report.findings[1]
    assert Kind.CORRELATED_ERRORS not in kinds(report)
    dots = [
        line.get_xdata()[0] for line in draw(report).axes[0].lines if len(line.get_xdata()) == 1
    ]
    assert dots == pytest.approx([100 + 100 * report.summary["change"], 100, 130])


@pytest.mark.parametrize(("cycles", "verdict"), [(7, "unclear"), (8, "better")])
def test_a_verdict_takes_eight_cycles(cycles, verdict):
    summary = etmtool.compare(run_of(cycles), run_of(cycles, 0.5)).summary
    assert summary["verdict"] == verdict
    assert np.isnan(summary["change_high"]) == (cycles < 8)


@pytest.mark.parametrize("told_by", ["position", "value", "id"])
def test_only_what_both_used_is_compared_in_any_order(told_by):
    control, trial = cycle(1), cycle(1, 2.0)
    if told_by != "position":
        control["obs_coords"] = trial["obs_coords"] = np.zeros(COUNT)
    if told_by == "id":
        control["obs_id"] = trial["obs_id"] = np.arange(COUNT)
    if told_by != "value":  # a bias correction
        trial["y"] = trial["y"] + 0.1
    both = np.arange(4, COUNT - 3)
    variances = control["R"][both]
    old, new = (squares(rows_of(dump, both), variances) for dump in (control, trial))
    shuffled = np.random.default_rng(0).permutation(np.arange(4, COUNT))

    report = etmtool.compare(rows_of(control, np.arange(COUNT - 3)), rows_of(trial, shuffled))

    assert counts(report) == [len(both), 4, 3]
    assert report.summary["change"] == pytest.approx(np.sqrt(new / old) - 1)
    assert list(report.tables["types"]["n_trial_only"]) == [1, 2]
    assert Kind.SUSPECT_VALUES not in kinds(report)


def test_corrected_values_at_one_place_are_paired_in_order_of_size():
    control = cycle(1) | {"obs_coords": np.zeros(COUNT)}
    trial = control | {"y": control["y"] + 0.1, "Yb": control["Yb"] + 0.1}
    report = etmtool.compare(control, rows_of(trial, np.s_[::-1]))
    assert counts(report) == [COUNT, 0, 0]
    assert report.summary["change"] == pytest.approx(0, abs=1e-12)


def test_positions_may_differ_in_precision_and_in_how_longitudes_count():
    dump = without(cycle(1), "obs_coords")
    lat, lon = np.linspace(-80, 80, COUNT), np.linspace(-170.3, 170.3, COUNT)
    trial = dump | {"obs_lat": lat.astype("f4"), "obs_lon": lon % 360}
    assert counts(etmtool.compare(dump | {"obs_lat": lat, "obs_lon": lon}, trial)) == [COUNT, 0, 0]


def test_cycles_are_paired_by_time_and_the_rest_are_counted():
    report = etmtool.compare(run_of(3), run_of(5)[1:])
    assert (report.summary["cycles"], report.summary["change"]) == (2, 0)
    assert counts(report) == [2 * COUNT, COUNT, 2 * COUNT]
    assert "1 cycle(s) of the control and 2 of the trial have no partner" in report.warnings[0]


def test_a_cycle_keeps_its_partner_when_it_lacks_the_last_observations():
    control = [d | {"obs_time": d["obs_time"] + 100.0 * np.arange(COUNT)} for d in run_of(3)]
    report = etmtool.compare(control, [rows_of(dump, np.s_[:20]) for dump in control])
    assert counts(report) == [60, 30, 0]


def test_cycles_without_times_are_paired_in_order_and_other_values_are_noticed():
    dumps = [without(dump, "obs_time") | {"R": 0.25} for dump in run_of(3)]
    same = etmtool.compare(dumps, dumps)
    assert "paired in their order" in same.warnings[0]
    assert Kind.SUSPECT_VALUES not in kinds(same)
    assert Kind.SUSPECT_VALUES in kinds(etmtool.compare(dumps[1:], dumps[:-1]))
    with pytest.raises(etmtool.InputError, match="in common"):
        etmtool.compare(dumps, dumps[1:])


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (cycle(2), "no cycle in common"),
        (cycle(1) | {"obs_coords": np.arange(COUNT) + 0.5}, "no observation in common"),
        (cycle(1) | {"obs_qc": np.ones(COUNT)}, "none in common"),
        (without(cycle(1), "y"), "needs innovations"),
        (
            [cycle(n) | {"obs_time": np.full(COUNT, "2026-01-01")} for n in (1, 2)],
            "of the same time",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused(trial, message):
    with pytest.raises(etmtool.InputError, match=message):
        etmtool.compare(cycle(1), trial)


def test_errors_that_persist_get_a_warning_and_the_change_where_nothing_recurs():
    stays = np.arange(COUNT) % 2 == 0  # the type A
    bias = 3 * np.random.default_rng(99).normal(size=COUNT) * stays

    def side(miss):
        return [
            dump | {"y": dump["y"] + bias, "obs_coords": dump["obs_coords"] + 100 * time * ~stays}
            for time, dump in enumerate(run_of(8, miss))
        ]

    notices = etmtool.compare(side(1), side(1.25)).notices
    (warning,) = [notice for notice in notices if notice.kind is Kind.CORRELATED_ERRORS]
    assert "do not recur, the trial's innovations are 25% larger" in warning


def test_each_side_has_its_own_settings_and_the_figures_of_transform(tmp_path):
    patterns = {
        "control": saved(tmp_path / "a", run_of(1), localize="gaussian:3", inflation=1.1),
        "trial": saved(tmp_path / "b", run_of(1), localize="gaussian:6", inflation=1.1),
    }
    tables = etmtool.compare(*patterns.values()).tables
    assert [list(column) for column in tables["settings"].values()] == [
        ["localize"],
        ["gaussian:3"],
        ["gaussian:6"],
    ]
    for role, pattern in patterns.items():
        figures = dict(zip(tables["figures"]["key"], tables["figures"][role], strict=True))
        assert figures.pop("spread") == pytest.approx(cycle(0)["Yb"].var(1, ddof=1).mean() ** 0.5)
        del figures["spread_over_error"]
        summary = etmtool.transform(pattern.with_name("0.h5")).summary
        assert figures == pytest.approx({key: summary[key] for key in figures})
    assert not len(etmtool.compare(patterns["control"], cycle(0)).tables["settings"]["setting"])


def test_the_command_gates_prints_and_spares_its_inputs(run, tmp_path):
    sides = saved(tmp_path / "a", run_of(8)), saved(tmp_path / "b", run_of(8, 1.5))
    result = run(
        "compare", *sides, "--fail-if", "verdict==worse", "-o", tmp_path / "r.h5", status=3
    )
    assert result.stdout.startswith("The trial is worse")
    assert "+50.00%" in result.stdout
    assert len(result.output.splitlines()) <= 24
    dump = tmp_path / "a/0.h5"
    refused = run("compare", *sides, "-o", dump, "--force", status=2)
    assert "input" in refused.stderr
    assert "in quotes" in run("compare", dump, dump, dump, status=2).stderr
    assert "no file matches" in run("compare", dump, tmp_path / "c*", status=1).stderr


def test_a_file_of_several_cycles_is_split(run, tmp_path):
    dumps = run_of(3)
    joined = {name: np.concatenate([dump[name] for dump in dumps]) for name in dumps[0]}
    sides = saved(tmp_path / "a", [joined]), saved(tmp_path / "b", dumps)
    report = json.loads(run("compare", *sides, "--split", "time", "--format", "json").stdout)
    assert (report["summary"]["cycles"], report["summary"]["n_paired"]) == (3, 3 * COUNT)


@pytest.mark.slow
def test_settings_that_are_not_stated_come_from_an_audit(run, tmp_path):
    for name, inflation in (("a", 1.05), ("b", 1.2)):
        run(
            *("twin", "--cycles", 30, "--ensemble-size", 10, "--inflation", inflation),
            *("--localize", "gc-half-width:5", "--dumps", tmp_path / name, "--dump-cycles", 2),
        )
    for path in tmp_path.glob("*/*.h5"):
        with h5py.File(path, "a") as dump:
            del dump.attrs["inflation"]
    page = tmp_path / "page.html"
    result = run("compare", tmp_path / "a/*.h5", tmp_path / "b/*.h5", "--html", page)
    assert "The trial changes inflation from 1.05 to 1.2." in result.stdout
    assert "data:image/png" in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run(tmp_path):
    def peak(cycles):
        pattern = saved(tmp_path / str(cycles), (cycle(t, count=20_000) for t in range(cycles)))
        tracemalloc.start()
        etmtool.compare(pattern, pattern)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(20) < 1.15 * peak(4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mean_square"),
    [
        ("high_inflation", 1.0774),
        ("low_inflation", 1.0473),
        ("short", 1.0665),
        ("short_no_inflation", 1.0811),
    ],
)
def test_the_runs_of_dapper(reference, name, mean_square):
    control, trial = (reference / f"dapper/{each}.h5" for each in ("best", name))
    report = etmtool.compare(control, trial, split="time")
    assert report.summary["change"] == pytest.approx((mean_square / 1.0321) ** 0.5 - 1, abs=1e-4)
    assert report.summary["verdict"] == "worse" or name == "low_inflation"
    assert "localize" in report.tables["settings"]["setting"]
    assert not report.warnings


def test_an_empty_cycle_is_named_and_does_not_shift_the_order():
    control = [without(dump, "obs_time") for dump in run_of(5)]
    trial = list(control)
    for side, place in ((control, 4), (trial, 1)):
        side[place] = side[place] | {"obs_qc": np.ones(COUNT, int)}
    report = etmtool.compare(control, trial)
    assert (report.summary["cycles"], report.summary["change"]) == (3, 0)
    assert [notice.kind for notice in report.notices].count(Kind.NO_OBSERVATIONS) == 2
