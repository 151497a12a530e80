"""`checkup --history` as a cycling script calls it."""

import json
import resource
import shutil
from functools import partial

import numpy as np
import pytest
from histories import cycle, stored
from synthetic import save

import etmtool

DAY = 86400.0
GATE = ("--fail-if", "faults>0")
SIX_DAYS = [DAY * day for day in range(1, 7)]


@pytest.fixture(scope="module")
def six_cycles(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "h.jsonl"
    for day in range(1, 7):
        etmtool.checkup(cycle(day), history=path)
    return path


@pytest.fixture
def history(six_cycles, tmp_path, monkeypatch):
    """Six healthy cycles, in the working folder, with dumps of the next three."""
    monkeypatch.chdir(tmp_path)
    for day in (7, 8, 9):
        save(tmp_path / f"{day}.h5", cycle(day))
    save(tmp_path / "no_ships.h5", cycle(8, ["SONDE"]))
    return shutil.copy(six_cycles, tmp_path / "h")


def joined(*dumps):
    return {name: np.concatenate([dump[name] for dump in dumps]) for name in dumps[0]}


def test_a_cycle_is_judged_and_recorded_once(run, history):
    for _ in range(2):
        assert "SHIP" in run("checkup", "no_ships.h5", "--history", "h", *GATE, status=3).stdout
    assert stored(history) == [*SIX_DAYS, 8 * DAY]
    assert stored(history, "faults")[-1]
    run("checkup", "8.h5", "--history", "h", *GATE)
    assert stored(history, "faults") == [{}] * 7
    run("checkup", "no_ships.h5", *GATE)


@pytest.mark.parametrize(
    ("dumps", "days"),
    [
        (["7.h5", "no_ships.h5", "9.h5"], [7, 8, 9]),
        (["9.h5", "no_ships.h5"], [8, 9]),
        (["both.h5", "--split", "time"], [7, 8]),
        (["no_ships.h5", "--split", "time"], [8]),
        (["no_ships.h5", "other.h5", "--merge"], [8]),
        (["-"], [8]),
    ],
    ids=lambda value: " ".join(map(str, value)),
)
def test_however_dumps_are_given_they_are_judged_against_the_file(run, history, dumps, days):
    save("both.h5", joined(cycle(7), cycle(8, ["SONDE"])))
    save("other.h5", cycle(18, ["BUOY"]) | {"obs_time": np.full(40, 8 * DAY)})
    piped = history.with_name("no_ships.h5").read_bytes()
    assert "SHIP" in run("checkup", *dumps, "--history", "h", *GATE, status=3, stdin=piped).stdout
    assert sorted(stored(history)) == SIX_DAYS + [day * DAY for day in days]


def test_a_cycle_without_a_time_is_known_by_its_data_and_not_its_name(run, tmp_path):
    for name, day in (("a", 1), ("a", 2), ("b", 1)):
        dump = {key: values for key, values in cycle(day).items() if key != "obs_time"}
        run("checkup", save(tmp_path / name, dump), "--history", tmp_path / "h")
    assert [name[-1] for name in stored(tmp_path / "h", "dump")] == ["b", "a"]


def test_no_suggested_command_carries_the_history(run, run_json, history):
    arguments = ("checkup", "no_ships.h5", "--history", "h")
    commands = [row["command"] for row in run_json(*arguments)["tables"]["checks"]]
    commands.append(run(*arguments, "-v").stdout.rpartition("etmtool ")[2])
    assert all("no_ships.h5" in each and "--history" not in each for each in commands)


def test_rows_of_csv_can_be_appended_from_the_first_cycle_on(run, history):
    headers = [
        run("checkup", "no_ships.h5", "--history", name, "--format", "csv").stdout.splitlines()[0]
        for name in ("new", "h")
    ]
    assert headers[0] == headers[1]


@pytest.mark.slow
def test_it_goes_with_every_output(run, history):
    outputs = ("-o", "r.h5", "--html", "r.html", "--plot", "r.png", "--force")
    for dumps in (["no_ships.h5"], ["7.h5", "no_ships.h5"]):
        run("checkup", *dumps, "--history", "h", *outputs, *GATE, status=3)
        assert "SHIP" in history.with_name("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "status", "reason"),
    [
        ("--history h -o h", 2, "is the history"),
        ("--history link --html h", 2, "is the history"),
        ("--history new -o ./new", 2, "is the history"),
        ("8.h5 --history pooled -o {stem}", 2, "is the history"),
        ("--history 7.h5", 2, "is an input"),
        ("h --history link", 2, "is an input"),
        ("--history {stem}.jsonl", 2, "one file for all"),
        ("--history -", 2, "needs a name"),
        ("--history 8.h5", 1, "not a history"),
        ("9.h5 --history 8.h5", 1, "not a history"),
        ("--history later", 1, "schema 2"),
        ("--history nowhere/h", 1, "no folder"),
    ],
)
def test_a_history_that_cannot_serve_is_refused_before_any_work(
    run, history, arguments, status, reason
):
    history.with_name("link").symlink_to(history)
    history.with_name("later").write_text(history.read_text().replace('"schema":1', '"schema":2'))
    before = {path: path.read_bytes() for path in history.parent.iterdir()}
    result = run("checkup", "7.h5", *arguments.split(), "--force", status=status)
    assert (result.stdout, result.stderr.count(reason)) == ("", 1)
    assert {path: path.read_bytes() for path in history.parent.iterdir()} == before


def test_a_torn_line_is_a_warning_and_no_fault(run_json, history):
    history.write_bytes(history.read_bytes()[:-40])
    report = run_json("checkup", "7.h5", "--history", "h", *GATE)
    assert "line 6 of h is torn or damaged, and is skipped" in report["warnings"]
    assert stored(history) == [*SIX_DAYS[:5], 7 * DAY]


@pytest.mark.slow
def test_real_processes_at_once_end_with_their_own_statuses(spawn, history):
    dumps = ("7.h5", "no_ships.h5", "9.h5", "7.h5", "absent.h5")
    processes = [spawn("checkup", dump, "--history", "h", *GATE) for dump in dumps]
    for process in processes:
        process.communicate(timeout=120)
    assert [process.returncode for process in processes] == [0, 3, 0, 0, 1]
    assert sorted(stored(history)) == [day * DAY for day in range(1, 10)]


@pytest.mark.slow
def test_on_a_full_disk_the_verdict_is_printed_and_the_status_is_1(spawn, history):
    before = history.read_bytes()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (len(before) + 50,) * 2)
    arguments = ("checkup", "no_ships.h5", "--history", "h", "--format", "json", *GATE)
    process = spawn(*arguments, preexec_fn=limit, env={"PYTHONDONTWRITEBYTECODE": "1"})
    printed, error = process.communicate(timeout=120)
    assert (process.returncode, history.read_bytes()) == (1, before)
    assert b"cannot write the history h" in error
    assert json.loads(printed)["tables"]["checks"][0]["severity"] == "fault"


@pytest.mark.slow
def test_the_history_cannot_also_take_what_is_printed(spawn, history):
    before = history.read_bytes()
    with history.open("ab") as file:
        process = spawn("checkup", "7.h5", "--history", "h", stdout=file)
        process.communicate(timeout=120)
    assert (process.returncode, history.read_bytes()) == (2, before)
