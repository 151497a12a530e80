"""Limits act before memory or time is spent."""

import subprocess
import sys

import h5py
import pytest
from synthetic import sphere_dump

import etmtool
from etmtool import InputError, arrays
from etmtool.dumps.screening import screen as screening
from etmtool.errors import check_not_memory


def unwritten(path, rows, members):
    with h5py.File(path, "w") as file:
        file.create_dataset("Yb", (rows, members), "f8", chunks=(1000, members), fillvalue=1)
        file.create_dataset("obs_coords", (rows,), "f8", chunks=True)
        file["R"] = 2.0
    return path


def test_a_dump_too_large_to_localize_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "memory_limit", lambda: (1e8, "this machine"))
    monkeypatch.setattr(screening, "scan", lambda *given: pytest.fail("Yb was read"))
    with pytest.raises(InputError, match="localizing, which holds the ensemble, needs"):
        etmtool.dfs(unwritten(tmp_path / "a.h5", 10**6, 100), localize="boxcar:1")


def test_the_shell_s_limit_counts(tmp_path):
    path = unwritten(tmp_path / "a.h5", 10**6, 500)
    command = f"ulimit -v 2500000; {sys.executable} -m etmtool dfs {path} --localize boxcar:1"
    assert (
        "limit of ulimit -v"
        in subprocess.run(command, shell=True, capture_output=True, text=True).stderr
    )


def test_a_lack_of_memory_is_not_damage():
    with pytest.raises(MemoryError):
        check_not_memory(OSError("Can't read data (memory allocation failed for chunk)"))


def test_a_sample_of_a_grid_builds_only_its_points(monkeypatch):
    dump, taper = sphere_dump(), {"localize": "gaussian:2000km"}
    whole, some = (
        etmtool.dfs(dump, grid=30, sample=size, **taper).tables["analyses"] for size in (None, 9)
    )
    for key in ("lat", "lon", "dfs"):
        assert some[key] == pytest.approx(whole[key][some["analysis"]])
    monkeypatch.setattr(arrays, "memory_limit", lambda: (1e7, "this machine"))
    assert etmtool.dfs(dump, grid=0.03, sample=10, **taper).settings["sampled_from"] == 72_000_000
    with pytest.raises(InputError, match="without --sample"):
        etmtool.dfs(dump, grid=0.03, **taper)
