"""The compiled path's search: the observations of each analysis, as lists."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.compiled import tapers
from etmtool.compiled.neighbours import Reach, neighbours
from etmtool.ensemble.stack import Stack
from etmtool.local.geometry import Sphere
from etmtool.local.listed import listed_stacks
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.tapers import Taper
from etmtool.pairs import Pairs


def compiled_stacks(
    localization: Localization,
    analysis_points: Places,
    observations: Observations,
    candidates: Ints | None,
    most: int | None,
    reached: Mask,
    matrices_held: int,
) -> Iterator[tuple[Ints, Stack]]:
    """Find each centre's observations with Numba, and yield (centre indices, batch of analyses).

    Only the `candidates` are searched, if given. Each analysis keeps the `most` nearest
    observations of each type, if given. Used observations are marked in `reached`.
    `matrices_held` is that of `Problem`.
    """
    places = observations.places
    assert places is not None
    found = _search(
        localization, analysis_points, places, observations.types, candidates, most, reached
    )
    for first, counts, obs, weights, sums in found:
        for rows, stack in listed_stacks(observations, counts, obs, weights, sums, matrices_held):
            yield first + rows, stack


def compiled_pairs(
    localization: Localization,
    analysis_points: Places,
    others: Places,
    candidates: Ints | None = None,
    ranges: Ints | None = None,
) -> Iterator[tuple[int, Pairs]]:
    """List the `others` that reach each centre, as (first centre, lists) for a few at a time.

    If given, `ranges` (centres, 2) are the slices of `candidates` that are searched.
    """
    reached, types = np.zeros(len(others), bool), np.zeros(0, np.int32)
    found = _search(localization, analysis_points, others, types, candidates, None, reached, ranges)
    for first, counts, obs, weights, _ in found:
        yield first, Pairs(counts, obs[: counts.sum()], weights[: counts.sum()])


def _search(
    localization: Localization,
    analysis_points: Places,
    places: Places,
    types: Array,
    candidates: Ints | None,
    most: int | None,
    reached: Mask,
    ranges: Ints | None = None,
) -> Iterator[tuple[int, Ints, Ints, Floats, Floats]]:
    geometry, both = localization.geometry, localization.horizontal and localization.vertical
    # Without a horizontal taper a position may be missing, and must not count.
    axes = len(places.points) if localization.horizontal else 0
    reach = Reach(
        horizontal=_shape(localization.horizontal),
        support=float(localization.reach),
        vertical=_shape(localization.vertical),
        vertical_support=float(localization.vertical_reach),
        is_radial=bool(localization.is_radial and both),
        along_arc=axes > 0 and isinstance(geometry, Sphere) and not geometry.by_chord,
        most=most or 0,
    )
    period = np.full(len(places.points), np.inf)
    period[: len(geometry.period)] = [length or np.inf for length in geometry.period]
    stretch = np.zeros(0) if places.stretch is None else places.stretch
    here, there = (_arrays(each, axes) for each in (analysis_points, places))
    return neighbours(
        reach, period[:axes], here, there, stretch, types, candidates, reached, ranges
    )


def _shape(taper: Taper | None) -> int:
    return tapers.SHAPES[taper.kind] if taper else tapers.NONE


def _arrays(places: Places, axes: int) -> tuple[Floats, Floats]:
    return np.ascontiguousarray(places.points[:axes]), np.ascontiguousarray(places.levels)
