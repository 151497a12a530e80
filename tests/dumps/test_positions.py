"""Positions and levels, in their units."""

import numpy as np
import oracle
import pytest
from synthetic import save, sphere_dump

import etmtool


def test_units_are_converted(tmp_path):
    dump = sphere_dump() | {"localize": "gaussian:2000km", "localize_vertical": "gaussian:1lnp"}
    stored = dump | {
        "obs_lon": np.radians(dump["obs_lon"]),
        "obs_pressure": dump["obs_pressure"] / 100,
    }
    units = {"obs_lon": {"units": "radians"}, "obs_pressure": {"units": "hPa"}}
    report = etmtool.dpp_report(save(tmp_path / "a.h5", stored, **units))
    assert report.summary == pytest.approx(etmtool.dpp_report(dump).summary)


@pytest.mark.parametrize("level", ["2000", "2km"])
def test_a_height_in_kilometres_is_a_thousand_metres(tmp_path, level):
    dump = sphere_dump(obs=30)
    stored = dump | {"obs_height": dump["obs_height"] / 1000}
    path = save(tmp_path / "a.h5", stored, obs_height={"units": "km"})
    report = etmtool.dfs(path, localize_vertical="gaussian:900m", points=[f"0,0,{level}"])
    weights = oracle.taper("gaussian", np.abs(dump["obs_height"] - 2000), 900)
    assert report.summary["dfs"] == pytest.approx(np.trace(oracle.kalman(dump, weights)["HK"]))


def test_a_pressure_that_is_not_positive_is_no_level():
    dump = sphere_dump(obs=4) | {"obs_pressure": np.array([0, -999, 5e4, 9e4])}
    del dump["obs_height"]
    report = etmtool.dfs(dump, localize_vertical="boxcar:0.1lnp", points=["0,0,500hPa"])
    expected = oracle.kalman(dump, np.array([1.0, 1, 1, 0]))
    assert report.summary["dfs"] == pytest.approx(np.trace(expected["HK"]))
