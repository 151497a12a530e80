"""The roots that `ensemble.ensemble_size` finds for unlimited members, one analysis in a lane."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import FLOAT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import WIDTH, Lanes, any_above, every, if_above, load, store, workspace

# As on the NumPy path.
_NEARLY_ZERO = 1e-100
_MOST_STEPS = 100
_LAST_STEP = 1e-7


def unlimited_and_reach(gamma: Floats, directions: Ints, enough: float) -> tuple[Floats, Floats]:
    """Return the DFS with unlimited members, and the mean of 1/(γ + μ) where `enough` is drawn.

    `gamma` (B, r) has the descending eigenvalues. It is cut, or padded with zeros, to `directions`.
    """
    require_shapes(directions=(directions, (len(gamma),)))
    found, work = np.empty((2, len(gamma))), workspace(4, max(gamma.shape[1] + 1, 2))
    _predict(np.ascontiguousarray(gamma), directions.astype(float), enough, work, found)
    return found[0], found[1]


@step
def _sum_over(weights: Floats, gamma: Floats, ridge: Lanes) -> Lanes:
    total = every(0.0)
    for i in range(len(gamma)):
        total = total + load(weights, i) / (load(gamma, i) + ridge)
    return total


@step
def _root(weights: Floats, gamma: Floats, ridge: Lanes) -> Lanes:
    """Solve Σ `weights`/(`gamma` + μ) = 1 for μ by Newton's method, from a `ridge` below it."""
    zero, one = every(0.0), every(1.0)
    for _ in range(_MOST_STEPS):
        total = slope = zero
        for i in range(len(gamma)):
            inverse = one / (load(gamma, i) + ridge)
            term = load(weights, i) * inverse
            total, slope = total + term, slope + term * inverse
        change = if_above(total, one, total * (total - one) / slope, zero)
        ridge = ridge + change
        if not any_above(change, every(_LAST_STEP) * ridge):
            break
    return ridge


@kernel(given(2), given(1), FLOAT, filled(3), filled(2))
def _predict(
    values: Floats, directions: Floats, enough: float, work: Floats, found: Floats
) -> None:
    count, size = values.shape
    zero, one, least = every(0.0), every(1.0), every(_NEARLY_ZERO)
    gamma, weights, shares = work[0, : size + 1], work[1], work[2]  # the last γ is for all zeros
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            analysis = np.uintp(min(first + lane, count - 1))
            work[3, 0, lane] = directions[analysis]
            for i in range(size):
                gamma[i, lane] = values[analysis, i]
        span = load(work[3], 0)
        each, total = one / span, if_above(span, every(size), one - every(size) / span, zero)
        store(weights, size, total)
        # Partial sums, weakest direction first, give a start below the root.
        start = if_above(total, least, total, least)
        for i in range(size - 1, -1, -1):
            store(gamma, i, if_above(span, every(i), load(gamma, i), zero))
            store(weights, i, if_above(span, every(i), each, zero))
            total = total + load(weights, i)
            start = if_above(total - load(gamma, i), start, total - load(gamma, i), start)
        start = if_above(_sum_over(weights, gamma, least), every(1 + 1e-12), start, every(np.nan))
        ridge = _root(weights, gamma, start)
        unlimited = _sum_over(gamma, gamma, ridge)
        scale = one / (every(enough) * if_above(unlimited, zero, unlimited, one))
        for i in range(size + 1):
            store(shares, i, load(gamma, i) * scale)
        store(work[3], 0, unlimited)
        store(work[3], 1, _sum_over(weights, gamma, _root(shares, gamma, ridge)))
        for lane in range(min(WIDTH, count - first)):
            found[0, first + lane], found[1, first + lane] = work[3, 0, lane], work[3, 1, lane]
