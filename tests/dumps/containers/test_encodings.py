"""Packing, fill values, text and attributes, as HDF5 and netCDF store them."""

import h5py
import netCDF4
import numpy as np
import pytest
from clean_dump import DUMP, YB, R
from foreign_files import netcdf
from shortcuts import dfs
from synthetic import save

import etmtool
from etmtool import InputError


def test_packed_integers_are_masked_and_then_unpacked(path):
    packing = {"scale_factor": 0.01, "add_offset": 280.0, "fill_value": -999}
    packed = np.array([[-100, 0, 100], [-999, 0, 7]], "i2")
    report = etmtool.dfs(netcdf(path, Yb=(("obs", "member"), packed, packing), R=((), 1.0)))
    assert report.summary["dfs"] == pytest.approx(0.5)
    assert report.observations["dropped"] == {"missing": 1}


@pytest.mark.parametrize(
    ("dtype", "value", "attributes"),
    [
        ("f4", 9.96921e36, {}),
        ("f8", 9.96921e36, {}),
        ("f4", -999.9, {"missing_value": np.float32(-999.9)}),
        ("f4", -3.3687953e38, {"fill_value": -3.3687953e38}),
        ("f4", -500, {"valid_min": np.float32(-9)}),
        ("f8", -np.inf, {}),
        ("f8", np.nan, {}),
        ("i2", -32767, {}),
    ],
)
def test_a_row_with_a_missing_value_is_dropped(path, dtype, value, attributes):
    members = np.array([[-1, 0, 1], [5, value, 3]], dtype)
    netcdf(path, Yb=(("obs", "member"), members, attributes), R=((), 4.0))
    report = etmtool.dfs(path)
    assert (report.summary["dfs"], report.observations["dropped"]) == (
        pytest.approx(0.2),
        {"missing": 1},
    )
    with pytest.raises(InputError, match="first at index 1"):
        etmtool.dfs(path, strict=True)


def test_equal_single_precision_members_have_no_spread(path):
    assert (
        dfs(netcdf(path, Yb=(("obs", "member"), np.full((1, 7), 101325.1, "f4")), R=((), 1e-4)))
        == 0
    )


def test_names_in_any_encoding(path):
    names = ["Föhn", "T"] * 6
    forms = [
        (("obs",), np.array(names, dtype=object)),
        (
            ("obs", "chars"),
            np.array([n.encode().ljust(8) for n in names]).view("S1").reshape(12, 8),
        ),
        (
            ("obs", "chars"),
            np.array([n.encode("latin-1") for n in names], "S6").view("S1").reshape(12, 6),
        ),
    ]
    for form in forms:
        netcdf(path, Yb=(("obs", "member"), YB), R=(("obs",), R), obs_type=form)
        assert list(etmtool.dfs(path).tables["types"]["type"]) == ["Föhn", "T"]


@pytest.mark.parametrize(
    "value", [b"1.5", "1.5", np.array([1.5]), np.array([b"1.5 "]), np.float32(1.5)]
)
def test_attributes_of_any_type(path, value):
    with h5py.File(save(path, DUMP), "a") as file:
        file.attrs["inflation"] = value
    assert etmtool.dfs(path).settings["inflation"] == 1.5


def test_what_was_never_written_along_an_unlimited_dimension_is_missing(path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("obs", None)
        file.createDimension("member", 6)
        file.createVariable("Yb", "f8", ("obs", "member"))[:] = YB
        file.createVariable("Ya", "f8", ("obs", "member"))
        file.createVariable("R", "f8", "obs")[:] = R
        file.createVariable("y", "f4", "obs")[:9] = DUMP["y"][:9]
    assert dfs(path) == pytest.approx(dfs({"Yb": YB[:9], "R": R[:9]}))


@pytest.mark.parametrize("name", ["Yb", "y", "R"])
@pytest.mark.parametrize("fill", [-32767, 65535, 2**32 - 1, 2**64 - 2])
def test_a_default_fill_that_lost_its_mask_is_missing(name, fill):
    dump = {key: DUMP[key].copy() for key in ("Yb", "y", "R")}
    dump[name][0] = fill
    report = etmtool.dfs(dump)
    assert report.summary["dfs"] == pytest.approx(dfs({"Yb": YB[1:], "R": R[1:]}))
    assert any("far from its other values" in warning for warning in report.warnings)


def test_a_default_fill_is_missing_among_unsigned_integers_unless_it_is_like_them():
    y = np.r_[65535, np.rint(DUMP["y"][1:])].astype("u2")
    assert etmtool.dfs(DUMP | {"y": y}).observations["used"] == 11
    high = np.rint(10 * YB) + 65400
    high[0, 0] = 65535
    alike = {"Yb": high, "y": high[:, 0].astype("u2"), "R": np.r_[65535, 2e5 * R[1:]]}
    assert etmtool.dfs(alike).observations["used"] == 12


@pytest.mark.parametrize("is_fill", [True, False])
def test_a_packed_default_fill_is_missing_unless_the_packing_reaches_it(path, is_fill):
    scale = 1e-3 if is_fill else np.ptp(YB) / 65534
    packed = np.rint((YB - (YB.max() + YB.min()) / 2) / scale).astype("i2")
    packed[0] = -32767 if is_fill else packed[0]
    assert packed.min() == -32767
    with h5py.File(save(path, {"Yb": packed, "R": R}), "a") as file:
        file["Yb"].attrs.update(scale_factor=scale, add_offset=10)
    report = etmtool.dfs(path)
    assert report.observations["used"] == 12 - is_fill
    kept = {"Yb": YB[int(is_fill) :], "R": R[int(is_fill) :]}
    assert report.summary["dfs"] == pytest.approx(dfs(kept), rel=1e-3)
