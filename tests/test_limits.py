"""A job keeps to the cores that it was given."""

import os
import subprocess
import sys
import threading

import pytest
from synthetic import sphere_dump

import etmtool
from etmtool import limits
from etmtool.report import statistics


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A node with 256 cores. The function puts this process into a cgroup with these files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(256), raising=False)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "_core_quotas", limits._core_quotas.__wrapped__)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def join(line, files):
        (tmp_path / "own").write_text(line)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return join


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000\n"}, 256),
        ("0::/job/step", {"job/step/cpu.max": "900000 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/hidden/from/a/container", {"cpu.max": "20000 100000"}, 1),
        ("4:cpu,cpuacct:/job", {"cpu,cpuacct/job/cpu.cfs_quota_us": "400000"}, 4),
        ("4:cpu,cpuacct:/job", {"cpu,cpuacct/job/cpu.cfs_quota_us": "-1"}, 256),
    ],
)
def test_a_cgroup_s_quota(node, line, files, cores):
    node(line, files | {"cpu,cpuacct/job/cpu.cfs_period_us": "100000"})
    assert limits.usable_cores() == cores


def test_a_cgroup_s_memory(node):
    node("0::/job/step", {"job/memory.max": "5000000", "job/step/memory.max": "max"})
    assert limits.memory_limit() == (5e6, "this container's")


def test_the_least_limit_holds(node, monkeypatch):
    assert (limits.usable_cores(), limits.usable_cores(999)) == (256, 256)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "16")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "")
    assert limits.usable_cores() == 16
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert (limits.usable_cores(8), limits.usable_cores(3)) == (4, 3)


@pytest.mark.parametrize("path", ["numpy", "compiled"])
@pytest.mark.parametrize(("allotted", "workers"), [(1, 8), (64, 1), (2, 8)])
def test_one_core_means_no_other_thread_or_process(
    node, engine, monkeypatch, path, allotted, workers
):
    engine(path)
    dump = sphere_dump(obs=500, state=2500) | {"localize": "gc-support:1500km"}
    etmtool.dpp_report(dump, sample=9, workers=1)  # loads the kernels
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", str(allotted))
    monkeypatch.setattr(statistics, "_THREADS_FROM_VALUES", 0)
    started, start = [], threading.Thread.start  # a thread feeds each worker process
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(start(self)))
    etmtool.dpp_report(dump, workers=workers)
    assert bool(started) == (min(allotted, workers) > 1)


@pytest.mark.parametrize("first", ["sys", "numpy"])
def test_blas_has_one_thread_whenever_numpy_was_imported(first):
    code = f"""
import {first}
from etmtool.limits import hold_blas_to_one_thread
hold_blas_to_one_thread()
import numpy, threadpoolctl
from etmtool.local.executors import open_executor
with open_executor(None):
    print(max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1))
"""
    environment = os.environ | dict.fromkeys(limits.ONE_THREAD, "2")
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"1"
