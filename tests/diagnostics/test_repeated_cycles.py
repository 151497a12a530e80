"""A cycle that is given twice, and two runs that are given as one."""

import shutil

import numpy as np
import pytest
from linear_cycle import cycle
from synthetic import random_dump, save

import etmtool
from etmtool.notices import Kind

START = np.datetime64("2024-03-01T00")
RUNS = [
    *(f"{name} --pool" for name in ("transform", "dpp-report", "dfs", "efso", "innovations")),
    "sweep --over inflation --values 1,2 --pool",
    "checkup",
]


def repeats(report):
    return [notice for notice in report.notices if notice.kind is Kind.REPEATED_CYCLES]


def dated(dump, hours):
    return dump | {"obs_time": np.full(len(dump["Yb"]), START + hours)}


def pooled(dumps, make=etmtool.dfs):
    return etmtool.pool([make(dump) for dump in dumps])


@pytest.mark.parametrize("command", RUNS)
def test_a_path_a_copy_and_a_link_count_once(run_json, tmp_path, command):
    first, second = (save(tmp_path / f"{seed}.h5", cycle(seed)) for seed in range(2))
    copy = shutil.copy(first, tmp_path / "copy.h5")
    (link := tmp_path / "link.h5").symlink_to(second)
    clean = run_json(*command.split(), first, second)
    found = run_json(*command.split(), first, second, copy, first, link)
    (warning,) = set(found["warnings"]) - set(clean["warnings"])
    assert all(words in warning for words in ("0.h5 is given twice", "copy.h5", "3 repeats"))
    assert found["tables"].get("cycles") == clean["tables"].get("cycles")
    assert found["observations"] == clean["observations"]
    for report in (clean, found):  # in a checkup, the warning is advice
        report["summary"] |= {"advice": None, "attention": None}
    assert found["summary"] == clean["summary"]


@pytest.mark.parametrize("make", [etmtool.dfs, etmtool.checkup])
def test_arrays_that_are_pooled_twice_count_once(make):
    report = pooled([dated(random_dump(seed), 6 * seed) for seed in (0, 1, 0)], make)
    assert report.observations["used"] == 24
    assert ["twice" in warning for warning in repeats(report)] == [True]


@pytest.mark.parametrize(
    ("make", "name"),
    [
        *((etmtool.dfs, name) for name in ("Yb", "R", "y")),
        (etmtool.checkup, "R"),
        (etmtool.efso, "Xf"),
        (etmtool.efso, "e_new"),
    ],
)
def test_cycles_that_differ_in_one_dataset_are_two(make, name):
    dump = cycle()
    report = pooled([dump, dump | {name: 1.1 * dump[name]}], make)
    assert (report.observations["used"], repeats(report)) == (2 * len(dump["Yb"]), [])


def test_cycles_that_differ_only_in_a_late_row_or_in_time_are_two():
    dump = {name: random_dump(obs=1200)[name] for name in ("Yb", "R")}
    other = dump | {"Yb": np.vstack([dump["Yb"][:-1], 2 * dump["Yb"][-1:]])}
    for dumps in ([dump, other], [dated(dump, 0), dated(dump, 6)]):
        assert pooled(dumps).observations["used"] == 2400


def test_cycles_without_observations_are_not_taken_for_one():
    empty = random_dump() | {"obs_qc": np.ones(12)}
    assert len(pooled([random_dump(), empty, empty]).tables["cycles"]["dump"]) == 3


@pytest.mark.parametrize("stamp", [dated, lambda dump, hours: dump | {"obs_time": [hours] * 12}])
@pytest.mark.parametrize("make", [etmtool.innovations, etmtool.checkup])
def test_two_runs_as_one_are_sent_to_compare(make, stamp):
    report = pooled([stamp(random_dump(seed), 6 * (seed % 2)) for seed in range(4)], make)
    (warning,) = repeats(report)
    assert ("etmtool compare" in warning, "twice" in warning) == (True, False)
    assert report.observations["used"] == 48


def test_times_that_count_from_each_analysis_are_not_of_two_runs():
    window = {"obs_time": np.linspace(-10800, 10800, 12)}
    assert not repeats(pooled([random_dump(seed) | window for seed in range(3)]))


def test_the_lead_times_of_one_cycle_are_neither_repeats_nor_two_runs():
    report = pooled([dated(cycle(), 0) | {"lead_time": lead} for lead in (6, 12)], etmtool.efso)
    assert (len(report.tables["lead_times"]["lead_time"]), repeats(report)) == (2, [])


@pytest.mark.parametrize("stamp", [dated, lambda dump, hours: dump])
def test_a_side_of_a_comparison_counts_a_cycle_once(stamp):
    control = [stamp(random_dump(seed), 6 * seed) for seed in range(2)]
    trial = [dump | {"Yb": dump["Yb"] + 0.3} for dump in control]
    report = etmtool.compare([control[0], *control], trial)
    np.testing.assert_equal(report.summary, etmtool.compare(control, trial).summary)
    assert ["control" in each and "twice" in each for each in repeats(report)] == [True]


def test_a_copy_of_stored_transforms_counts_once(reference, tmp_path):
    first, second = (reference / "enkfc" / run / "transforms.nc" for run in ("etkf", "tuned"))
    report = pooled([first, second, shutil.copy(first, tmp_path)], etmtool.dpp_report)
    assert (report.summary["cycles"], len(repeats(report))) == (2, 1)
