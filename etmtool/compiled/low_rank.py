"""Measure and apply T = I − SSᵀ without forming it, with one analysis in each lane.

S has a column for each of p < k observations. As in `judging`, T is compared with a covariance that
comes from Z alone, so a wrong S fails as a wrong T would.
"""

import numpy as np
from numba.types import UniTuple

from etmtool.arrays import Floats
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.carriers import count_in_rows
from etmtool.compiled.lanes import WIDTH, Lanes, every, if_above, load, sqrt, store
from etmtool.compiled.matrices import (
    add_product,
    add_to_triangle,
    centre_rows,
    clear,
    entry,
    hand_out,
    invert_negated,
    pack_whole,
    padded,
    put,
    room,
    squares_of_product,
    symmetric_squares,
    transpose,
    unpack_whole,
)


def measure_low_rank(z: Floats, mixing: Floats, state: Floats) -> tuple[Floats, ...]:
    """Measure the transform T = I − SSᵀ without forming it, where S = `z`ᵀ `mixing` (B, p, p).

    `z` (B, p, k) holds scaled perturbations. Returns T's diagonal (B, k), the norm (B,) of its
    other entries, its row sums less 1 (B, k), the relative error (B,) of its analysis covariance,
    (Σa²)²/Σa⁴ for each row a of `z` and of `z` T (2, B, p), and `state` (B, r, k) times T.
    """
    (count, p, k), r = z.shape, state.shape[1]
    if p >= k:
        raise ValueError(f"{p} observations are no low rank for {k} members")
    require_shapes(mixing=(mixing, (count, p, p)), state=(state, (count, r, k)))
    operands = np.ascontiguousarray(z), np.ascontiguousarray(mixing), np.ascontiguousarray(state)
    half, extra = p + p % 2, r + r % 2  # products make two rows at a time
    wide = room(2 * half + extra, k), room(2 * half, k), room(half + extra, k), room(3, k)
    tall = room(padded(k), half), room(padded(k), half + extra)
    small = room(half, half), room(half, half), room(half, half + extra)
    by_member, norms = np.empty((2, count, k)), np.empty((count, 2))
    counts, products = np.empty((2, count, p)), np.empty(state.shape)
    _measure(*operands, wide, tall, small, by_member, norms, counts, products)
    return by_member[0], norms[:, 0], by_member[1], norms[:, 1], counts, products


@step
def _measure_entries(factor: Floats, inner: Floats, p: int, k: int, vectors: Floats) -> Lanes:
    """Return the off-diagonal norm of the transform I − SSᵀ, from `factor` = S and `inner` = SᵀS.

    The diagonal goes to the first of the `vectors`, and the rows' sums less 1 to the second.
    """
    clear(vectors)
    for member in range(k):
        for i in range(p):
            put(vectors, 2, i, entry(vectors, 2, i) + entry(factor, member, i))
    squares = symmetric_squares(inner, p)
    for member in range(k):
        deficit = shift = every(0.0)
        for i in range(p):
            value = entry(factor, member, i)
            deficit, shift = deficit + value * value, shift + value * entry(vectors, 2, i)
        put(vectors, 0, member, every(1.0) - deficit)
        put(vectors, 1, member, every(0.0) - shift)
        squares = squares - deficit * deficit
    return sqrt(if_above(squares, every(0.0), squares, every(0.0)))


@step
def _negate(matrix: Floats) -> None:
    for place in range(matrix.shape[0] * matrix.shape[1]):
        store(matrix, place, every(0.0) - load(matrix, place))


@step
def _invert_outer(turned_rows: Floats, p: int, k: int, inverse: Floats, column: Floats) -> None:
    """Fill `inverse` with (I + ZZᵀ)⁻¹ (p, p), where `turned_rows` (k, p) holds Zᵀ.

    Z is the scaled perturbations of p observations and k members. `column` is scratch space.
    """
    clear(inverse)
    add_product(turned_rows[:k], turned_rows, inverse, True)
    add_to_triangle(inverse, p, every(0.0), 1.0)
    invert_negated(inverse, p, column)
    _negate(inverse)
    for i in range(p):
        for j in range(i):
            put(inverse, j, i, entry(inverse, i, j))


@kernel(
    *(given(3), given(3), given(3)),
    *(UniTuple(filled(3), 4), UniTuple(filled(3), 2), UniTuple(filled(3), 3)),
    *(filled(3), filled(2), filled(3), filled(3)),
)
def _measure(
    z: Floats,
    mixing: Floats,
    state: Floats,
    wide: tuple[Floats, ...],
    tall: tuple[Floats, ...],
    small: tuple[Floats, ...],
    by_member: Floats,
    norms: Floats,
    counts: Floats,
    products: Floats,
) -> None:
    stacked, weighted, after, vectors = wide  # `stacked` is Sᵀ above Z above the state
    factor, turned_rows = tall
    inner, inverse, overlap = small
    p, k, half = z.shape[1], z.shape[2], len(inner)
    turned_factor, rows = stacked[:half], stacked[half:]
    for first in range(0, len(z), WIDTH):
        pack_whole(z, first, rows)
        pack_whole(state, first, rows[half:])
        for matrix in (turned_factor, weighted, inner, overlap):
            clear(matrix)
        pack_whole(mixing, first, inner)
        add_product(inner[:p], rows, turned_factor, False)
        transpose(turned_factor, factor)
        transpose(rows, turned_rows)
        clear(inner)
        add_product(factor[:k], factor, inner, False)
        off_diagonal = _measure_entries(factor, inner, p, k, vectors)
        hand_out(vectors[0], first, by_member[0])
        hand_out(vectors[1], first, by_member[1])

        # A row a becomes a − (aS)Sᵀ.
        add_product(factor[:k], turned_rows, overlap, False)
        _negate(overlap)
        for place in range(after.shape[0] * after.shape[1]):
            store(after, place, load(rows, place))
        add_product(overlap[:p], turned_factor, after, False)
        unpack_whole(after[half:], first, products)
        for side, matrix in enumerate((rows, after)):
            count_in_rows(matrix, p, vectors[0])
            hand_out(vectors[0], first, counts[side])

        # ΠTTᵀΠ = Π + ΠS(SᵀS − 2I)SᵀΠ, and by Woodbury's identity ΠP̃Π = Π − Zᵀ(I + ZZᵀ)⁻¹Z.
        add_to_triangle(inner, p, every(0.0), -2.0)
        centre_rows(turned_factor, p, k)
        add_product(inner[:p], turned_factor, weighted[:half], False)
        _invert_outer(turned_rows, p, k, inverse, vectors[0])
        add_product(inverse[:p], rows, weighted[half:], False)
        clear(vectors)
        error = squares_of_product(stacked[: 2 * half], weighted, vectors)
        # ΠP̃Π has the eigenvalues of that inverse, and is 1 in the other centred directions.
        size = symmetric_squares(inverse, p) + every(k - 1 - p)
        put(vectors, 0, 0, off_diagonal)
        put(vectors, 0, 1, sqrt(error / size))
        hand_out(vectors[0], first, norms)
