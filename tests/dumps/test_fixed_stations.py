"""Datasets of the observations that lack the time axis of Yb, and so serve every cycle."""

import numpy as np
import pytest
from foreign_files import netcdf
from shortcuts import figures, near
from synthetic import random_dump, save

import etmtool
from etmtool import InputError

RNG = np.random.default_rng(0)
CYCLES = [random_dump(seed, obs=7, members=4) for seed in range(3)]
R, PLACES = np.linspace(0.3, 2, 7), RNG.uniform(0, 9, (3, 7, 2))
SECOND = {"Yb": CYCLES[1]["Yb"], "y": CYCLES[1]["y"], "R": R}
LOCAL = {"localize": "gc-support:6"}
HOURS = (["time"], [0.0, 6, 12], {"units": "hours since 2026-01-01"})


def stations(path, axes=("time", "obs", "member"), **others):
    order = [("time", "obs", "member").index(axis) for axis in axes]
    usual = {
        "Yb": (axes, np.transpose([cycle["Yb"] for cycle in CYCLES], order)),
        "y": (["time", "obs"], [cycle["y"] for cycle in CYCLES]),
        "R": (["obs"], R),
        "time": HOURS,
    }
    return netcdf(path, **usual | others)


@pytest.mark.parametrize("axes", [("time", "obs", "member"), ("member", "obs", "time")])
@pytest.mark.parametrize(
    ("stored", "wanted"),
    [
        ((["obs"], PLACES[0, :, 0]), PLACES[0, :, 0]),
        ((["obs", "axis"], PLACES[0]), PLACES[0]),
        ((["axis", "obs"], PLACES[0].T), PLACES[0]),
        ((["station", "axis"], PLACES[0]), PLACES[0]),
        ((["time", "obs"], PLACES[..., 0]), PLACES[1, :, 0]),
        ((["time", "obs", "axis"], PLACES), PLACES[1]),
    ],
)
def test_positions_lie_on_any_of_the_axes(tmp_path, axes, stored, wanted):
    path = stations(tmp_path / "a.nc", axes, obs_coords=stored)
    clean = figures(SECOND | {"obs_coords": wanted}, **LOCAL)
    assert figures(path, time="2026010106", **LOCAL) == near(clean)


def test_a_list_of_stations_in_another_file_needs_no_names_for_its_axes(tmp_path):
    fixed = {"obs_coords": PLACES[0], "obs_std": R[::-1], "obs_order": RNG.permutation(7)}
    fixed |= {"obs_type": np.array(list("abababc")), "obs_qc": np.arange(7) == 2}
    path, other = stations(tmp_path / "a.nc"), save(tmp_path / "stations.h5", fixed)
    options = LOCAL | {"taper_on": "increments", "r_factor": "a=3"}
    clean = figures({"Yb": SECOND["Yb"], "y": SECOND["y"]} | fixed, **options)
    mapped = {name: f"{other}:{name}" for name in fixed}
    assert figures(path, time="2026010106", map=mapped, **options) == near(clean)


def test_one_operator_serves_every_cycle(tmp_path):
    state = {"Xb": RNG.normal(size=(5, 4)), "state_coords": np.arange(5.0)}
    operator, options = RNG.normal(size=(7, 5)), {"modulate": "gc-support:4"}
    stored = {"Xb": (["n", "member"], state["Xb"]), "state_coords": (["n"], np.arange(5.0))}
    path = stations(tmp_path / "a.nc", H=(["obs", "n"], operator), **stored)
    clean = etmtool.dfs(SECOND | state | {"H": operator}, **options).summary["dfs"]
    assert etmtool.dfs(path, time="2026010106", **options).summary["dfs"] == pytest.approx(clean)


def test_what_fits_no_cycle_is_refused_by_its_own_shape(tmp_path):
    path = stations(tmp_path / "a.nc", obs_coords=(["n"], np.arange(3.0)))
    with pytest.raises(InputError, match=r"obs_coords has shape \(3,\)"):
        etmtool.dfs(path, time="2026010106", **LOCAL)


def test_times_without_the_time_axis_do_not_mix_the_cycles(tmp_path):
    path = stations(tmp_path / "a.nc", obs_time=(["obs"], np.arange(7.0)))
    report = etmtool.dfs(path, time="2026010106")
    assert report.summary["dfs"] == pytest.approx(etmtool.dfs(SECOND).summary["dfs"])
    assert report.warnings == ["obs_time is not used, since it lacks the axis time"]


def test_a_time_axis_that_cannot_be_read_counts_steps_and_says_so(tmp_path):
    path = stations(tmp_path / "a.nc", time=(*HOURS[:2], {"units": "ticks"}))
    assert figures(path, time="1") == near(figures(SECOND))
    assert "time has units 'ticks'" in etmtool.dfs(path, time="1").warnings[0]


@pytest.mark.parametrize("units", ["ticks", "days since 2000-01-01"])
def test_declared_units_are_those_of_the_time_axis_own_values(tmp_path, units):
    path = stations(tmp_path / "a.nc", time=(*HOURS[:2], {"units": units}))
    report = etmtool.dfs(path, units="obs_time=hours", time="6h")
    assert report.summary["dfs"] == pytest.approx(etmtool.dfs(SECOND).summary["dfs"])
    assert report.warnings == []


@pytest.mark.parametrize("axes", [("obs", "obs"), ("obs", "other")])
def test_a_covariance_and_a_matrix_of_letters_serve_every_cycle(tmp_path, axes):
    fixed = {"R": np.diag(R) + 0.1, "obs_type": np.array(["ab", "cd"] * 3 + ["ef"], "S2")}
    letters = fixed["obs_type"].view("S1").reshape(7, 2)
    path = stations(tmp_path / "a.nc", R=(axes, fixed["R"]), obs_type=(["obs", "n"], letters))
    clean = figures(SECOND | fixed, types="ab,ef")
    assert figures(path, time="2026010106", types="ab,ef") == near(clean)
