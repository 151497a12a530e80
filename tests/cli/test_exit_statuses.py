"""Real processes end with the right status, for every container and every output."""

import gzip
import subprocess

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from dart_files import records_of, write_binary, write_text
from synthetic import random_dump, save

DUMP = {name: random_dump()[name] for name in ("Yb", "R", "y")}
RECORDS = records_of(DUMP, "loc1d", np.linspace(0, 1, 12)[:, None])


def netcdf(path, form):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("obs", 12)
        file.createDimension("member", 6)
        for name, values in DUMP.items():
            file.createVariable(name, "f8", ("obs", "member")[: values.ndim])[:] = values


def linked(path, *, is_virtual):
    source = save(path.with_name("source.h5"), DUMP).name
    with h5py.File(save(path, {"R": DUMP["R"]}), "a") as file:
        if is_virtual:
            layout = h5py.VirtualLayout((12, 6), float)
            layout[:] = h5py.VirtualSource(source, "Yb", (12, 6))
            file.create_virtual_dataset("Yb", layout)
        else:
            file["Yb"] = h5py.ExternalLink(source, "Yb")


CONTAINERS = {
    "plain.h5": lambda path: save(path, DUMP),
    "virtual.h5": lambda path: linked(path, is_virtual=True),
    "linked.h5": lambda path: linked(path, is_virtual=False),
    "packed.gz": lambda path: path.write_bytes(gzip.compress(save(path, DUMP).read_bytes())),
    "four.nc": lambda path: netcdf(path, "NETCDF4"),
    "three.nc": lambda path: netcdf(path, "NETCDF3_CLASSIC"),
    "matlab.mat": lambda path: scipy.io.savemat(path, DUMP),
    "numpy.npz": lambda path: np.savez(path, **DUMP),
    "text.final": lambda path: write_text(path, RECORDS),
    "binary.final": lambda path: write_binary(path, RECORDS),
}
OUTPUTS = {
    "screen": ([], 0),
    "json": (["--format", "json"], 0),
    "csv": (["--format", "csv", "--fail-if", "dfs>0"], 3),
    "hdf5": (["--format", "json", "-o", "out.h5"], 0),
    "figure": (["--format", "csv", "--plot", "out.png"], 0),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if "virtual" in n else pytest.mark.slow) for n in CONTAINERS]
)
def test_each_container_with_each_output(spawn, tmp_path, name):
    CONTAINERS[name](path := tmp_path / name)
    cut = tmp_path / f"cut_{name}"
    cut.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    runs = [([path, *options], status) for options, status in OUTPUTS.values()] + [([cut], 1)]
    processes = [spawn("transform", *arguments, cwd=tmp_path) for arguments, _ in runs]
    printed = [bool(process.communicate(timeout=120)[0]) for process in processes]
    assert [process.returncode for process in processes] == [status for _, status in runs]
    assert printed == [True] * len(OUTPUTS) + [False]
    assert all((tmp_path / f"out.{ending}").stat().st_size for ending in ("h5", "png"))


def test_the_copy_of_standard_input_is_gone_at_the_end(spawn, tiny, tmp_path):
    process = spawn("dfs", "-", stdin=subprocess.PIPE, env={"TMPDIR": str(tmp_path)})
    process.communicate(tiny.read_bytes(), timeout=60)
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])
