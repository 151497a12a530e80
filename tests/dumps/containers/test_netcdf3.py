"""netCDF-3, against the library that defines it."""

from contextlib import suppress

import netCDF4
import numpy as np
import pytest
from shortcuts import figures, near
from synthetic import random_dump

import etmtool
from etmtool import InputError
from etmtool.dumps.containers.netcdf3 import open_netcdf3

DUMP = {name: random_dump()[name] for name in ("Yb", "R", "y")}


def classic(path, form="NETCDF3_CLASSIC", *, unlimited=True):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.inflation = 1.3
        file.createDimension("obs", None if unlimited else 12)
        file.createDimension("member", DUMP["Yb"].shape[1])
        file.createDimension("letters", 3)
        file.createVariable("Yb", "f8", ("obs", "member"), fill_value=-5.0)[:] = DUMP["Yb"]
        file["Yb"][3, 1] = np.ma.masked
        for name in ("R", "y"):
            file.createVariable(name, "f8", "obs")[:] = DUMP[name]
        names = np.array(["T", "PS"] * 6, "S3").view("S1").reshape(12, 3)
        file.createVariable("obs_type", "S1", ("obs", "letters"))[:] = names
    return path


@pytest.mark.parametrize("unlimited", [False, True])
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_values_fills_names_and_attributes(tmp_path, form, unlimited):
    path = classic(tmp_path / "a.nc", form, unlimited=unlimited)
    assert figures(path) == near(figures(DUMP, inflation=1.3, exclude_obs=[3]))
    assert etmtool.dfs(path).tables["types"]["type"].tolist() == ["PS", "T"]


@pytest.mark.parametrize("others", [0, 2])
@pytest.mark.parametrize("kind", ["i1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"])
def test_each_type_with_and_without_padding_between_records(tmp_path, kind, others):
    values = np.arange(15).reshape(5, 3).astype(kind)
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_64BIT_DATA") as file:
        file.setncatts({"one": values[1, 0], "three": values[1], "été": "text"})
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("scalar", kind)[...] = 7
        for number in range(1 + others):
            file.createVariable(f"v{number}", kind, ("time", "x"))[:] = values + number
    tree = open_netcdf3(str(tmp_path / "a.nc"))
    np.testing.assert_equal(dict(tree.root), {"one": 3, "three": [3, 4, 5], "été": b"text"})
    np.testing.assert_array_equal(tree.datasets[f"v{others}"].data[1:], values[1:] + others)
    assert tree.datasets["scalar"].data[()] == 7


def test_a_record_over_2_gib(tmp_path):
    """The file has holes, and takes no room on a disk."""
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        for name, length in {"time": None, "y": 20_000, "x": 16_000}.items():
            file.createDimension(name, length)
        for name in "UV":
            file.createVariable(name, "f4", ("time", "y", "x"))
        file["V"][1, -1, -2:] = [3, 4]
    found = open_netcdf3(str(tmp_path / "a.nc")).datasets["V"]
    assert (found.shape, found.data[1, -1, -2:].tolist()) == ((2, 20_000, 16_000), [3, 4])


def test_a_streamed_file_has_as_many_records_as_fit(tmp_path):
    path = classic(tmp_path / "a.nc")
    whole, wanted = path.read_bytes(), figures(path)
    path.write_bytes(whole[:4] + b"\xff" * 4 + whole[8:])
    assert figures(path) == near(wanted)


def test_damage_gets_clear_errors(tmp_path):
    path, rng = classic(tmp_path / "a.nc"), np.random.default_rng(0)
    whole = path.read_bytes()
    for end in rng.integers(4, len(whole) - 4, 30):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match="cut short"):
            etmtool.dfs(path)
    for place in rng.integers(4, 350, 100):
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        with suppress(InputError):
            etmtool.inspect(path)
