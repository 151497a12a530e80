"""A value that varies with latitude. The help reads this module, so NumPy is imported late."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

from etmtool.errors import UsageError
from etmtool.numerals import to_float

if TYPE_CHECKING:
    from etmtool.arrays import Floats


@dataclass(frozen=True)
class Bands:
    """`tropics` up to `inner` degrees from the equator, `south` or `north` beyond `outer`.

    The value is linear in latitude between those.

    >>> Bands(4, 1, 2).at([-60, 0, 25]).tolist()
    [4.0, 1.0, 1.5]
    """

    south: float
    tropics: float
    north: float
    inner: float = 20.0
    outer: float = 30.0

    @property
    def values(self) -> tuple[float, float, float]:
        return self.south, self.tropics, self.north

    def at(self, latitudes: Floats) -> Floats:
        import numpy as np

        edges = [-self.outer, -self.inner, self.inner, self.outer]
        values = [self.south, self.tropics, self.tropics, self.north]
        return np.asarray(np.interp(latitudes, edges, values))

    def __str__(self) -> str:
        return ",".join(f"{value:.15g}" for value in astuple(self))


def parse_bands(text: str, low: float, high: float) -> Bands:
    """Parse SOUTH,TROPICS,NORTH[,INNER,OUTER], whose three values lie from `low` to `high`."""
    try:
        bands = Bands(*map(to_float, text.split(",")))
    except (TypeError, ValueError):
        raise UsageError(f"{text[:60]!r} is not SOUTH,TROPICS,NORTH[,INNER,OUTER]") from None
    if not all(low <= value <= high for value in bands.values):
        raise UsageError(f"the bands {text!r} need values from {low:g} to {high:g}")
    if not 0 <= bands.inner <= bands.outer <= 180:
        raise UsageError(f"the bands {text!r} need ascending latitudes from 0")
    return bands
