"""A history has one record of each cycle, in order of time."""

import pytest

from etmtool.history.file import HistoryFile
from etmtool.history.history import History
from etmtool.history.record import Record


@pytest.fixture(params=["memory", "file"])
def history_of(request, tmp_path):
    def through_a_file(records):
        for record in records:
            history = HistoryFile(tmp_path / "h.jsonl")
            history.add(record)
            history.save()
        return HistoryFile(tmp_path / "h.jsonl")

    return History if request.param == "memory" else through_a_file


def dumps(records):
    return "".join(record.dump for record in records)


@pytest.mark.parametrize(
    "times",
    [
        [-1.5, 1e-7, 9, 10.0, 1e20],
        [
            f"2024-{day}:00:00"
            for day in ("02-09T18", "02-30T00", "02-30T06", "03-01T00", "10-01T00")
        ],
    ],
)
def test_cycles_that_came_out_of_order_are_read_newest_first(history_of, times):
    history = history_of([Record(time=times[i], dump=str(i)) for i in (3, 0, 4, 2, 1)])
    assert dumps(history) == "01234"
    assert dumps(history.before(times[3])) == "210"
    assert dumps(history.before(times[0])) == ""


def test_a_cycle_that_comes_again_counts_once(history_of):
    cycles = [(6, "a"), (12, "b"), (6.0, "c")]
    assert dumps(history_of([Record(time=t, digest=name, dump=name) for t, name in cycles])) == "cb"


def test_cycles_without_a_time_keep_the_order_in_which_they_first_came(history_of):
    cycles = [("z", "1"), ("a", "2"), ("m", "3"), ("a", "4")]
    history = history_of([Record(digest=digest, dump=name) for digest, name in cycles])
    assert dumps(history) == "143"
    assert dumps(history.before(None, "a")) == "1"
    assert dumps(history.before(None, "new")) == "341"


def test_a_cycle_without_a_time_follows_those_recorded_before_it(history_of):
    cycles = [(2, "b"), (1, "a"), (None, "c"), (3, "d")]
    history = history_of([Record(time=t, digest=name, dump=name) for t, name in cycles])
    assert dumps(history) == "abcd"
