"""The weight between two places: a horizontal and a vertical taper, combined."""

from dataclasses import dataclass, field, replace

import numpy as np

from etmtool.arrays import Array, Floats, Mask
from etmtool.local.geometry import RADIANS_PER_UNIT, Plane
from etmtool.local.tapers import Taper

VERTICAL_UNITS = {"lnp": 1.0, "m": 1.0, "km": 1000.0, "Pa": 1.0, "hPa": 100.0}
_PAIRS_IN_CACHE = 2**14


@dataclass(frozen=True)
class Places:
    """The horizontal positions and vertical levels of observations or of analysis centres."""

    points: Floats  # (D, n), as the geometry embeds them
    levels: Floats  # (n,) ln p, Pa or metres; NaN takes no vertical taper
    stretch: Floats | None = None  # (n,) a factor on the horizontal length, for observations
    inflation: Floats | None = None  # (n,) ρ of an analysis that is centred here, from a field

    @classmethod
    def on_line(cls, where: Array) -> "Places":
        return cls(where[None].astype(float), np.full(len(where), np.nan))

    def __len__(self) -> int:
        return len(self.levels)

    def take(self, chosen: Array | slice) -> "Places":
        points = (
            self.points[:, chosen]
            if isinstance(chosen, slice)
            else self.points.take(chosen, axis=1)
        )
        stretch, inflation = (v if v is None else v[chosen] for v in (self.stretch, self.inflation))
        return Places(points, self.levels[chosen], stretch, inflation)


@dataclass(frozen=True)
class Localization:
    geometry: Plane = field(default_factory=Plane)
    horizontal: Taper | None = None
    vertical: Taper | None = None
    is_radial: bool = False  # one taper of the combined distance, and not the product of two

    @property
    def reach(self) -> float:
        """The horizontal distance at which weights reach zero, or inf without a horizontal taper.

        It is in radians on the sphere, and in the coordinates' unit on a plane.
        """
        if self.horizontal is None:
            return np.inf
        return self.horizontal.support * RADIANS_PER_UNIT.get(self.horizontal.unit, 1.0)

    @property
    def vertical_reach(self) -> float:
        if self.vertical is None:
            return np.inf
        return self.vertical.support * VERTICAL_UNITS[self.vertical.unit]

    def weights(self, analysis_points: Places, others: Places) -> Floats:
        """Return the localization weights (centres, others).

        They are made a few rows at a time, so that the temporaries stay in the cache.
        """
        weights = np.ones((len(analysis_points), len(others)))
        step = max(1, _PAIRS_IN_CACHE // max(1, len(others)))
        for start in range(0, len(analysis_points), step):
            rows = slice(start, start + step)
            horizontal, vertical = self.separations(analysis_points.take(rows), others)
            if self.is_radial and horizontal is not None and vertical is not None:
                horizontal, vertical = np.hypot(horizontal, vertical), None
            for taper, fraction in ((self.horizontal, horizontal), (self.vertical, vertical)):
                if taper and fraction is not None:
                    weights[rows] *= taper.shape.weight(np.minimum(fraction, 2, out=fraction))
        return weights

    def separations(
        self, analysis_points: Places, others: Places
    ) -> tuple[Floats | None, Floats | None]:
        """Return horizontal and vertical distances (centres, others), in localization radii.

        A value of 1 is where the weight reaches zero. A direction that is not localized gives None.
        """
        horizontal = vertical = None
        if self.horizontal:
            horizontal = self.geometry.distances(analysis_points.points, others.points)
            horizontal /= self.reach if others.stretch is None else self.reach * others.stretch
        if self.vertical:
            # fmax turns the NaN of a missing level into no separation.
            vertical = np.fmax(np.abs(analysis_points.levels[:, None] - others.levels), 0)
            vertical /= self.vertical_reach
        return horizontal, vertical

    def nearby(self, analysis_points: Places, others: Places) -> tuple[Mask, float]:
        """Return a mask of the `others` that may reach any centre, and the centres' extent.

        The extent is their largest distance from their middle, over the localization radius.
        """
        levels = analysis_points.levels
        middle = Places(
            self.geometry.middle(analysis_points.points),
            np.array([(levels.min() + levels.max()) / 2]),
        )
        near, radius = np.ones(len(others), bool), 0.0
        spreads = self.separations(middle, replace(analysis_points, stretch=None))
        stretches = (1 if others.stretch is None else others.stretch, 1)
        for spread, distance, stretch in zip(
            spreads, self.separations(middle, others), stretches, strict=True
        ):
            if spread is not None and distance is not None:
                near &= distance[0] <= (1 + spread.max() / stretch) * (1 + 1e-8)
                radius = max(radius, spread.max())
        return near, radius
