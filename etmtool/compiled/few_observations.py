"""Products for analyses that each list p < k observations, without first gathering each one's Z.

Analysis b has p entries of `obs` and of the localization `weights`, from `starts[b]`.
"""

import math

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import INT
from etmtool.compiled.building import filled, given, kernel, require_shapes
from etmtool.compiled.lanes import WIDTH, every, load, load_block, plus_outer, store, workspace

_LISTS = given(1, INT), given(1), given(1, INT)


def picked_outers(covariance: Floats, obs: Ints, weights: Floats, starts: Ints, p: int) -> Floats:
    """Return each analysis' ZZᵀ (B, p, p), from the untapered `covariance` of all observations."""
    require_shapes(weights=(weights, obs.shape))
    outer = np.empty((len(starts), p, p))
    _pick(covariance, obs, weights, starts, np.empty(p), outer)
    return outer


def member_squares(
    rows: Floats, obs: Ints, weights: Floats, starts: Ints, left: Floats, factors: Floats
) -> Floats:
    """Return the diagonal (B, k) of ZᵀU diag(`factors`) UᵀZ, where U is `left` (B, p, p).

    Z has the observations' untapered `rows` (m, k), times the roots of their weights. The `factors`
    (B, p) must not be negative.
    """
    (count, p), k = factors.shape, rows.shape[1]
    require_shapes(weights=(weights, obs.shape), starts=(starts, (count,)))
    require_shapes(left=(left, (count, p, p)))
    across, modes = 2 * -(-k // (2 * WIDTH)), -(-p // WIDTH)
    z, mixing, totals = (
        workspace(height, width).reshape(height, width * WIDTH)
        for height, width in ((p, across), (p, modes), (2, across))
    )
    squares = np.empty((count, k))
    operands = np.ascontiguousarray(left), np.ascontiguousarray(np.sqrt(factors))
    _square(rows, obs, weights, starts, *operands, z, mixing, totals, squares)
    return squares


@kernel(given(2), *_LISTS, filled(1), filled(3))
def _pick(
    covariance: Floats, obs: Ints, weights: Floats, starts: Ints, roots: Floats, outer: Floats
) -> None:
    for analysis in range(len(starts)):
        own, matrix = obs[starts[analysis] :], outer[analysis]
        for i in range(len(roots)):
            roots[i] = math.sqrt(weights[np.uintp(starts[analysis] + i)])
        for i in range(len(roots)):
            row, root = covariance[np.uintp(own[i])], roots[i]
            for j in range(len(roots)):
                matrix[i, j] = root * roots[j] * row[np.uintp(own[j])]


@kernel(given(2), *_LISTS, given(3), given(2), *(filled(2),) * 4)
def _square(
    rows: Floats,
    obs: Ints,
    weights: Floats,
    starts: Ints,
    left: Floats,
    scales: Floats,
    z: Floats,
    mixing: Floats,
    totals: Floats,
    squares: Floats,
) -> None:
    p, k = left.shape[1], rows.shape[1]
    across, modes = z.shape[1] // WIDTH, mixing.shape[1] // WIDTH
    for analysis in range(len(starts)):
        for i in range(p):
            pair = np.uintp(starts[analysis] + i)
            source, root = np.uintp(obs[pair]), math.sqrt(weights[pair])
            for member in range(k):
                z[i, member] = rows[source, member]
            for mode in range(p):
                mixing[i, mode] = root * left[analysis, i, mode] * scales[analysis, mode]
        # Two vectors of members at once, so that no addition waits for the one before it.
        for members in range(0, across, 2):
            low_total = high_total = every(0.0)
            for some in range(modes):
                low = high = load_block(totals, across, 0)  # the second row stays zero
                for i in range(p):
                    low = plus_outer(low, mixing, i * modes + some, load(z, i * across + members))
                    high = plus_outer(
                        high, mixing, i * modes + some, load(z, i * across + members + 1)
                    )
                for lane in range(WIDTH):
                    low_total = low_total + low[lane] * low[lane]
                    high_total = high_total + high[lane] * high[lane]
            store(totals, members, low_total)
            store(totals, members + 1, high_total)
        for member in range(k):
            squares[analysis, member] = totals[0, member]
