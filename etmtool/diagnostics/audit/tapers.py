"""The tapers that the audit tries."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Ints
from etmtool.dumps.positions import Positions
from etmtool.local.geometry import EARTH_RADIUS_KM, RADIANS_PER_UNIT, Plane, Sphere
from etmtool.local.localization import VERTICAL_UNITS
from etmtool.local.tapers import TAPERS, Taper
from etmtool.scheme.scheme import Scheme

# One kind for each function, in the order of trial: those that need a longer length are rarer.
KINDS = sorted(
    (kind for kind, shape in TAPERS.items() if shape.same_as is None),
    key=lambda kind: (TAPERS[kind].is_stepped, TAPERS[kind].like_length > 1),
)
SMOOTH_KINDS = [kind for kind in KINDS if not TAPERS[kind].is_stepped]
STEPPED_KINDS = [kind for kind in KINDS if TAPERS[kind].is_stepped]


def as_kind(taper: Taper, kind: str) -> Taper:
    """Return the taper of that `kind` which is about as wide."""
    length = taper.length * TAPERS[kind].like_length / taper.shape.like_length
    return Taper(kind, length, taper.unit, bands=taper.bands)


def as_support(taper: Taper) -> Taper:
    """Return the same function as one of `KINDS`."""
    return as_kind(taper, kind) if (kind := taper.shape.same_as) else taper


def standard(taper: Taper) -> Taper:
    """Return the taper with Gaspari–Cohn given by its support, and a length on the sphere in km.

    >>> str(standard(Taper("gc-half-width", 500_000, "m")))
    'gc-support:1000km'
    """
    if taper.unit not in ("", "km"):
        length = taper.length * RADIANS_PER_UNIT[taper.unit] * EARTH_RADIUS_KM
        taper = replace(taper, length=length, unit="km")
    return as_support(taper)


def is_possible(scheme: Scheme) -> bool:
    kinds = {taper.kind for taper in (scheme.localize, scheme.localize_vertical) if taper}
    return scheme.combine == "product" or len(kinds) < 2


def horizontal_ladder(positions: Positions, sample: Ints) -> list[Taper]:
    """Return tapers whose supports double, from the gap between neighbours to beyond the domain."""
    if positions.horizontal is None:
        return []
    geometry = Sphere() if positions.on_sphere else Plane(positions.period)
    points = geometry.embed(positions.horizontal)
    gaps = [geometry.distances(points[:, [centre]], points) for centre in sample]
    nearest = [row[row > 0].min() for row in gaps if (row > 0).any()]
    if not nearest:
        return []
    widest, scale = float(np.nanmax(gaps)), EARTH_RADIUS_KM if positions.on_sphere else 1
    lengths = _doubling(max(2 * float(np.median(nearest)), widest / 2**14), 3 * widest)
    return [
        Taper("gc-support", scale * length, "km" if positions.on_sphere else "")
        for length in lengths
    ]


def vertical_ladder(positions: Positions, unit: str, kind: str) -> list[Taper]:
    """Return vertical tapers from long to short; none if there are no levels in this unit."""
    if not (depth := depth_in(positions, unit)):
        return []
    supports = _doubling(depth / 32, 4 * depth)[::-1]
    return [as_kind(Taper("gc-support", length, unit), kind) for length in supports]


def depth_in(positions: Positions, unit: str) -> float:
    """Return the range of the positions' levels in `unit`; 0 if they have none of that kind."""
    levels = positions.height if unit in ("m", "km") else positions.pressure
    if levels is None or not (levels := levels[np.isfinite(levels)]).size:
        return 0.0
    return float(np.ptp(np.log(levels) if unit == "lnp" else levels / VERTICAL_UNITS[unit]))


def _doubling(first: float, last: float) -> list[float]:
    return (first * 2.0 ** np.arange(max(1, np.ceil(np.log2(last / first) + 1e-9)))).tolist()
