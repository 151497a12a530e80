"""Distances from one centre to a run of observations, in loops simple enough to be vectorized."""

import math

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.building import step

# Up to this chord, twelve terms of the arcsine's series are exact to rounding.
LONGEST_SHORT_CHORD = 0.45
_ARCSINE = tuple(math.comb(2 * n, n) / 16**n / (2 * n + 1) for n in range(11, -1, -1))


@step
def square_distances(
    period: Floats, centre: Floats, points: Floats, first: int, squares: Floats
) -> None:
    """Fill `squares` with squared straight distances from `centre` to the `points` from `first` on.

    `points` is (dimensions, n). `period` has the length at which each coordinate wraps around, or
    infinity if it does not.
    """
    if len(period) == 3 and min(period[0], period[1], period[2]) == np.inf:  # as on the sphere
        x, y, z = points[0, first:], points[1, first:], points[2, first:]
        a, b, c = centre[0], centre[1], centre[2]
        for j in range(len(squares)):
            squares[j] = (x[j] - a) ** 2 + (y[j] - b) ** 2 + (z[j] - c) ** 2
        return
    for j in range(len(squares)):
        squares[j] = 0.0
    for axis in range(len(period)):
        along, here, length = points[axis, first:], centre[axis], period[axis]
        for j in range(len(squares)):
            gap = abs(along[j] - here)
            gap = length - gap if length - gap < gap else gap
            squares[j] += gap * gap


@step
def to_lengths(squares: Floats) -> None:
    for j in range(len(squares)):
        squares[j] = math.sqrt(squares[j])


@step
def to_short_arcs(squares: Floats) -> None:
    """Turn squared chords of the unit sphere into arcs, for chords up to `LONGEST_SHORT_CHORD`."""
    for j in range(len(squares)):
        series = 0.0
        for coefficient in _ARCSINE:
            series = series * squares[j] + coefficient
        squares[j] = math.sqrt(squares[j]) * series


@step
def to_long_arcs(centre: Floats, points: Floats, near: Ints, squares: Floats) -> None:
    """Turn squared chords of the unit sphere, to the points numbered `near`, into arcs.

    The chord from the antipode is used too, since near the antipode the arcsine would lose digits.
    """
    for j in range(len(squares)):
        opposite = 0.0
        for axis in range(3):
            opposite += (points[axis, np.uintp(near[j])] + centre[axis]) ** 2
        squares[j] = 2 * math.atan2(math.sqrt(squares[j]), math.sqrt(opposite))
