"""Find the observations that reach each centre, and their localization weights."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.compiled import distances
from etmtool.compiled.arguments import FLAG, FLOAT, INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import WIDTH, every, lane_sum, load
from etmtool.compiled.tapers import NONE, apply_taper
from etmtool.compiled.thinning import keep_nearest

_CHUNK = 512  # candidates at a time, so that their distances stay in the first cache
_ROOM = 2**18  # pairs in one round of lists, few enough to be read from the cache
_SAME_PLACE = 1e-14  # as in `local.geometry.for_ranking`


class Reach(NamedTuple):
    """The localization settings for Numba: each taper's shape and support, and the metric."""

    horizontal: int
    support: float
    vertical: int
    vertical_support: float
    is_radial: bool
    along_arc: bool
    most: int  # observations kept of each type; 0 keeps all


def neighbours(
    reach: Reach,
    period: Floats,
    centres: tuple[Floats, Floats],
    others: tuple[Floats, Floats],
    stretch: Floats,
    types: Array,
    candidates: Ints | None,
    reached: Mask,
    ranges: Ints | None = None,
) -> Iterator[tuple[int, Ints, Ints, Floats, Floats]]:
    """Find the observations in each centre's localization radius, for a few centres at a time.

    Yields (first centre, counts, observations, weights, weight sums), with the lists end to end.
    `centres` and `others`, the observations, are (points, levels). Coordinates wrap at `period`.
    `stretch`, unless empty, scales each observation's horizontal radius. Only `candidates` are
    searched, or all if None. `ranges` (centres, 2) limit each centre to a slice of those. The
    observations that are found are marked in `reached`.
    """
    (points, levels), count = others, len(centres[1])
    require_shapes(
        centres=(centres[0], (len(period), count)),
        points=(points, (len(period), len(levels))),
        stretch=(stretch, levels.shape if len(stretch) else (0,)),
        types=(types, levels.shape if reach.most else types.shape),
        reached=(reached, levels.shape),
    )
    if candidates is not None:
        points, levels = points.take(candidates, axis=1), levels[candidates]
        stretch = stretch[candidates] if len(stretch) else stretch
    if ranges is None:
        ranges = np.tile([0, len(levels)], (count, 1))
    require_shapes(ranges=(ranges, (count, 2)))
    longest = np.diff(ranges).max(initial=0)
    most = reach.most * (reach.most < longest)
    reach = reach._replace(most=most)
    is_short = reach.support * stretch.max(initial=1) < distances.LONGEST_SHORT_CHORD
    codes = np.ascontiguousarray(types if most else (), np.int32)
    heaps = np.empty((codes.max(initial=0) + 1, most), np.intp)
    costs, sizes = np.empty(longest * bool(most), np.float32), np.empty(len(heaps), np.intp)
    numbers = np.zeros(0, np.intp) if candidates is None else candidates
    places = period, *centres, points, levels, stretch, numbers, ranges
    thinning = codes, costs, costs.view(np.int32), heaps, sizes
    work = np.empty((4, _CHUNK)), np.empty(_CHUNK, np.intp)
    room = min(count * longest, _ROOM + longest)
    counts, sums, done = np.zeros(count, np.intp), np.zeros(count), 0
    while done < count:
        first, obs, weights = done, np.empty(room, np.intp), np.empty(room)
        lists = counts, obs, weights, sums, reached
        arguments: tuple[Any, ...] = *places, *thinning, *work, first, *lists
        done = _search(reach, is_short, *arguments)
        # Yield a multiple of WIDTH centres, if the next run can take up the rest.
        done -= (done - first) % WIDTH if first + WIDTH < done < count else 0
        yield first, counts[first:done], obs, weights, sums[first:done]


@step
def _select(support: float, stretch: Floats, first: int, squares: Floats, near: Ints) -> int:
    """Keep the observations within the localization radius `support`, and return their count.

    `squares` has the squared straight distances of observations `first` on. Those kept move to its
    front, and their indices go to `near`. `stretch`, unless empty, scales each one's radius.
    """
    # Testing the chord loses none, since a chord is never longer than its arc.
    found, limit = np.uintp(0), (support * (1 + 1e-8)) ** 2
    for j in range(len(squares)):
        square = squares[j]
        squares[found], near[found] = square, first + j
        found += np.uintp(square <= (limit * stretch[first + j] ** 2 if len(stretch) else limit))
    return int(np.intp(found))


@step
def _weigh(
    reach: Reach, level: float, levels: Floats, stretch: Floats, near: Ints, work: Floats
) -> None:
    """Turn the horizontal distances in `work[0]` into localization weights in `work[2]`.

    They run from a centre at height `level` to the observations `near`, which index `levels` and
    the radius factors `stretch`. If a radial taper or thinning needs them, `work[3]` gets the
    squared three-dimensional distances, in units of the localization radii.
    """
    found = len(near)
    horizontal, vertical = work[0, :found], work[1, :found]
    weights, costs = work[2, :found], work[3, :found]
    for j in range(found):
        horizontal[j], vertical[j], weights[j] = horizontal[j] * (1 / reach.support), 0.0, 1.0
    for j in range(found if len(stretch) else 0):
        horizontal[j] /= stretch[near[j]]
    for j in range(found if reach.vertical != NONE else 0):
        gap = abs(levels[np.uintp(near[j])] - level) * (1 / reach.vertical_support)
        vertical[j] = gap if gap > 0 else 0.0  # a missing level is no separation
    for j in range(found if reach.is_radial or reach.most else 0):
        costs[j] = horizontal[j] ** 2 + vertical[j] ** 2
    for j in range(found if reach.is_radial else 0):
        horizontal[j] = math.sqrt(costs[j])
    apply_taper(reach.horizontal, horizontal, weights)
    apply_taper(NONE if reach.is_radial else reach.vertical, vertical, weights)


@step
def _total(values: Floats) -> float:
    partial, whole = every(0.0), len(values) // WIDTH
    for i in range(whole):
        partial = partial + load(values, i)
    total = lane_sum(partial)
    for i in range(whole * WIDTH, len(values)):
        total += values[i]
    return total


@kernel(
    *(Reach._make((INT, FLOAT, INT, FLOAT, FLAG, FLAG, INT)), FLAG),
    *(given(1), given(2), given(1), given(2), given(1), given(1)),
    *(given(1, INT), given(2, INT)),
    *(
        given(1, np.int32),
        filled(1, np.float32),
        given(1, np.int32),
        filled(2, INT),
        filled(1, INT),
    ),
    *(filled(2), filled(1, INT), INT),
    *(filled(1, INT), filled(1, INT), filled(1), filled(1), filled(1, FLAG)),
)
def _search(
    reach: Reach,
    is_short: bool,
    period: Floats,
    centres: Floats,
    centre_levels: Floats,
    points: Floats,
    levels: Floats,
    stretch: Floats,
    numbers: Ints,
    ranges: Ints,
    types: Array,
    costs: Floats,
    cost_bits: Array,
    heaps: Ints,
    sizes: Ints,
    work: Floats,
    near: Ints,
    done: int,
    counts: Ints,
    all_obs: Ints,
    all_weights: Floats,
    sums: Floats,
    reached: Mask,
) -> int:
    """List the observations in reach of each centre from `done` on, until the lists might overflow.

    The lists go end to end into `all_obs` and `all_weights`, with each centre's length in `counts`
    and total weight in `sums`. Returns the index of the first centre that is still to do.
    """
    listed = 0
    for analysis in range(done, len(counts)):
        begin, end = max(ranges[analysis, 0], 0), min(ranges[analysis, 1], len(levels))
        if listed + end - begin > len(all_obs):
            return analysis
        centre, obs, weights = centres[:, analysis], all_obs[listed:], all_weights[listed:]
        kept = np.uintp(0)
        for first in range(begin, end, _CHUNK):
            squares = work[0, : min(_CHUNK, end - first)]
            distances.square_distances(period, centre, points, first, squares)
            found = _select(reach.support, stretch, first, squares, near)
            if not reach.along_arc:
                distances.to_lengths(squares[:found])
            elif is_short:
                distances.to_short_arcs(squares[:found])
            else:
                distances.to_long_arcs(centre, points, near, squares[:found])
            _weigh(reach, centre_levels[analysis], levels, stretch, near[:found], work)
            for j in range(found):
                weight = work[2, j]
                obs[kept], weights[kept] = near[j], weight
                if reach.most:
                    costs[kept] = max(work[3, j], _SAME_PLACE)
                kept += np.uintp(weight > 0)
        count = int(np.intp(kept))
        for pair in range(count if len(numbers) else 0):
            obs[pair] = numbers[np.uintp(obs[pair])]
        if reach.most:
            count = keep_nearest(reach.most, types, obs[:count], weights, cost_bits, heaps, sizes)
        for pair in range(count):
            reached[np.uintp(obs[pair])] = True
        counts[analysis], sums[analysis], listed = count, _total(weights[:count]), listed + count
    return len(counts)
