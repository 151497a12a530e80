"""A synthetic cycle with a forecast, for `efso`: the model turns the globe one cell eastward."""

from typing import Any

import numpy as np

from etmtool.ensemble.variants import Choices
from etmtool.local.geometry import EARTH_RADIUS_KM, Sphere
from etmtool.local.localization import Places
from etmtool.local.tapers import Taper
from etmtool.scheme.scheme import Scheme
from etmtool.twin.filtering import Filter
from etmtool.twin.random_fields import random_fields

_MEMBERS = 30
_DEGREES = 15
_LEAD_SECONDS = 86400.0
_CORRELATION_KM = 1500
_TAPER = Taper("gc-support", 5000, "km")
# Each field's variable, pressure, share of the column's mass, mean and background error.
_FIELDS = (
    *(("u", level, 0.5, 10, 2.0) for level in (3e4, 8.5e4)),
    *(("v", level, 0.5, 0, 2.0) for level in (3e4, 8.5e4)),
    ("t", 3e4, 0.5, 230, 1.0),
    ("t", 8.5e4, 0.5, 280, 1.0),
    ("q", 3e4, 0.5, 4e-4, 1e-4),
    ("q", 8.5e4, 0.5, 6e-3, 8e-4),
    ("ps", 1e5, 1.0, 1.01e5, 100.0),
)
# Each type's variables, count, and error and bias in background errors. One is biased on purpose.
_NETWORK = {
    "AIRCRAFT_WIND": (("u", "v"), 260, 1.0, 0),
    "SONDE_T": (("t",), 120, 0.8, 0),
    "SONDE_Q": (("q",), 80, 1.0, 0),
    "SURFACE_P": (("ps",), 80, 0.8, 0),
    "BIASED_T": (("t",), 60, 0.8, 2),
}


def forecast(seed: int) -> dict[str, Any]:
    """Return sample input arrays for EFSO, by name: a synthetic analysis and its forecast."""
    rng = np.random.default_rng(seed)
    ring = np.arange(_DEGREES / 2, 360, _DEGREES)
    lat, lon = (a.ravel() for a in np.meshgrid(ring[ring < 180] - 90, ring, indexing="ij"))
    variable, pressure, mass, mean, spread = (
        np.repeat(c, len(lat)) for c in zip(*_FIELDS, strict=True)
    )
    lat, lon = np.tile(lat, len(_FIELDS)), np.tile(lon, len(_FIELDS))
    places = np.column_stack([lat, lon, pressure])
    states = mean[:, None] + spread[:, None] * random_fields(
        places, _MEMBERS + 1, _CORRELATION_KM, rng
    )
    # Each variable takes its own mix of the draws, so that they are not copies of each other.
    for name in np.unique(variable):
        states[variable == name] = states[variable == name][:, rng.permutation(_MEMBERS + 1)]
    truth, background = states[:, 0], states[:, 1:]

    chosen = [
        rng.choice(np.flatnonzero(np.isin(variable, names)), count, replace=False)
        for names, count, _, _ in _NETWORK.values()
    ]
    observed, counts = np.concatenate(chosen), list(map(len, chosen))
    error, bias = (
        np.repeat([row[i] for row in _NETWORK.values()], counts) * spread[observed] for i in (2, 3)
    )
    values = truth[observed] + bias + error * rng.standard_normal(len(observed))
    where = Places(Sphere().embed(places), np.full(len(lat), np.nan))
    letkf = Filter(observed, error, where, Scheme(localize=_TAPER))
    analysis = letkf.analyse(background, values, Choices()).members

    upstream = np.roll(np.arange(len(lat)).reshape(-1, len(ring)), 1, axis=1).ravel()
    wind = np.radians(_DEGREES) * 1e3 * EARTH_RADIUS_KM * np.cos(np.radians(lat)) / _LEAD_SECONDS
    return {
        "Yb": background[observed],
        "Ya": analysis[observed],
        "R": error**2,
        "y": values,
        "obs_type": np.repeat(list(_NETWORK), counts),
        **{f"obs_{name}": places[observed, i] for i, name in enumerate(("lat", "lon", "pressure"))},
        "Xf": (analysis - analysis.mean(axis=1, keepdims=True))[upstream].astype(np.float32),
        "e_new": (analysis.mean(axis=1) - truth)[upstream],
        "e_old": (background.mean(axis=1) - truth)[upstream],
        "norm_weight": np.cos(np.radians(lat)) / spread**2 / len(lat),
        **{f"forecast_{name}": places[:, i] for i, name in enumerate(("lat", "lon", "pressure"))},
        "forecast_variable": variable,
        "forecast_area": np.cos(np.radians(lat)),
        "forecast_layer_mass": mass,
        "forecast_u": wind,
        "forecast_v": np.zeros(len(lat)),
        "lead_time": _LEAD_SECONDS,
        "localize": str(_TAPER),
    }
