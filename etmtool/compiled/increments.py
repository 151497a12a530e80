"""Compiled `take_turns` and `follow`. `ensemble.increments` explains both kinds of step."""

import math

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import FLOAT, INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import (
    CACHE_LINE,
    WIDTH,
    Lanes,
    every,
    lane_sum,
    load,
    prefetch,
    store,
    workspace,
)
from etmtool.pairs import Pairs

_AHEAD = 6  # pairs, whose rows are fetched while the present one is used
_LEAST_CORRELATION = 0.001  # up to this, a corrected gain is zero


def take_turns(
    first: int,
    pairs: Pairs,
    rules: tuple[Floats, float, bool],
    *,
    steps: Floats,
    mean_steps: Floats,
    columns: Ints,
    signs: Floats,
) -> None:
    """Assimilate observations serially from `first` on, as `ensemble.increments.take_turns` does.

    `pairs` lists each one's earlier neighbours. The keywords are the fields of a `Record`, which
    are updated in place. `rules` are the `table`, `skip_threshold` and `is_denkf` of its `Rules`.
    """
    count, width = len(steps), mean_steps.shape[1]
    require_shapes(
        mean_steps=(mean_steps, (count, width)),
        columns=(columns, (count,)),
        signs=(signs, (count,)),
        turns=(signs[first : first + len(pairs.counts)], pairs.counts.shape),
    )
    counts, obs, weights = _checked(pairs, count)
    table, skip_threshold, is_denkf = rules
    turning = table, float(skip_threshold), int(is_denkf)
    gains = np.empty(counts.max(initial=0))
    noise = np.empty(width)
    record = steps, mean_steps, columns, signs
    _take_turns(first, counts, obs, weights, *record, gains, noise, *turning)


def follow(
    rows: Floats, pairs: Pairs, steps: Floats, mean_steps: Floats, columns: Ints, table: Floats
) -> Floats:
    """Apply a serial filter's recorded updates to `rows` in place, and return the mean increments.

    This is the compiled `ensemble.increments.follow`, which describes the arguments.
    """
    count, shifts = len(pairs.counts), np.zeros((*rows.shape[:2], columns.shape[1]))
    require_shapes(
        rows=(rows, (count, rows.shape[1], steps.shape[1])),
        mean_steps=(mean_steps, (len(steps), max(mean_steps.shape[1], columns.max(initial=0) + 1))),
        columns=(columns, (count, columns.shape[1])),
    )
    lists = _checked(pairs, len(steps))
    if rows.shape[1] < WIDTH or columns.shape[1] > 1 or table.size:
        gains = np.empty(pairs.counts.max(initial=0))
        _follow(*lists, steps, mean_steps, columns, rows, shifts, gains, table)
        return shifts
    # Many rows share their observations, as those of T do, and so go one to a lane.
    (_, n, k), groups = rows.shape, -(-rows.shape[1] // WIDTH)
    padded = np.zeros((count, groups * WIDTH, k + 1))
    padded[:, :n, :k] = rows
    lanes = workspace(count, groups, k + 1)
    lanes[...] = padded.reshape(count, groups, WIDTH, k + 1).mT
    _follow_in_lanes(*lists, steps, mean_steps, columns, lanes)
    padded = lanes.mT.reshape(padded.shape)
    rows[...] = padded[:, :n, :k]
    return padded[:, :n, k:]


def _checked(pairs: Pairs, observations: int) -> tuple[Ints, Ints, Floats]:
    total = (int(pairs.counts.sum()),)
    require_shapes(obs=(pairs.obs, total), weights=(pairs.weights, total))
    if pairs.obs.max(initial=-1) >= observations:
        raise ValueError(f"a kernel needs pairs among {observations} observations")
    return pairs.counts, pairs.obs, pairs.weights


@step
def _dot(a: Floats, b: Floats) -> float:
    even, odd, whole = every(0.0), every(0.0), len(a) // (2 * WIDTH)
    for i in range(whole):
        even = even + load(a, 2 * i) * load(b, 2 * i)
        odd = odd + load(a, 2 * i + 1) * load(b, 2 * i + 1)
    rest = 0.0
    for i in range(whole * 2 * WIDTH, len(a)):
        rest += a[np.uintp(i)] * b[np.uintp(i)]
    return float(lane_sum(even + odd) + rest)


@step
def _gain(row: Floats, other: Floats, table: Floats) -> float:
    """Return the untapered gain, times `ensemble.increments.correction_factor` if it applies."""
    product, bins = _dot(row, other), table.shape[1] - 2
    if bins < 0:
        return product
    norms = math.sqrt(_dot(row, row) * _dot(other, other))
    if not abs(product) > _LEAST_CORRELATION * norms > 0:
        return 0.0
    correlation = max(-1.0, min(product / norms, 1.0))
    place = (correlation + 1) * bins / 2 + 0.5
    below = max(0, min(int(place), bins))
    start, end = max(float(below), 0.5), min(below + 1.0, bins + 0.5)
    share = (place - start) / (end - start)
    expected = table[0, below] + share * (table[0, below + 1] - table[0, below])
    alpha = table[1, below] + share * (table[1, below + 1] - table[1, below])
    return float(product * alpha * max(0.0, min(expected / correlation, 1.0)))


@step
def _lane_dots(rows: Floats, other: Floats) -> Lanes:
    """Return the dot product of `other` with the row in each SIMD lane.

    Four partial sums are kept, so that no addition waits for another.
    """
    a = b = c = d = every(0.0)
    whole = len(other) // 4 * 4
    for i in range(0, whole, 4):
        a = a + load(rows, i) * every(other[i])
        b = b + load(rows, i + 1) * every(other[i + 1])
        c = c + load(rows, i + 2) * every(other[i + 2])
        d = d + load(rows, i + 3) * every(other[i + 3])
    for i in range(whole, len(other)):
        a = a + load(rows, i) * every(other[i])
    return (a + b) + (c + d)


@step
def _subtract(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] -= factor * source[i]


@step
def _fetch(row: Floats) -> None:
    for i in range(0, len(row), CACHE_LINE):
        prefetch(row, i)


@step
def _take_two(row: Floats, u: Floats, v: Floats, weights: Floats, gains: Floats) -> None:
    """Update `row` by the step `u` and then by `v`, and fill in their two `gains`.

    The second gain is deduced from the row as it was, and so need not wait for the first update.
    """
    whole = len(row) // WIDTH
    row_u = row_v = u_v = every(0.0)
    for i in range(whole):
        row_u = row_u + load(row, i) * load(u, i)
        row_v = row_v + load(row, i) * load(v, i)
        u_v = u_v + load(u, i) * load(v, i)
    along_u, along_v, overlap = lane_sum(row_u), lane_sum(row_v), lane_sum(u_v)
    for member in range(np.uintp(whole * WIDTH), np.uintp(len(row))):
        along_u += row[member] * u[member]
        along_v += row[member] * v[member]
        overlap += u[member] * v[member]
    gains[0] = first = weights[0] * along_u
    gains[1] = second = weights[1] * (along_v - first * overlap)
    for i in range(whole):
        store(row, i, load(row, i) - every(first) * load(u, i) - every(second) * load(v, i))
    for member in range(np.uintp(whole * WIDTH), np.uintp(len(row))):
        row[member] = row[member] - first * u[member] - second * v[member]


@step
def _pass_through(
    row: Floats, steps: Floats, obs: Ints, weights: Floats, table: Floats, gains: Floats
) -> None:
    """Update `row` by the `steps` of the observations `obs` in turn, and fill in their `gains`."""
    by_twos = 0 if table.size else len(obs) // 2 * 2  # a correction is not linear in the row
    for pair in range(0, by_twos, 2):
        if pair + _AHEAD < by_twos:
            _fetch(steps[obs[pair + _AHEAD]])
            _fetch(steps[obs[pair + _AHEAD + 1]])
        _take_two(row, steps[obs[pair]], steps[obs[pair + 1]], weights[pair:], gains[pair:])
    for pair in range(by_twos, len(obs)):
        if pair + _AHEAD < len(obs):
            _fetch(steps[obs[pair + _AHEAD]])
        gains[pair] = weights[pair] * _gain(row, steps[obs[pair]], table)
        _subtract(row, gains[pair], steps[obs[pair]])


@step
def _increment(mean_steps: Floats, column: int, obs: Ints, gains: Floats) -> float:
    """Return how far the observations `obs` move a row's mean, for one `column` of innovations."""
    total = 0.0
    for pair in range(len(obs)):
        total += gains[pair] * mean_steps[obs[pair], column]
    return total


@step
def _move_probes(
    innovations: Floats, mean_steps: Floats, columns: Ints, obs: Ints, gains: Floats, noise: Floats
) -> None:
    """Update all of an observation's `innovations` by the earlier `obs`.

    `noise` gets, for each probe, the squares of what its own observations add.
    """
    noise[:] = 0.0
    for pair in range(len(obs)):
        if pair + _AHEAD < len(obs):
            _fetch(mean_steps[obs[pair + _AHEAD], : 9 * CACHE_LINE])
            prefetch(columns, obs[pair + _AHEAD])
        moves, column = mean_steps[obs[pair]], columns[obs[pair]]
        _subtract(innovations, gains[pair], moves)
        noise[column] += (gains[pair] * moves[column]) ** 2


@kernel(
    *(INT, given(1, INT), given(1, INT), given(1)),
    *(filled(2), filled(2), filled(1, INT), given(1), filled(1), filled(1)),
    *(given(2), FLOAT, INT),
)
def _take_turns(
    first: int,
    counts: Ints,
    obs: Ints,
    weights: Floats,
    steps: Floats,
    mean_steps: Floats,
    columns: Ints,
    signs: Floats,
    gains: Floats,
    noise: Floats,
    table: Floats,
    skip_threshold: float,
    is_denkf: int,
) -> None:
    start, probes = 0, len(noise) - 1
    for turn in range(first, first + len(counts)):
        row, innovations, end = steps[turn], mean_steps[turn], start + counts[turn - first]
        earlier = obs[start:end]
        _pass_through(row, steps, earlier, weights[start:], table, gains)
        if not probes:
            innovations[0] -= _increment(mean_steps, 0, earlier, gains)
        else:
            begun = innovations[: turn + 1]  # the later probes have no holder yet
            _move_probes(begun, mean_steps, columns, earlier, gains, noise)
            column, least = turn + 1, math.inf
            for i in range(probes if turn >= probes else 0):
                tried = 1 + (turn + i) % probes
                if noise[tried] + innovations[tried] ** 2 < least or i == 0:
                    column, least = tried, noise[tried] + innovations[tried] ** 2
            columns[turn] = column
            innovations[column] += signs[turn]
        variance = 1 + _dot(row, row)
        if variance * skip_threshold <= 1:
            row[:] = 0.0
            innovations[:] = 0.0
        length = math.sqrt(variance + (variance if is_denkf else math.sqrt(variance)))
        for i in range(len(row)):
            row[i] /= length
        for i in range(len(innovations)):
            innovations[i] *= length / variance
        start = end


@kernel(
    *(given(1, INT), given(1, INT), given(1)),
    *(given(2), given(2), given(2, INT), filled(3), filled(3), filled(1), given(2)),
)
def _follow(
    counts: Ints,
    obs: Ints,
    weights: Floats,
    steps: Floats,
    mean_steps: Floats,
    columns: Ints,
    rows: Floats,
    shifts: Floats,
    gains: Floats,
    table: Floats,
) -> None:
    start = 0
    for analysis in range(len(counts)):
        own = obs[start : start + counts[analysis]]
        for i in range(rows.shape[1]):
            _pass_through(rows[analysis, i], steps, own, weights[start:], table, gains)
            for j in range(columns.shape[1]):
                shifts[analysis, i, j] = _increment(mean_steps, columns[analysis, j], own, gains)
        start += len(own)


@kernel(*(given(1, INT), given(1, INT), given(1)), given(2), given(2), given(2, INT), filled(4))
def _follow_in_lanes(
    counts: Ints,
    obs: Ints,
    weights: Floats,
    steps: Floats,
    mean_steps: Floats,
    columns: Ints,
    lanes: Floats,
) -> None:
    """Apply a serial filter's recorded updates to rows of perturbations, one in each SIMD lane.

    `lanes` (B, groups, k + 1, WIDTH) holds each row's k members, and then its mean's increment.
    Analysis b has the next `counts[b]` of `obs` and `weights`. An observation's update has a
    direction in `steps`, and moves the mean by its gain times `mean_steps[obs, columns[b, 0]]`.
    """
    start, k = 0, steps.shape[1]
    for analysis in range(len(counts)):
        for pair in range(start, start + counts[analysis]):
            if pair + _AHEAD < len(obs):
                _fetch(steps[obs[pair + _AHEAD]])
            own, shift = steps[obs[pair]], every(mean_steps[obs[pair], columns[analysis, 0]])
            for group in range(lanes.shape[1]):
                rows = lanes[analysis, group]
                gains = every(weights[pair]) * _lane_dots(rows, own)
                for member in range(k):
                    store(rows, member, load(rows, member) - gains * every(own[member]))
                store(rows, k, load(rows, k) + gains * shift)
        start += counts[analysis]
