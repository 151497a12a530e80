"""Coastlines lie where the coasts are, on every kind of map."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from etmtool.output.figures import coastlines, globe
from etmtool.output.figures.maps import where
from etmtool.output.figures.quantities import QUANTITIES


def drawn(lats, lons):
    lat, lon = (each.ravel() for each in np.meshgrid(lats, lons))
    axes = Figure().subplots()
    where(axes, {"lat": lat, "lon": lon}, 1.0 * lat + lon, QUANTITIES["dfs"])
    lines = [line.get_xydata() for line in axes.lines if line.get_gid() == "coastlines"]
    return axes, np.vstack(lines)


@pytest.mark.parametrize(
    ("lats", "lons", "cape", "within"),
    [
        (np.arange(-85, 90, 10), np.arange(5, 360, 10), (20.0, -34.8), 1),  # Agulhas
        (np.arange(48, 53), np.arange(352, 360), (-5.7, 50.06), 0.1),  # Land's End
        (np.arange(50, 70), np.arange(160, 210), (191.9, 65.6), 0.4),  # Prince of Wales
        (np.arange(60, 90, 2), np.arange(0, 360, 5), globe.from_above(25.8, 71.2, 1), 0.6),  # North
        (
            np.arange(-88, -50, 2),
            np.arange(0, 360, 5),
            globe.from_above(-67.3, -55.9, -1),
            1,
        ),  # Horn
    ],
)
def test_a_cape_is_on_the_map_and_on_a_shore(lats, lons, cape, within):
    axes, shores = drawn(lats, lons)
    assert axes.viewLim.contains(*cape)
    assert np.nanmin(np.hypot(*(shores - cape).T)) < within


def test_the_cuts_along_the_date_line_and_to_the_pole_are_not_drawn():
    steps = np.abs(np.diff(coastlines.coastlines(360, -90, 90), axis=0))
    assert np.nanmax(steps[:, 1]) < 10


def test_without_the_package_a_map_is_bare(monkeypatch):
    monkeypatch.setattr(coastlines, "find_spec", lambda name: None)
    assert drawn(np.arange(5), np.arange(5))[1].size == 0
