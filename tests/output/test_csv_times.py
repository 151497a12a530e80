"""A CSV row of a cycle has that cycle's time."""

import csv
import io

import numpy as np
import pytest
from linear_cycle import cycle
from synthetic import random_dump, save

DATED = {"units": "hours since 2026-03-01"}
TIMES = ["2026-03-01T06:00:00", "2026-03-01T12:00:00"]
slow = pytest.mark.slow


def rows(run, *arguments):
    return list(csv.DictReader(io.StringIO(run(*arguments, "--format=csv").stdout)))


def dump_at(hours):
    return random_dump(obs=len(hours)) | {"obs_time": np.array(hours, float)}


@pytest.fixture(params=["files", "split"])
def cycles(request, tmp_path):
    if request.param == "split":  # with observations off the centre of their window
        return [save(tmp_path / "a.h5", dump_at([4] * 5 + [13] * 7), obs_time=DATED), "--split=6h"]
    return [
        save(tmp_path / f"{hour}.h5", dump_at(hour + np.linspace(-2.9, 2.5, 9)), obs_time=DATED)
        for hour in (6, 12)
    ]


@pytest.mark.parametrize(
    "command",
    [
        "transform",
        "dpp-report --table analyses",
        "dfs --pool --table cycles",
        "innovations --pool --table cycles",
        pytest.param("inspect", marks=slow),
        pytest.param("conditioning", marks=slow),
        pytest.param("innovations --table types", marks=slow),
        pytest.param("checkup --table cycles", marks=slow),
    ],
)
def test_each_row_ends_with_the_time_of_its_cycle(run, cycles, command):
    found = rows(run, *command.split(), *cycles)
    assert [list(row.items())[-1] for row in found] == [("time", time) for time in TIMES]


@slow
def test_so_do_the_cycles_of_a_comparison_and_of_efso(run, tmp_path):
    for hour in (6, 12):
        dump = cycle(hour)
        dump["obs_time"] = np.full(len(dump["Yb"]), float(hour))
        save(tmp_path / f"{hour:02}.h5", dump, obs_time=DATED)
    pattern, files = tmp_path / "*.h5", sorted(tmp_path.iterdir())
    for command in (["compare", pattern, pattern], ["efso", *files, "--pool"]):
        assert [row["time"] for row in rows(run, *command, "--table=cycles")] == TIMES


def test_a_run_has_no_time_and_a_dump_may_lack_one(run, tmp_path):
    timed = save(tmp_path / "a.h5", dump_at([30] * 6) | {"rtpp": 0.5})
    bare = save(tmp_path / "b.h5", random_dump())
    first, second = rows(run, "transform", bare, timed)
    assert (first["time"], second["time"], list(first)[-1]) == ("", "30s", "time")
    assert "time" not in rows(run, "dfs", bare, timed, "--pool")[0]


def test_other_columns_of_times_keep_their_own(run, tmp_path):
    path = save(tmp_path / "a.h5", dump_at([5] * 5 + [7] * 7), obs_time=DATED)
    by_time = rows(run, "innovations", path, "--by=time", "--table=times")
    assert [row["time"][11:13] for row in by_time] == ["05", "07"]
    (row,) = rows(run, "transform", path, "--time=2026-03-01T06:00,")
    assert (row["time"], row["selected_time"]) == ("2026-03-01T07:00:00", "2026-03-01T06:00,")
