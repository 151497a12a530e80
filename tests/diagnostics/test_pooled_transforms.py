"""`transform` and `dpp-report` over a run."""

import json
import pickle

import numpy as np
import pytest
import xarray
from plain_filter import Settings, with_posterior
from shortcuts import pooled_with_twin
from synthetic import random_dump, save, sphere_dump

import etmtool
from etmtool.output.figures import draw
from etmtool.report.report import for_pooling

COMMANDS = [etmtool.transform, etmtool.dpp_report]
KEYS = ("distance_identity", "dpp_ratio", "dfs", "cond_transform")
LOCAL = {"localize": "gc-support:6000km"}
slow = pytest.mark.slow


def cycle(hour, r=3.0, members=6):
    dump = random_dump(hour, members=members)
    return dump | {"R": np.full(12, r), "obs_time": np.full(12, 3600.0 * hour)}


def by_hand(dump):
    """Return the four figures of a global analysis, and its symmetric T."""
    k = dump["Yb"].shape[1]
    z = (dump["Yb"] - dump["Yb"].mean(axis=1, keepdims=True)) / np.sqrt(dump["R"] * (k - 1))[
        :, None
    ]
    gamma, modes = np.linalg.eigh(z.T @ z)
    t = modes / np.sqrt(1 + gamma) @ modes.T
    ratio = t.diagonal().mean() / np.sqrt(np.mean(t[~np.eye(k, dtype=bool)] ** 2))
    return (np.linalg.norm(t - np.eye(k)), ratio, sum(gamma / (1 + gamma)), np.linalg.cond(t)), t


def pooled(make, dumps, **options):
    return etmtool.pool([make(dump, **options) for dump in dumps])


@pytest.mark.parametrize("make", COMMANDS)
def test_the_cycles_are_tabled_and_drawn_in_order_of_time_and_an_empty_one_is_not_judged(make):
    dumps = [cycle(hour, r) for hour, r in ((1, 0.5), (2, 9.0), (3, 3.0))]
    report = pooled(make, [*dumps[::-1], cycle(4) | {"obs_qc": np.ones(12)}])
    table, expected = report.tables["cycles"], np.array([by_hand(dump)[0] for dump in dumps])
    assert table["time"].tolist() == ["3600s", "7200s", "10800s", "14400s"]
    assert pytest.approx(expected) == np.array([table[key][:3] for key in KEYS]).T
    assert [report.summary[key] for key in KEYS[:2]] == pytest.approx(np.median(expected, 0)[:2])
    assert (report.summary["cycles"], report.summary.get("all_valid", True)) == (4, True)
    assert any("leave out 1 cycle" in note for note in report.notes)
    for axes, values in zip(draw(report).axes, expected.T, strict=True):
        (line,) = [each for each in axes.lines if "median" in each.get_label()]
        assert line.get_xydata()[:3] == pytest.approx(np.c_[[3600, 7200, 10800], values])


@pytest.mark.parametrize("variant", ["stored", "symmetric,stored"])
@slow
def test_one_faulty_cycle_trips_the_gate_and_is_named(run, tmp_path, variant):
    paths = []
    for hour in (1, 2, 3):
        dump = cycle(hour)
        dump["T"] = by_hand(dump)[1] + (hour == 2) * 0.1 * np.eye(6)[::-1]
        paths.append(save(tmp_path / f"{hour}.h5", dump))
    flags = ("--pool", "--variant", variant, "--format=json", "--table=cycles")
    gates = ("--fail-if=all_valid==false", "--fail-if=stored.valid==false")
    result = run("transform", *paths, *flags, *gates, status=3)
    report = json.loads(result.stdout)
    assert result.stderr.count("gate:") == 2
    assert [row["all_valid"] for row in report["tables"]["cycles"]] == [True, False, True]
    assert "in 1 of 3 cycles" in report["findings"][0]
    assert (report["summary"]["audit_grade"], report["summary"]["audit_consistent"]) == (
        "no",
        False,
    )
    run("transform", paths[0], paths[2], *flags, *gates)


def test_a_cycle_whose_variant_fails_makes_the_run_fail():
    dumps = [cycle(1, 1e18), cycle(2), cycle(3, 1e18)]  # where nothing is drawn, denkf is exact
    report = pooled(etmtool.transform, dumps, variant="symmetric,denkf")
    assert report.tables["cycles"]["denkf.valid"].tolist() == [True, False, True]
    assert (report.summary["valid"], report.summary["all_valid"]) == (True, False)
    assert "Not valid in 1 of 3 cycles: denkf." in report.findings[0]


@pytest.mark.parametrize(("count", "where"), [(2, "either cycle"), (3, "any of the 3 cycles")])
def test_a_variant_that_fails_in_each_cycle_is_not_said_to_fail_in_some(count, where):
    dumps = [cycle(hour) for hour in range(count)]
    alone = pooled(etmtool.transform, dumps, variant="denkf")
    assert not alone.tables["cycles"]["valid"].any()
    assert alone.findings[0].endswith(f"is not a square root that keeps the mean in {where}.")
    both = pooled(etmtool.transform, dumps, variant="symmetric,denkf")
    assert f"Not valid in {where}: denkf." in both.findings[0]


@slow
@pytest.mark.parametrize(("other", "scale"), [("denkf", "linear"), ("rotated", "log")])
def test_each_variant_has_its_line(other, scale):
    report = pooled(etmtool.transform, [cycle(1), cycle(2)], variant=["symmetric", other])
    axes = draw(report).axes[1]
    alone = [etmtool.transform(cycle(hour), variant=other).summary["dpp_ratio"] for hour in (1, 2)]
    assert axes.lines[-1].get_ydata() == pytest.approx(alone)
    assert (axes.get_yscale(), axes.get_ylim()[0] < min(alone)) == (scale, True)


def test_the_verdict_is_the_weakest_cycles_and_the_share_is_of_all():
    dumps = [cycle(1, 900.0), cycle(2, 1e-4), cycle(3, 900.0)]
    report = pooled(etmtool.dpp_report, dumps)
    assert by_hand(dumps[1])[0][1] < 10**0.5
    assert report.summary["dpp_ratio"] > 10
    assert report.summary["verdict"] == "broken"
    assert report.summary["share_predominant"] == pytest.approx(2 / 3)
    assert "predominant in the median cycle" in report.findings[0]


@pytest.mark.parametrize("make", COMMANDS)
def test_a_run_without_observations_has_no_verdict_and_is_not_pooled_again(make):
    report = pooled(make, [cycle(hour) | {"obs_qc": np.ones(12)} for hour in (1, 2)])
    assert np.isnan(report.summary.get("all_valid", report.summary.get("verdict")))
    with pytest.raises(etmtool.UsageError, match="pooled already"):
        etmtool.pool([report, report])


@slow
@pytest.mark.parametrize("make", COMMANDS)
def test_serial_filters_pool_only_with_each_other(make):
    serial = make(sphere_dump(obs=20), taper_on="increments", **LOCAL)
    report = pooled_with_twin(serial)
    assert "serial filter's" in report.findings[0]
    assert report.summary["dpp_ratio"] == serial.summary["dpp_ratio"]
    assert np.isnan(report.summary.get("all_valid", np.nan))
    with pytest.raises(etmtool.InputError, match="cannot be pooled"):
        etmtool.pool([serial, make(sphere_dump(obs=20), **LOCAL)])


@slow
@pytest.mark.parametrize("make", COMMANDS)
def test_each_point_has_its_own_median(make):
    options = {"points": ["10,20", "-40,170"], **LOCAL}
    reports = [make(sphere_dump(seed), **options) for seed in range(3)]
    ratios = np.median([each.tables["points"]["dpp_ratio"] for each in reports], axis=0)
    assert etmtool.pool(reports).tables["points"]["dpp_ratio"] == pytest.approx(ratios)


@slow
@pytest.mark.parametrize("make", COMMANDS)
def test_what_is_kept_of_a_cycle_does_not_grow_with_its_analyses(make):
    def kept(state):
        dump = with_posterior(sphere_dump(obs=30, state=state), Settings(("gc-support", 6000)))
        return len(pickle.dumps(for_pooling(make(dump, plot=True, **LOCAL))))

    assert kept(1000) < kept(20) + 2000


@slow
@pytest.mark.parametrize("command", ["transform --variant symmetric,denkf", "dpp-report"])
def test_every_format_takes_unlike_cycles(run, tmp_path, command):
    dumps = [cycle(1) | {"obs_qc": np.ones(12)}, cycle(2), cycle(3, members=8)]
    paths = [save(tmp_path / f"{i}.h5", dump) for i, dump in enumerate(dumps)]
    files = ("-o", tmp_path / "o.h5", "--html", tmp_path / "o.html", "--plot", tmp_path / "o.svg")
    assert "differ in their members" in run(*command.split(), *paths, "--pool", *files).stderr
    with xarray.open_dataset(tmp_path / "o.h5", group="cycles") as saved:
        assert saved.dfs.values == pytest.approx([0, *(by_hand(d)[0][2] for d in dumps[1:])])
    assert "10800s" in (tmp_path / "o.html").read_text()
    rows = run(*command.split(), *paths, "--pool", "--format=csv", "--table=cycles").stdout
    assert ",nan" not in rows
    assert len(rows.splitlines()) == 4


def test_matrices_are_not_saved_of_a_run(run, tiny):
    assert "--pool" in run("transform", tiny, "--pool", "--save-matrices", status=2).stderr
