"""List the observations that reach each of some places, without making analyses of them."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from etmtool.arrays import Ints
from etmtool.local.localization import Localization, Places
from etmtool.local.tiles import PATCH, Limits, split
from etmtool.pairs import Pairs

_COMPILED_GROUP = Limits(analysis_points=4096, pairs=4_000_000, pairs_if_wide=500_000)
# Narrower groups would list each candidate too many times.
_WIDE_GROUP = Limits(sys.maxsize, pairs=sys.maxsize, pairs_if_wide=500_000, wide_from=2)
# With NumPy a run of turns searches all observations, so few runs keep the time linear.
_MOST_RUNS, _SHORTEST_RUN = 32, 1024


def pairs_between(
    localization: Localization, analysis_points: Places, others: Places, is_compiled: bool
) -> Pairs:
    """List, for each centre, the `others` that reach it and their weights."""
    is_compiled = is_compiled and localization.has_kernels
    order, parts = [np.zeros(0, np.intp)], []
    for rows, candidates in split(
        localization, analysis_points, others, _COMPILED_GROUP if is_compiled else PATCH
    ):
        pairs = unsplit_pairs(
            localization, analysis_points.take(rows), others.take(candidates), is_compiled
        )
        order.append(rows)
        parts.append(replace(pairs, obs=candidates[pairs.obs]))
    return Pairs.joined(parts).take(np.argsort(np.concatenate(order)))


def unsplit_pairs(
    localization: Localization, analysis_points: Places, others: Places, is_compiled: bool
) -> Pairs:
    """List the pairs as `pairs_between` does, but by weighing every one."""
    if not (is_compiled and localization.has_kernels):
        return Pairs.of_matrix(localization.weights(analysis_points, others))
    from etmtool.local.listing import compiled_pairs

    parts = [pairs for _, pairs in compiled_pairs(localization, analysis_points, others)]
    return parts[0] if len(parts) == 1 else Pairs.joined(parts)


def earlier_pairs(
    localization: Localization, places: Places, is_compiled: bool
) -> Iterator[tuple[int, Pairs]]:
    """List, for each observation, the earlier ones within its localization radius.

    The lists are yielded for a range of observations at a time, as (first index, lists).
    """
    if is_compiled and localization.has_kernels:
        from etmtool.local.listing import compiled_pairs

        candidates, ranges = _earlier_candidates(localization, places)
        yield from compiled_pairs(localization, places, places, candidates, ranges)
        return
    size = max(_SHORTEST_RUN, -(-len(places) // _MOST_RUNS))
    for first in range(0, len(places), size):
        so_far = np.arange(min(first + size, len(places)))
        run = so_far[first:]
        pairs = pairs_between(localization, places.take(run), places.take(so_far), False)
        yield first, pairs.where(pairs.obs < np.repeat(run, pairs.counts))


def _earlier_candidates(localization: Localization, places: Places) -> tuple[Ints, Ints]:
    """Return indices of `places`, and for each place the slice of them that may reach it earlier.

    The slices are (places, 2). Those of a group of neighbours overlap.
    """
    ranges = np.empty((len(places), 2), np.intp)
    lists, listed = [np.zeros(0, np.intp)], 0
    for rows, candidates in split(localization, places, places, _WIDE_GROUP):
        ranges[rows, 0] = listed
        ranges[rows, 1] = listed + np.searchsorted(candidates, rows)
        lists.append(candidates)
        listed += len(candidates)
    return np.concatenate(lists), ranges
