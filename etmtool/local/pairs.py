"""List the observations that reach each of some places, without making analyses of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from etmtool.local.localization import Localization, Places
from etmtool.local.tiles import PATCH, Limits, split
from etmtool.pairs import Pairs

_COMPILED_GROUP = Limits(analysis_points=4096, pairs=4_000_000, pairs_if_wide=500_000)
# Each run of turns searches all observations, so a bounded number of runs keeps the time linear.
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

    return compiled_pairs(localization, analysis_points, others)


def earlier_pairs(
    localization: Localization, places: Places, is_compiled: bool
) -> Iterator[tuple[int, Pairs]]:
    """List, for each observation, the earlier ones within its localization radius.

    The lists are yielded for a range of observations at a time, as (first index, lists).
    """
    size = max(_SHORTEST_RUN, -(-len(places) // _MOST_RUNS))
    for first in range(0, len(places), size):
        so_far = np.arange(min(first + size, len(places)))
        run = so_far[first:]
        pairs = pairs_between(localization, places.take(run), places.take(so_far), is_compiled)
        yield first, pairs.where(pairs.obs < np.repeat(run, pairs.counts))
