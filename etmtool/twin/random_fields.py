"""Random fields on the sphere with a Gaussian correlation, as sums of plane waves."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.local.geometry import EARTH_RADIUS_KM, Sphere

_CORRELATION_LNP = 0.6
_WAVES = 300


def random_fields(places: Floats, draws: int, length_km: float, rng: np.random.Generator) -> Floats:
    """Return `draws` independent, spatially correlated fields (places, draws) of unit variance.

    Each row of `places` is a latitude and a longitude in degrees, and a pressure. `length_km` is
    the horizontal scale of the Gaussian correlation.
    """
    space = Sphere().embed(places[:, :2]).T * EARTH_RADIUS_KM / length_km
    scaled = np.column_stack([space, np.log(places[:, 2]) / _CORRELATION_LNP])
    fields = np.empty((len(places), draws))
    for draw in range(draws):
        phases = scaled @ rng.standard_normal((4, _WAVES)) + rng.uniform(0, 2 * np.pi, _WAVES)
        fields[:, draw] = np.sqrt(2 / _WAVES) * np.cos(phases).sum(axis=1)
    return fields
