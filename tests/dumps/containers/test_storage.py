"""Compression, chunks, links and locks."""

import gzip
import os
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from clean_dump import DFS, DUMP, YB, R
from shortcuts import dfs
from synthetic import random_dump, save

from etmtool import InputError, arrays

hdf5plugin.register()  # or h5py may load the filters that netCDF4 ships for its own HDF5


@pytest.mark.parametrize(
    "storage",
    [
        {"dtype": ">f8"},
        {"compression": "gzip"},
        {"compression": "szip"},
        hdf5plugin.Zstd(),
        hdf5plugin.Blosc(),
    ],
)
def test_byte_order_and_compression(spawn, path, storage):
    dump = random_dump(obs=300)
    with h5py.File(path, "w") as file:
        file.create_dataset("Yb", data=dump["Yb"].round(1), **storage)
        file["R"] = dump["R"]
    gate = f"dfs=={dfs(dump | {'Yb': dump['Yb'].round(1)})}"
    assert spawn("dfs", path, "--fail-if", gate).wait() == 3


def test_a_chunk_for_each_member_is_unpacked_only_once(path, monkeypatch):
    with h5py.File(path, "w") as file:
        file.create_dataset("Yb", data=YB.T, chunks=(1, 12), compression="gzip")
        file["R"] = R
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda d, s: reads.append(d.name) or read(d, s)
    )
    monkeypatch.setattr("etmtool.dumps.containers.hdf5.CHUNK_CACHE_BYTES", 100)
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 12)
    assert dfs(path) == pytest.approx(DFS)
    assert reads.count("/Yb") == 6


def test_a_missing_filter_is_named(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("Yb", data=np.ones((300, 6)), **hdf5plugin.Zstd())
        file["R"] = 2
    code = "import sys; sys.modules['hdf5plugin'] = None; from etmtool.cli import main; main()"
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_PLUGIN_PATH"}
    done = subprocess.run(
        [sys.executable, "-c", code, "dfs", path], capture_output=True, text=True, env=environment
    )
    assert "zstd, which needs the compression extra" in done.stderr


@pytest.mark.parametrize("virtual", [False, True])
def test_data_in_another_file(path, tmp_path, virtual):
    other = save(tmp_path / "other.h5", {"hx": YB})
    with h5py.File(path, "w") as file:
        file["R"], file["unneeded"] = R, h5py.ExternalLink("gone.h5", "x")
        file["loop"] = h5py.SoftLink("/")
        if virtual:
            layout = h5py.VirtualLayout(YB.shape, float)
            layout[:] = h5py.VirtualSource("other.h5", "hx", YB.shape)
            file.create_virtual_dataset("Yb", layout)
        else:
            file["Yb"] = h5py.ExternalLink("other.h5", "hx")
    assert dfs(path) == pytest.approx(DFS)
    other.unlink()
    with pytest.raises(InputError, match=r"other\.h5"):
        dfs(path)


def test_a_gzipped_file_with_an_awkward_name(tmp_path, path):
    packed = tmp_path / "été 12:00.dat"
    packed.write_bytes(gzip.compress(save(path, DUMP).read_bytes()))
    assert dfs(packed) == pytest.approx(DFS)
    packed.write_bytes(packed.read_bytes()[:-40])
    with pytest.raises(InputError, match="gzip file is cut short"):
        dfs(packed)


def test_a_file_that_is_being_written(spawn, path):
    with h5py.File(save(path, DUMP), "a"):
        assert b"being written" in spawn("dfs", path).communicate()[1]


def test_a_file_system_without_locks(path, monkeypatch):
    opener = h5py.File

    def without_locks(*arguments, locking=None, **options):
        if locking is not False:
            raise OSError(38, "unable to lock file, error message = 'Function not implemented'")
        return opener(*arguments, **options)

    save(path, DUMP)
    monkeypatch.setattr(h5py, "File", without_locks)
    assert dfs(path) == pytest.approx(DFS)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs the list of open files")
@pytest.mark.parametrize(("is_piped", "is_packed"), [(False, True), (True, False), (True, True)])
def test_a_temporary_copy_is_closed_before_it_is_opened_or_removed_as_windows_demands(
    run_json, path, tmp_path, monkeypatch, is_piped, is_packed
):
    def only_if_closed(call):
        def guarded(name, *arguments, **options):
            if "etmtool-" in os.path.basename(str(name)):
                held = [os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")]
                if os.path.realpath(name) in held:
                    raise PermissionError(13, "used by another process")
            return call(name, *arguments, **options)

        return guarded

    content = save(path, DUMP).read_bytes()
    path.write_bytes(gzip.compress(content) if is_packed else content)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("builtins.open", only_if_closed(open))
    monkeypatch.setattr("os.unlink", only_if_closed(os.unlink))
    monkeypatch.setattr("h5py.is_hdf5", only_if_closed(h5py.is_hdf5))
    report = run_json("dfs", "-" if is_piped else path, stdin=path.read_bytes())
    assert report["summary"]["dfs"] == pytest.approx(DFS)
    assert len(list(tmp_path.glob("etmtool-*"))) == is_piped  # a pipe's copy lasts until exit
