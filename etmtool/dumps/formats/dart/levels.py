"""The pressures at which CAM localizes the observations that give a height or the surface."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.dumps.configuration import not_modelled
from etmtool.dumps.containers.namelist import Group
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.grids.pressures import mean_over_members
from etmtool.dumps.screening.quality import fails_qc


def is_cam(model: Group) -> bool:
    return "cam_template_filename" in model


def with_surface_pressures(contents: Contents, source: str) -> Contents:
    """Put each surface observation at the prior's mean surface pressure, whatever its elevation."""
    if (is_surface := contents.at_surface) is None or not contents.has("obs_height"):
        return contents
    pressures = np.full(contents.rows, np.nan)
    if contents.has("obs_pressure"):
        pressures[:] = contents.vector("obs_pressure")
    rows = np.flatnonzero(is_surface)
    pressures[rows] = _of_the_state(contents, rows)
    types = contents.types()
    is_pressure = np.array([name.endswith("SURFACE_PRESSURE") for name in types.names], bool)
    rows = np.flatnonzero(is_surface & is_pressure[types.codes])
    pressures[rows] = contents.ensembles["Yb"].keeping(rows).values(np.s_[:]).mean(axis=1)
    is_left = np.isnan(pressures) & np.isfinite(contents.vector("obs_height"))
    if (is_left & ~fails_qc(contents)).any():
        what = "CAM's conversion of heights, for which the standard atmosphere stands in,"
        contents = contents.with_warnings(not_modelled(source, what))
    field = Field("loc3d pressure", pressures, {"units": "Pa"})
    return contents.with_fields({"obs_pressure": field})


def _of_the_state(contents: Contents, rows: Ints) -> Floats | float:
    """Interpolate the members' mean PS to these observations, or return NaN if it is not there."""
    stored = next((v.stored for v in contents.states.get("Xb", ()) if v.name == "PS"), None)
    if stored is None or stored.dimensions[-2:] != ("lat", "lon") or not len(rows):
        return np.nan
    if not stored.beside.keys() >= {"lat", "lon"}:
        return np.nan
    from scipy.interpolate import RegularGridInterpolator

    latitudes, longitudes = (stored.beside[name].numbers() for name in ("lat", "lon"))
    mean = mean_over_members(stored).numbers().reshape(-1, len(latitudes), len(longitudes))[0]
    west = longitudes[0]
    around = (latitudes, np.append(longitudes, west + 360))
    at = RegularGridInterpolator(around, np.hstack([mean, mean[:, :1]]), bounds_error=False)
    east = west + (contents.vector("obs_lon")[rows] - west) % 360
    return np.asarray(at((contents.vector("obs_lat")[rows], east)))
