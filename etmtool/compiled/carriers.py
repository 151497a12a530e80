"""Count how many members carry the spread at each observation, before and after a transform.

For a row a the count is (Σa²)²/Σa⁴ (see docs/theory.md), which no localization weight changes. Each
lane holds one observation. Analyses list their observations as `products` describes.
"""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import (
    CACHE_LINE,
    WIDTH,
    Lanes,
    every,
    load,
    load_block,
    plus_outer,
    prefetch,
    store,
    workspace,
)

_TOGETHER = 2  # vectors of observations; the sums of a third would not fit in the registers


def carriers(rows: Floats, obs: Ints, starts: Ints, counts: Ints, transforms: Floats) -> Floats:
    """Count the members that carry the spread at each observation, before and after `transforms`.

    For perturbations a the count is (Σa²)²/Σa⁴. Analysis b uses the perturbations
    `rows[obs[starts[b]:][:counts[b]]]`. The result is (2, analyses, largest of `counts`), padded
    with infinity.
    """
    k = rows.shape[1]
    require_shapes(T=(transforms, (len(starts), k, k)), counts=(counts, starts.shape))
    found, bands = np.full((2, len(starts), counts.max(initial=0)), np.inf), -(-k // WIDTH)
    panel, counted = (workspace(n, _TOGETHER).reshape(n, _TOGETHER * WIDTH) for n in (k, 2))
    rooms = workspace(bands, k), panel, counted, workspace(WIDTH)
    _carriers(rows, obs, starts, counts, np.ascontiguousarray(transforms), *rooms, found)
    return found


@step
def _plus_powers(sums: tuple[Lanes, Lanes], block: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    """Add the squares and the fourth powers of the SIMD vectors in `block` to the two `sums`."""
    second, fourth = sums
    for values in block:
        square = values * values
        second, fourth = second + square, fourth + square * square
    return second, fourth


@step
def _count(sums: tuple[Lanes, Lanes]) -> Lanes:
    return sums[0] * sums[0] / sums[1]


@step
def count_in_rows(matrix: Floats, rows: int, counts: Floats) -> None:
    """Fill `counts` with how many members carry the spread in each of the first `rows` rows.

    For a row a of perturbations that is (Σa²)²/Σa⁴. Each SIMD lane holds its own `matrix`.
    """
    for row in range(rows):
        sums = every(0.0), every(0.0)
        for member in range(0, matrix.shape[1], WIDTH):
            sums = _plus_powers(sums, load_block(matrix[row], member, 1))
        store(counts, row, _count(sums))


@step
def _count_panel(panel: Floats, columns: Floats, zeros: Floats, counted: Floats) -> None:
    """Fill `counted` with (Σa²)²/Σa⁴ for perturbations a, before and after a transform.

    That is how many members carry the spread. `panel` holds the a of a few observations, one in
    each SIMD lane. `columns` holds the transform in bands of `WIDTH` columns, and `zeros` starts
    the sums.
    """
    k, nothing = len(panel), (every(0.0), every(0.0))
    first = second = nothing
    for member in range(k):
        first = _plus_powers(first, (load(panel, member * _TOGETHER),))
        second = _plus_powers(second, (load(panel, member * _TOGETHER + 1),))
    store(counted, 0, _count(first))
    store(counted, 1, _count(second))
    first = second = nothing
    for band in range(len(columns)):
        a = b = load_block(zeros, 0, 1)
        for member in range(k):
            row, start = band * k + member, member * _TOGETHER
            a = plus_outer(a, columns, row, load(panel, start))
            b = plus_outer(b, columns, row, load(panel, start + 1))
        first, second = _plus_powers(first, a), _plus_powers(second, b)
    store(counted, _TOGETHER, _count(first))
    store(counted, _TOGETHER + 1, _count(second))


@kernel(
    *(given(2), given(1, INT), given(1, INT), given(1, INT), given(3)),
    *(filled(3), filled(2), filled(2), filled(2), filled(3)),
)
def _carriers(
    rows: Floats,
    obs: Ints,
    starts: Ints,
    counts: Ints,
    transforms: Floats,
    columns: Floats,
    panel: Floats,
    counted: Floats,
    zeros: Floats,
    found: Floats,
) -> None:
    k, size = rows.shape[1], _TOGETHER * WIDTH
    for analysis in range(len(starts)):
        listed = obs[starts[analysis] : starts[analysis] + counts[analysis]]
        for column in range(k):
            band, lane = columns[column // WIDTH], np.uintp(column % WIDTH)
            for member in range(k):
                band[member, lane] = transforms[analysis, member, column]
        for first in range(0, len(listed), size):
            length = min(size, len(listed) - first)
            for place in range(length):
                source = rows[np.uintp(listed[first + place])]
                coming = listed[min(first + place + size, len(listed) - 1)] * k
                for member in range(0, k + CACHE_LINE - 1, CACHE_LINE):
                    prefetch(rows, coming + min(member, k - 1))
                for member in range(k):
                    panel[member, place] = source[member]
            _count_panel(panel, columns, zeros, counted)
            for side in range(2):
                for place in range(length):
                    found[side, analysis, first + place] = counted[side, place]
