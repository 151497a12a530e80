"""The checkup of a cycle against a history, and of a run by the same rule."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from checkups import TRUTH, healthy
from cycling import Filter
from plain_filter import with_posterior
from synthetic import random_dump, save

import etmtool
from etmtool.checks import filter, input, spread
from etmtool.diagnostics.checkup import settings
from etmtool.history.file import HistoryFile


@pytest.fixture(scope="module")
def cycled(tmp_path_factory):
    """A filter, and its history of eight cycles."""
    model, path = Filter(seed=3), tmp_path_factory.mktemp("cycled") / "history.jsonl"
    for _ in range(8):
        assert etmtool.checkup(model.cycle(), history=path, sample=10).summary["faults"] == 0
    return model, path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.jsonl"


@pytest.mark.parametrize(
    ("fault", "check", "what", "named"),
    [
        ("vanished", input, "count", "AIRCRAFT"),
        ("spread", spread, "prior_spread", "fallen"),
        ("stale", input, "largest_share", "Member 7"),
        ("bias", spread, "omb_mean", "SYNOP"),
        ("taper", filter, "localize", "from gc-support:16 to gc-support:8"),
    ],
)
@pytest.mark.slow
def test_a_fault_is_named_in_its_first_cycle(cycled, path, fault, check, what, named):
    model, earlier = cycled
    shutil.copy(earlier, path)
    report = etmtool.checkup(model.peek(fault), history=path, sample=10)
    assert report.numbers.alarms[check.CHECK.name][0].values["changes"][0].what == what
    (result,) = [each for each in report.checks if each.name == check.CHECK.name]
    assert (result.severity, named in result.finding) == ("fault", True)
    assert check.CHECK.name in list(HistoryFile(path))[-1].faults
    # Once it is mended, the cycle is run again.
    assert etmtool.checkup(model.peek(None), history=path, sample=10).summary["faults"] == 0
    assert [record.faults for record in HistoryFile(path)] == [{}] * 9


@pytest.mark.slow
def test_settings_that_fitted_spare_the_search(path, monkeypatch):
    truth = replace(TRUTH, taper=None, r_factor={"Q": 2})
    dumps = [with_posterior(healthy(seed, obs=30), truth) for seed in range(3)]
    lacking = {name: values[dumps[1]["obs_type"] != "Q"] for name, values in dumps[1].items()}
    dumps[1] = with_posterior(lacking, truth)
    first = etmtool.checkup(dumps[0], history=path, localize="none")
    monkeypatch.setattr(settings, "measure", lambda study: pytest.fail("it searched"))
    for dump in dumps[1:]:
        summary = etmtool.checkup(dump, history=path, localize="none").summary
        assert (summary["filter_match"], summary["faults"]) == ("exact", 0)
    assert summary["options"] == first.summary["options"]


def test_a_changed_stated_setting_is_named(path):
    for seed in range(5):
        etmtool.checkup(random_dump(seed), history=path, rtps=0.5)
    report = etmtool.checkup(random_dump(5), history=path, rtps=0.9)
    change = report.numbers.alarms["filter"][0].values["changes"][0]
    assert (change.what, change.usual, change.value) == ("rtps", 0.5, 0.9)
    assert report.tables["changes"]["check"].tolist() == ["filter"]


def test_a_cycle_without_a_time_counts_once_and_is_not_judged_against_itself(path):
    compared = [
        etmtool.checkup(random_dump(seed), history=path).numbers.entry.compared
        for seed in (0, 1, 1, 0, 2)
    ]
    assert (compared, len(list(HistoryFile(path)))) == ([0, 1, 1, 0, 2], 3)


@pytest.mark.parametrize(
    ("first", "last", "time"),
    [(190, 520, "06:00"), (350, 390, "06:10"), (-170, 100, None)],
)
def test_a_cycle_s_time_is_the_middle_of_its_observations(tmp_path, path, first, last, time):
    dump = save(tmp_path / "a.h5", random_dump() | {"obs_time": np.linspace(first, last, 12)})
    with h5py.File(dump, "a") as file:
        file["obs_time"].attrs["units"] = "minutes since 2024-03-01"
    etmtool.checkup(dump, history=path)
    (record,) = HistoryFile(path)
    assert record.time == (f"2024-03-01T{time}:00" if time else "2024-02-29T23:00:00")


def test_a_run_is_the_same_history_in_order_of_time(path):
    dumps = [
        random_dump(day, obs=60) | {"obs_time": np.full(60, 86400.0 * day)} for day in range(7)
    ]
    dumps[5]["Yb"] = dumps[5]["Yb"] - 0.8 * (dumps[5]["Yb"] - dumps[5]["Yb"].mean(axis=1)[:, None])
    alone = [etmtool.checkup(dump, history=path) for dump in dumps]
    run = etmtool.pool([etmtool.checkup(dump) for dump in reversed(dumps)])
    wanted = [report.numbers.entry.record.faults for report in alone]
    assert [entry.record.faults for entry in run.numbers.run.entries] == wanted
    assert list(map(bool, wanted)) == [day == 5 for day in range(7)]
    assert run.numbers.alarms["spread and errors"][0].values["event"].cycle == 5
    # Too few to judge by themselves, these cycles keep what they found against the file.
    assert etmtool.pool(alone[5:]).summary["faults"] == run.summary["faults"] == 1


@pytest.mark.slow
def test_a_filter_that_no_model_gives_exactly_keeps_its_settings(run_json, reference, path):
    dump = reference / "dart/l96/obs_seq.final"
    report = run_json("checkup", dump, "--split", "time", "--time", ",13h", "--history", path)
    assert (report["summary"]["filter_match"], report["summary"]["faults"]) == ("close", 0)
    assert [record.time for record in HistoryFile(path)] == [3600 * n for n in range(1, 14)]
