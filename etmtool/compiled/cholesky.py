"""Solve (I + G)x = b by Cholesky factorization, with one analysis in each lane."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import WIDTH, every, load, sqrt, store, workspace
from etmtool.compiled.triangles import pack, room_for_triangle, row_start


def solve(grams: Floats, vectors: Floats) -> Floats:
    """Return (I + G)⁻¹b (B, k), for the `grams` G (B, k, k) and the `vectors` b (B, k)."""
    solved, (count, size) = np.empty(vectors.shape), vectors.shape
    require_shapes(G=(grams, (count, size, size)))
    operands = np.ascontiguousarray(grams), np.ascontiguousarray(vectors)
    _solve(*operands, room_for_triangle(size), workspace(size), solved)
    return solved


@step
def _substitute(factor: Floats, x: Floats, size: int) -> None:
    """Replace x by L⁻¹x, where L is the first `size` rows of the Cholesky `factor`.

    `factor` is a packed lower triangle, whose diagonal is stored as reciprocals.
    """
    for i in range(size):
        row, rest = row_start(i), load(x, i)
        for m in range(i):
            rest = rest - load(factor, row + m) * load(x, m)
        store(x, i, rest * load(factor, row + i))


@kernel(given(3), given(2), filled(2), filled(2), filled(2))
def _solve(grams: Floats, vectors: Floats, factor: Floats, x: Floats, solved: Floats) -> None:
    count, size = vectors.shape
    for first in range(0, count, WIDTH):
        pack(grams, first, factor)
        for i in range(size):
            row = factor[row_start(i) :]
            _substitute(factor, row, i)
            rest = load(row, i) + every(1.0)
            for m in range(i):
                rest = rest - load(row, m) * load(row, m)
            store(row, i, every(1.0) / sqrt(rest))
            for lane in range(WIDTH):
                x[i, lane] = vectors[min(first + lane, count - 1), i]
        _substitute(factor, x, size)
        for i in range(size - 1, -1, -1):
            start = row_start(i)
            known = load(x, i) * load(factor, start + i)
            store(x, i, known)
            for m in range(i):
                store(x, m, load(x, m) - load(factor, start + m) * known)
        for lane in range(min(WIDTH, count - first)):
            for i in range(size):
                solved[first + lane, i] = x[i, lane]
