"""The tutorial's synthetic cycle. Its filter has settings that the dump does not state."""

from typing import Any

import numpy as np

from etmtool.ensemble.variants import Choices
from etmtool.local.geometry import Sphere
from etmtool.local.localization import Places
from etmtool.local.tapers import Taper
from etmtool.scheme.scheme import Scheme
from etmtool.twin.filtering import Filter
from etmtool.twin.random_fields import random_fields

_MEMBERS = 20
_CORRELATION_KM = 250
_SPREAD = 1.0  # K
_SCHEME = Scheme(localize=Taper("gc-support", 1000, "km"), inflation=1.1, rtps=0.6)
# Each type's count, centre and scatter in degrees, layer in hPa, and its stated and true error.
_NETWORK = {
    "AIRCRAFT": (700, (50, -5), (7, 22), (200, 400), 0.6, 1.2),
    "RADIOSONDE": (450, (49, 14), (6, 11), (200, 900), 0.8, 0.8),
    "SATELLITE": (650, (46, -18), (13, 27), (300, 800), 1.2, 1.2),
}


def cycle(seed: int) -> dict[str, Any]:
    """Return sample input arrays, by name: synthetic temperatures before and after an LETKF.

    They cover Europe and the Atlantic.
    """
    rng, rows = np.random.default_rng(seed), []
    for count, centre, scatter, layer, _, _ in _NETWORK.values():
        offsets = (rng.beta(2, 2, (count, 2)) - 0.5) * 4 * np.array(scatter)
        rows.append(np.column_stack([centre + offsets, 100 * rng.uniform(*layer, count)]))
    places, counts = np.vstack(rows).astype(np.float32), list(map(len, rows))
    stated, true = (np.repeat([row[i] for row in _NETWORK.values()], counts) for i in (4, 5))
    climate = (305 - 40 * np.sin(np.radians(places[:, 0])) ** 2) * (places[:, 2] / 1e5) ** 0.17
    errors = _SPREAD * random_fields(places.astype(float), _MEMBERS + 1, _CORRELATION_KM, rng)
    background = (climate[:, None] + errors[:, 1:]).astype(np.float32)
    observed = (climate + errors[:, 0] + true * rng.standard_normal(len(true))).astype(np.float32)
    is_rejected = rng.random(len(true)) < 0.03
    used = np.flatnonzero(~is_rejected)
    where = Places(Sphere().embed(places[:, :2].astype(float)), np.full(len(true), np.nan))
    letkf = Filter(used, stated[used], where, _SCHEME)
    analysis = letkf.analyse(background.astype(float), observed[used], Choices()).members
    return {
        "Yb": background,
        "Ya": analysis.astype(np.float32),
        "R": stated**2,
        "y": observed,
        "obs_type": np.repeat(list(_NETWORK), counts),
        "obs_qc": is_rejected.astype(np.int8),
        **{f"obs_{name}": places[:, i] for i, name in enumerate(("lat", "lon", "pressure"))},
    }
