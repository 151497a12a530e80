"""Local workers and a real Dask cluster on the loopback address."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from threading import Timer

import numpy as np
import psutil
import pytest
from distributed import Client
from plain_filter import observed_globe
from shortcuts import by_obs
from synthetic import save, sphere_dump

import etmtool
from etmtool import progress
from etmtool.local import engine as tiling
from etmtool.local import executors

DUMP = sphere_dump(obs=3000, state=2500, members=10) | {"localize": "gc-support:1500km"}
DUMP |= {"Xf": DUMP["Xb"], "e_new": DUMP["Xb"][:, 0] - 5, "e_old": DUMP["Xb"][:, 1] - 5}
DUMP |= {"forecast_lat": DUMP["state_lat"], "forecast_lon": DUMP["state_lon"]}
RUNS = {
    "transform": lambda **where: etmtool.transform(DUMP, variant="symmetric,rotated", **where),
    "dfs": lambda **where: etmtool.dfs(DUMP, at="state", by="type", **where),
    "efso": lambda **where: etmtool.efso(DUMP, **where),
}


def assert_same(report, expected):
    for found, wanted in [
        (report.arrays, expected.arrays),
        *((report.tables[n], t) for n, t in expected.tables.items()),
    ]:
        for name, values in wanted.items():
            if values.dtype.kind == "f":
                np.testing.assert_allclose(found[name], values, rtol=1e-12, atol=1e-12)
            else:
                np.testing.assert_array_equal(found[name], values)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, its process, and those of two workers."""
    with ExitStack() as stack:

        def start(module, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.{module}", *map(str, arguments)]
            command += [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
            )
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = start("dask_scheduler", "--port", 0, "--scheduler-file", file)
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        workers = [start("dask_worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, scheduler, workers


@pytest.mark.slow
def test_one_worker_two_workers_and_dask_agree(cluster, engine, monkeypatch):
    monkeypatch.setattr(tiling, "_MOST_COPIED_VALUES", 5000)  # some tiles share the rows
    monkeypatch.setattr(tiling, "COMPILED_TILE", tiling.TILE)
    for path, name in [*(("numpy", name) for name in RUNS), ("compiled", "dfs")]:
        engine(path)
        alone = RUNS[name](workers=1)
        assert alone.settings["engine"] == path
        assert_same(RUNS[name](workers=2), alone)
        assert_same(RUNS[name](scheduler=cluster[0]), alone)
    assert etmtool.dfs(DUMP, localize="none", scheduler=cluster[0]).analyses == 1


@pytest.mark.slow
def test_a_killed_dask_worker_changes_nothing_and_a_lost_scheduler_is_named(cluster, monkeypatch):
    address, scheduler, workers = cluster
    monkeypatch.setattr(tiling, "_TILE_MATRIX_VALUES", 10_000)
    alone = RUNS["transform"](workers=1)

    def killing(process):
        return progress.listening(
            lambda task, done, total: task == "Analysing" and done > total / 4 and process.kill()
        )

    with killing(workers[0]):
        assert_same(RUNS["transform"](scheduler=address), alone)
    assert workers[0].wait() == -signal.SIGKILL
    with killing(scheduler), pytest.raises(etmtool.EtmtoolError, match="lost the connection"):
        RUNS["transform"](scheduler=address)


def test_an_unreachable_scheduler(run, sphere, monkeypatch):
    monkeypatch.setattr("etmtool.local.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        (line,) = run("dfs", sphere, "--scheduler", address, status=1).stderr.splitlines()
    assert "no Dask scheduler answers" in line


@pytest.mark.slow
def test_the_scheduler_s_file_is_awaited(cluster, run, sphere, tmp_path, monkeypatch):
    late = tmp_path / "late.json"
    late.write_text('{"addr')
    Timer(0.5, (tmp_path / "scheduler.json").replace, [late]).start()
    assert run("dfs", sphere, "--scheduler", late).stdout == run("dfs", sphere).stdout
    monkeypatch.setattr("etmtool.local.cluster.NO_FILE_SECONDS", 0.2)
    never = run("dfs", sphere, "--scheduler", tmp_path / "never.json", status=1)
    assert "no Dask scheduler wrote its file" in never.stderr


@pytest.mark.slow
def test_another_version_of_dask_is_named(cluster, run, sphere, engine, monkeypatch):
    engine("numpy")  # the compiled path makes this one task, which stays in this process

    def fail(*arguments, **options):
        raise TypeError("got an unexpected keyword argument")

    assert "versions" not in run("dfs", sphere, "--scheduler", cluster[0]).stderr
    ours = {"packages": {"distributed": "2099.1.0", "python": "3.11.7"}}
    monkeypatch.setattr("distributed.versions.get_versions", lambda **_: ours)
    assert "note: the versions differ" in run("dfs", sphere, "--scheduler", cluster[0]).stderr
    monkeypatch.setattr(Client, "submit", fail)
    error = run("dfs", sphere, "--scheduler", cluster[0], status=1).stderr.splitlines()[-1]
    assert re.search(r"error: .*the scheduler has Dask 20.*this process Dask 2099\.1\.0", error)
    monkeypatch.setattr("distributed.Client", fail)
    assert "versions differ" in run("dfs", sphere, "--scheduler", cluster[0], status=1).stderr


@pytest.mark.slow
def test_ctrl_c_ends_the_threads_of_a_compiled_run(spawn, engine, tmp_path):
    engine("compiled")
    process = spawn(
        "transform", save(tmp_path / "in.h5", DUMP), "--grid", 0.2, "--workers", 2, "-q"
    )
    parent = psutil.Process(process.pid)
    wait_for(lambda: sum(thread.user_time > 0.1 for thread in parent.threads()) > 2)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[1].count(b"\n"), process.returncode) == (1, 130)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "status", "message"),
    [
        ("worker", signal.SIGKILL, 1, b"a worker process died (signal 9)"),
        ("group", signal.SIGINT, 130, b"interrupted"),
        ("group", signal.SIGKILL, -9, b""),
    ],
)
def test_no_process_is_left_behind(spawn, engine, tmp_path, victim, number, status, message):
    engine("numpy")
    dump = save(tmp_path / "in.h5", DUMP)
    process = spawn("transform", dump, "--grid", 0.2, "--workers", 2, start_new_session=True)
    parent = psutil.Process(process.pid)
    workers = wait_for(lambda: len(found := parent.children()) == 2 and found)
    wait_for(lambda: all(worker.cpu_times().user > 0.3 for worker in workers))
    os.kill(workers[0].pid if victim == "worker" else -process.pid, number)
    errors = process.communicate(timeout=60)[1]  # the workers hold standard error open too
    assert (process.returncode, message in errors, errors.count(b"\n")) == (
        status,
        True,
        bool(message),
    )
    wait_for(
        lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    )


def test_a_task_carries_only_its_own_observations_and_few_are_in_flight(engine, monkeypatch):
    engine("numpy")

    class Counting:
        capacity, in_flight, most_in_flight, most_rows = 3, 0, 0, 0

        def submit(self, task):
            self.in_flight += 1
            self.most_in_flight = max(self.most_in_flight, self.in_flight)
            self.most_rows = max(self.most_rows, len(task.problem.observations))
            return task

        def result(self, task):
            self.in_flight -= 1
            return task()

    pool = Counting()
    monkeypatch.setattr(tiling, "_TILE_MATRIX_VALUES", 10_000)
    monkeypatch.setattr(executors.Executor, "_pool_for", lambda self, seconds: pool)
    etmtool.dpp_report(DUMP)
    assert pool.most_in_flight == 3
    assert pool.most_rows < 3000 / 2


@pytest.mark.slow
def test_dask_agrees_under_tapers_by_type_and_a_selection(cluster):
    dump = observed_globe(obs=2500) | {"nearest_obs": 40, "nearest_locations": "T,Q=9"}
    tapers = ["gc-support:900km@0.6,1,1.7", "Q=soar:100km,500km"]
    here = by_obs(dump, "dfs_self", localize=tapers, workers=1)
    there = by_obs(dump, "dfs_self", localize=tapers, scheduler=cluster[0])
    assert there == pytest.approx(here, rel=1e-12)
