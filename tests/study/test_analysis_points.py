"""Where the local analyses are made."""

import numpy as np
import oracle
import pytest
from synthetic import line_dump, sphere_dump

import etmtool


def test_rows_at_one_location_share_an_analysis_in_order_of_first_appearance():
    dump = line_dump(state=6) | {"state_coords": np.array([4, 1, 4, np.nan, 0, 1])}
    report = etmtool.transform(dump, localize="gaussian:1", save_matrices=True)
    assert report.tables["analyses"]["x"].tolist() == [4, 1, 0]
    x, xa = oracle.perturbations(dump["Xb"]), report.arrays["symmetric/Xa"]
    for row, analysis in {0: 0, 1: 1, 2: 0, 4: 2, 5: 1}.items():
        assert xa[row] == pytest.approx(x[row] @ report.arrays["symmetric/T"][analysis])
    assert np.isnan(xa[3]).all()
    assert any("no position" in warning for warning in report.warnings)


def test_default_centres():
    dump = sphere_dump(obs=30, state=4) | {"localize": "gaussian:900km"}
    assert etmtool.dpp_report(dump).analyses == 4
    assert etmtool.dfs(dump).analyses == 30
    bare = {name: values for name, values in dump.items() if not name.startswith("state")}
    assert etmtool.dpp_report(bare).analyses == 30
    assert etmtool.dpp_report(dump, localize="none").settings["at"] == "global"


def test_a_grid_has_the_centres_of_its_cells_at_each_level():
    options = {"localize": "gaussian:2000km", "localize_vertical": "gaussian:0.3lnp"}
    grid = etmtool.dfs(sphere_dump(), grid=90, levels=["500hPa", 85000], **options)
    table = grid.tables["analyses"]
    assert table["lat"].tolist() == ([-45] * 4 + [45] * 4) * 2
    assert table["lon"].tolist() == [45, 135, 225, 315] * 4
    assert table["pressure"].tolist() == [5e4] * 8 + [8.5e4] * 8
    point = etmtool.dfs(sphere_dump(), points=["45N,45W,850hPa"], **options)
    assert point.summary["dfs"] == pytest.approx(table["dfs"][-1])


def test_a_point_without_a_level_takes_no_vertical_taper():
    options = {"localize": "gaussian:2000km", "points": ["10,20"]}
    report = etmtool.dfs(sphere_dump(), localize_vertical="boxcar:0.1lnp", **options)
    assert report.summary["dfs"] == etmtool.dfs(sphere_dump(), **options).summary["dfs"]
    assert "no vertical taper" in report.warnings[0]


@pytest.mark.parametrize(("point", "lat", "lon"), [("30S,70W", -30, -70), ("30N,70E", 30, 70)])
def test_a_point_may_name_its_hemispheres(point, lat, lon):
    dump = sphere_dump()
    distances = oracle.haversine_km(lat, lon, dump["obs_lat"], dump["obs_lon"])
    expected = oracle.kalman(dump, oracle.taper("gaussian", distances, 1000))
    report = etmtool.dfs(dump, localize="gaussian:1000km", points=[point])
    assert report.summary["dfs"] == pytest.approx(np.trace(expected["HK"]))
