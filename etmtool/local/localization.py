"""The weight between two places: a horizontal and a vertical taper, combined."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.local.geometry import (
    RADIANS_PER_UNIT,
    TABULATED_ARC_ERROR,
    Plane,
    for_ranking,
    latitudes,
    tabulated_arcs,
)
from etmtool.local.tapers import TAPERS, Taper

VERTICAL_UNITS = {"lnp": 1.0, "m": 1.0, "km": 1000.0, "Pa": 1.0, "hPa": 100.0}
GENERAL = -1  # in `Rules`, for an observation whose type has no rule of its own
_PAIRS_IN_CACHE = 2**14
_MARGIN = 1 + 1e-8
_ALL = slice(None)
_Share = tuple[Taper | None, Ints | slice]  # a taper, and the observations that take it


@bundle
class Rules:
    """For each observation, its index into a `Localization`'s lists by type, or GENERAL."""

    horizontal: Ints
    vertical: Ints
    limit: Ints  # into `nearest_locations`
    location: Ints  # equal for observations that count as one location

    def take(self, chosen: Array | slice) -> "Rules":
        return Rules(*(values[chosen] for values in vars(self).values()))


@bundle
class Places:
    """The horizontal positions and vertical levels of observations or of analysis centres."""

    points: Floats  # (D, n), as the geometry embeds them
    levels: Floats  # (n,) ln p, Pa or metres; NaN takes no vertical taper
    stretch: Floats | None = None  # (n,) a factor on the horizontal length, for observations
    inflation: Floats | None = None  # (n,) ρ of an analysis that is centred here, from a field
    rules: Rules | None = None  # of observations, if some types are localized in their own way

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
        rules = self.rules.take(chosen) if self.rules else None
        return Places(points, self.levels[chosen], stretch, inflation, rules)


@dataclass(frozen=True)
class Localization:
    geometry: Plane = field(default_factory=Plane)
    horizontal: Taper | None = None
    vertical: Taper | None = None
    is_radial: bool = False  # one taper of the combined distance, and not the product of two
    _: KW_ONLY
    # The observations' `Rules` choose among these.
    horizontal_by_type: tuple[Taper | None, ...] = ()
    vertical_by_type: tuple[Taper | None, ...] = ()
    nearest_locations: tuple[int, ...] = ()
    nearest_obs: int | None = None
    has_tabulated_arcs: bool = False
    are_bands_at_obs: bool = False  # a horizontal length is otherwise that of the analysis' place

    @property
    def reach(self) -> float:
        """The distance at which the general horizontal taper is zero, or inf without one.

        It is in radians on the sphere, and in the coordinates' unit on a plane.
        """
        return _support(self.horizontal, RADIANS_PER_UNIT)

    @property
    def vertical_reach(self) -> float:
        return _support(self.vertical, VERTICAL_UNITS)

    @property
    def is_product(self) -> bool:
        return bool(self.horizontal and self.vertical and not self.is_radial)

    @property
    def selects(self) -> bool:
        return bool(self.nearest_obs or self.nearest_locations)

    @property
    def has_plain_tapers(self) -> bool:
        """Whether a kind and a length in each direction say all about the weights."""
        tapers = [taper for taper in (self.horizontal, self.vertical) if taper]
        is_varied = any(taper.bands or taper.kind not in TAPERS for taper in tapers)
        return not (is_varied or self.horizontal_by_type or self.vertical_by_type or self.selects)

    @property
    def has_kernels(self) -> bool:
        """Whether the compiled search gives these weights."""
        return self.has_plain_tapers and not self.has_tabulated_arcs

    def in_reaches(self, places: Places) -> Floats:
        """Return the coordinates (axes, places) in units of the supports. The level comes last."""
        levels = np.nan_to_num(places.levels) / self.vertical_reach
        return np.vstack([places.points / self.reach, levels])

    def analysis_keys(self, places: Places) -> Floats:
        """Return all (keys, places) that the weights of analyses at these places depend on."""
        keys = [np.zeros(len(places))]
        if self.horizontal:
            keys += list(places.points)
        if self.vertical:
            keys.append(np.where(np.isnan(places.levels), np.inf, places.levels))
        return np.array(keys)

    def observation_keys(self, others: Places) -> Floats:
        """Return all (keys, others) that their weights depend on, unless there is a selection."""
        keys = list(self.analysis_keys(others))
        if self.horizontal and others.stretch is not None:
            keys.append(others.stretch)
        if self.horizontal and others.rules:
            keys.append(others.rules.horizontal)
        if self.vertical:
            keys.append(self._vertical_reaches(others))
        if self.vertical and others.rules:
            keys.append(others.rules.vertical)
        return np.array(keys)

    def widened(self, factor: float) -> "Localization":
        """Return the localization with every length multiplied by `factor`."""

        def longer(taper: Taper | None) -> Taper | None:
            return taper and replace(taper, length=factor * taper.length)

        return replace(
            self,
            horizontal=longer(self.horizontal),
            vertical=longer(self.vertical),
            horizontal_by_type=tuple(map(longer, self.horizontal_by_type)),
            vertical_by_type=tuple(map(longer, self.vertical_by_type)),
        )

    def weights(self, analysis_points: Places, others: Places) -> Floats:
        """Return the localization weights (centres, others).

        They are made a few rows at a time, so that the temporaries stay in the cache. Under a
        selection, `others` must hold all that `nearby` keeps.
        """
        weights = np.ones((len(analysis_points), len(others)))
        step = max(1, _PAIRS_IN_CACHE // max(1, len(others)))
        across, upward = self._horizontals(others), self._verticals(others)
        is_combined = np.full(len(others), self.is_radial)
        for taper, columns in across:
            is_combined[columns] &= taper is not None
        for start in range(0, len(analysis_points), step):
            rows = slice(start, start + step)
            centres = analysis_points.take(rows)
            horizontal, vertical = self.separations(centres, others)
            if self.is_radial and horizontal is not None and vertical is not None:
                horizontal = np.hypot(horizontal, vertical)
                vertical = None if is_combined.all() else vertical * ~is_combined
            for tapers, fractions in ((across, horizontal), (upward, vertical)):
                for taper, columns in tapers:
                    if taper and fractions is not None:
                        capped = np.minimum(fractions[:, columns], 2)
                        weights[rows, columns] *= taper.shape.weight(capped)
            if self.selects:
                weights[rows] *= self._selected(centres, others)
        return weights

    def separations(
        self, analysis_points: Places, others: Places
    ) -> tuple[Floats | None, Floats | None]:
        """Return horizontal and vertical distances (centres, others), in localization radii.

        A value of 1 is where the weight reaches zero. A direction that is not localized gives None.
        """
        horizontal = vertical = None
        if self.horizontal:
            measure = tabulated_arcs if self.has_tabulated_arcs else self.geometry.distances
            horizontal = measure(analysis_points.points, others.points)
            for taper, columns in self._horizontals(others):
                support = _support(taper, RADIANS_PER_UNIT)
                if self.are_bands_at_obs:
                    radii = support * _band_factors(taper, others, columns)
                else:
                    radii = support * _band_factors(taper, analysis_points, _ALL)[:, None]
                if others.stretch is not None:
                    radii = radii * others.stretch[columns]
                horizontal[:, columns] /= radii
        if self.vertical:
            vertical = _level_gaps(analysis_points, others)
            vertical /= self._vertical_reaches(others)
        return horizontal, vertical

    def reaches(self, others: Places) -> Floats:
        """Return the horizontal distance beyond which each of the `others` counts for nothing."""
        if self.selects:  # one that has no weight may still take the place of one that has
            longest = max(map(_longest, (self.horizontal, *self.horizontal_by_type)))
            reaches = np.full(len(others), longest if others.stretch is None else np.inf)
        else:
            reaches = np.ones(len(others)) if others.stretch is None else others.stretch.copy()
            for taper, columns in self._horizontals(others):
                reaches[columns] *= _longest(taper)
        return reaches + TABULATED_ARC_ERROR if self.has_tabulated_arcs else reaches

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
        if self.horizontal:
            spread = self.geometry.distances(middle.points, analysis_points.points).max()
            distances = self.geometry.distances(middle.points, others.points)[0]
            near &= distances <= (self.reaches(others) + spread) * _MARGIN
            radius = spread / self.reach
        if self.vertical and not self.selects:
            spread = _level_gaps(middle, analysis_points).max()
            distances = _level_gaps(middle, others)[0]
            near &= distances <= (self._vertical_reaches(others) + spread) * _MARGIN
            radius = max(radius, spread / self.vertical_reach)
        return near, radius

    def _horizontals(self, others: Places) -> list[_Share]:
        chosen = others.rules.horizontal if others.rules else None
        return _shares(self.horizontal, self.horizontal_by_type, chosen)

    def _verticals(self, others: Places) -> list[_Share]:
        chosen = others.rules.vertical if others.rules else None
        return _shares(self.vertical, self.vertical_by_type, chosen)

    def _vertical_reaches(self, others: Places) -> Floats:
        reaches = np.empty(len(others))
        for taper, columns in self._verticals(others):
            factors = _band_factors(taper, others, columns)
            reaches[columns] = _support(taper, VERTICAL_UNITS) * factors
        return reaches

    def _selected(self, analysis_points: Places, others: Places) -> Mask:
        """Mark the `others` that each centre keeps by their horizontal distance alone."""
        distances = self.geometry.distances(analysis_points.points, others.points)
        kept = _are_nearest(distances, self.nearest_obs or len(others))
        if rules := others.rules:
            for number, most in enumerate(self.nearest_locations):
                columns = np.flatnonzero(rules.limit == number)
                _, first, location = np.unique(
                    rules.location[columns], return_index=True, return_inverse=True
                )
                kept[:, columns] &= _are_nearest(distances[:, columns[first]], most)[:, location]
        return kept


def _support(taper: Taper | None, units: dict[str, float]) -> float:
    return taper.support * units.get(taper.unit, 1.0) if taper else np.inf


def _longest(taper: Taper | None) -> float:
    """Return a horizontal taper's support at the latitude where that is longest."""
    factor = max(taper.bands.values) if taper and taper.bands else 1
    return factor * _support(taper, RADIANS_PER_UNIT)


def _band_factors(taper: Taper | None, places: Places, chosen: Ints | slice) -> Floats:
    if taper is None or taper.bands is None:
        return np.ones(1)
    return taper.bands.at(np.degrees(latitudes(places.points[:, chosen])))


def _level_gaps(analysis_points: Places, others: Places) -> Floats:
    # fmax turns the NaN of a missing level into no separation.
    return np.asarray(np.fmax(np.abs(analysis_points.levels[:, None] - others.levels), 0))


def _shares(
    general: Taper | None, by_type: tuple[Taper | None, ...], chosen: Ints | None
) -> list[_Share]:
    if chosen is None or not by_type:
        return [(general, _ALL)]
    tapers = enumerate((general, *by_type), GENERAL)
    shares = [(taper, np.flatnonzero(chosen == number)) for number, taper in tapers]
    return [(taper, columns) for taper, columns in shares if len(columns)]


def _are_nearest(distances: Floats, most: int) -> Mask:
    """Mark the `most` least distances of each row. In a tie the first stays."""
    if most >= distances.shape[1]:
        return np.ones(distances.shape, bool)
    rounded = for_ranking(distances)
    last = np.partition(rounded, most - 1, axis=1)[:, most - 1, None]
    is_nearer, is_tied = rounded < last, rounded == last
    room = most - is_nearer.sum(axis=1, keepdims=True)
    return np.asarray(is_nearer | (is_tied & (is_tied.cumsum(axis=1) <= room)))
