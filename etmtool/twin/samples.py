"""Synthetic dumps, in the mapping form that the Python API takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.local.geometry import EARTH_RADIUS_KM, Sphere
from etmtool.twin.cycle_sample import cycle
from etmtool.twin.forecast_sample import forecast
from etmtool.twin.random_fields import random_fields

MEMBERS = 50
_CORRELATION_KM = 200


@dataclass(frozen=True)
class _Cluster:
    """Observations of one type, scattered about a point."""

    type: str
    count: int
    lat: float
    lon: float
    radius_km: float
    error_std: float
    hpa: tuple[float, float]


# A dense region about 45N 15E, a middling one about 35N 95W, and a remote one about 45S 135W.
_NETWORK = (
    _Cluster("AIRCRAFT", 560, 45, 15, 600, 0.7, (200, 700)),
    _Cluster("SURFACE", 420, 45, 15, 600, 0.6, (950, 1000)),
    _Cluster("RADIOSONDE", 200, 45, 15, 700, 0.6, (100, 950)),
    _Cluster("AIRCRAFT", 150, 35, 265, 900, 0.7, (200, 700)),
    _Cluster("RADIOSONDE", 80, 35, 265, 900, 0.6, (100, 950)),
    _Cluster("SATELLITE", 390, 0, 0, 1e5, 1.1, (250, 700)),
)


def sphere(seed: int) -> dict[str, Any]:
    """Return sample input arrays, by name: a global temperature ensemble and its observations.

    Background errors are correlated in space, and the truth is drawn like one more member.
    """
    rng = np.random.default_rng(seed)
    obs = np.vstack([_scatter(cluster, rng) for cluster in _NETWORK]).astype(np.float32)
    counts = [cluster.count for cluster in _NETWORK]
    error_std = np.repeat([cluster.error_std for cluster in _NETWORK], counts)
    lat, lon = np.meshgrid(np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10), indexing="ij")
    state = np.column_stack([lat.ravel(), lon.ravel(), np.full(lat.size, 5e4)])
    fields = _temperatures(np.vstack([obs, state]), MEMBERS + 1, rng)
    members, truth = fields[:, 1:].astype(np.float32), fields[: len(obs), 0]
    dump = {
        "Yb": members[: len(obs)],
        "R": error_std**2,
        "y": (truth + error_std * rng.standard_normal(len(obs))).astype(np.float32),
        "obs_type": np.repeat([cluster.type for cluster in _NETWORK], counts),
        "obs_qc": (rng.random(len(obs)) < 0.02).astype(np.int8),
        "Xb": members[len(obs) :],
        "localize": "gc-support:2000km",
    }
    for prefix, places in (("obs", obs), ("state", state)):
        for name, column in zip(("lat", "lon", "pressure"), places.T, strict=True):
            dump[f"{prefix}_{name}"] = column
    return dump


def _scatter(cluster: _Cluster, rng: np.random.Generator) -> Floats:
    """Draw a cluster's places, as rows of latitude and longitude in degrees and pressure in Pa."""
    middle = Sphere().embed(np.array([[cluster.lat, cluster.lon]], float))
    x, y, z = middle + rng.normal(0, cluster.radius_km / EARTH_RADIUS_KM, (3, cluster.count))
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    pressure = 100 * rng.uniform(*cluster.hpa, cluster.count)
    return np.column_stack([np.degrees(latitude), np.degrees(longitude) % 360, pressure])


def _temperatures(places: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw temperatures (places, draws): a climate, plus errors with a spread of 0.7 K."""
    errors = random_fields(places, draws, _CORRELATION_KM, rng)
    surface = 300 - 45 * np.sin(np.radians(places[:, 0])) ** 2
    return (surface * (places[:, 2] / 1e5) ** 0.17)[:, None] + 0.7 * errors


def tiny(seed: int) -> dict[str, Any]:
    """Return sample input arrays, by name, small enough to check by hand. `seed` is ignored.

    There are three members and two observations with orthogonal perturbations. Their background
    variances are 3 and 8 times R, so the ETKF shrinks their spreads to 1/2 and 1/3.
    """
    members = np.array([[7.0, 10, 13], [22, 16, 22]])
    return {
        "Yb": members,
        "R": np.array([3, 1.5]),
        "y": np.array([14.0, 11]),
        "obs_type": np.array(["A", "B"]),
        "Xb": members,
    }


SAMPLES: dict[str, Callable[[int], dict[str, Any]]] = {
    "sphere": sphere,
    "cycle": cycle,
    "tiny": tiny,
    "forecast": forecast,
}
