"""Measure and apply T = I − ZᵀAZ without forming it, with one analysis in each lane.

Z has a row for each of p < k observations, and O = ZZᵀ. As in `judging`, T is compared with a
covariance that owes nothing to the decomposition, so a wrong A fails as a wrong T would.
"""

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.compiled.arguments import FLAG
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.carriers import count_in_rows
from etmtool.compiled.lanes import (
    WIDTH,
    Lanes,
    every,
    if_above,
    load,
    sqrt,
    store,
    with_sign,
    workspace,
)
from etmtool.compiled.matrices import (
    add_product,
    add_to_triangle,
    clear,
    entry,
    hand_out,
    invert_negated,
    pack_whole,
    padded,
    put,
    room,
    symmetric_squares,
    transpose,
    unpack_whole,
)


def measure_low_rank(
    z: Floats, outer: Floats, mixing: Floats, state: Floats, counted: Ints
) -> tuple[Floats, ...]:
    """Measure the transform T = I − SSᵀ without forming it, where S = `z`ᵀ `mixing` (B, p, p).

    `z` (B, p, k) holds centred, scaled perturbations, and `outer` is `z` `z`ᵀ. Returns T's diagonal
    (B, k), the norm (B,) of its other entries, its row sums less 1 (B, k), the relative error (B,)
    of its analysis covariance, (Σa²)²/Σa⁴ for each row a of `z` and of `z` T in the analyses
    `counted` (2, n, p), and `state` (B, r, k) times T.
    """
    (count, p, k), r = z.shape, state.shape[1]
    if p >= k:
        raise ValueError(f"{p} observations are no low rank for {k} members")
    require_shapes(
        outer=(outer, (count, p, p)), mixing=(mixing, (count, p, p)), state=(state, (count, r, k))
    )
    z, outer, mixing, state = map(np.ascontiguousarray, (z, outer, mixing, state))
    is_counted = np.zeros(count, bool)
    is_counted[counted] = True
    half, extra = p + p % 2, r + r % 2  # products make two rows at a time
    wide = room(half + extra, k), room(half, k), room(half + extra, k), room(2, k)
    tall = room(padded(k), half + extra), room(half, half + extra)
    small = workspace(5, padded(p), padded(p))
    by_member, norms = np.empty((2, count, k)), np.empty((count, 2))
    counts, products = np.empty((2, count, p)), np.empty(state.shape)
    operands = z, outer, mixing, state, is_counted
    _measure(*operands, wide, tall, small, by_member, norms, counts, products)
    return by_member[0], norms[:, 0], by_member[1], norms[:, 1], counts[:, counted], products


@step
def _multiply(left: Floats, right: Floats, p: int, product: Floats) -> None:
    """Fill `product` with leftᵀ right, where all three have `p` rows."""
    clear(product)
    add_product(left[:p], right, product[: p + p % 2], False)


@step
def _trace_of_square(matrix: Floats, p: int) -> Lanes:
    trace = every(0.0)
    for i in range(p):
        total = every(0.0)
        for j in range(p):
            total = total + entry(matrix, i, j) * entry(matrix, j, i)
        trace = trace + total
    return trace


@step
def _measure_entries(rows: Floats, weighted: Floats, p: int, k: int, vectors: Floats) -> Lanes:
    """Return the sum of squares of the diagonal of ZᵀAZ, from `rows` = Z and `weighted` = AZ.

    T's diagonal goes to the first of the `vectors`, and its rows' sums less 1 to the second.
    """
    clear(vectors)
    for i in range(p):
        total = every(0.0)
        for member in range(k):
            total = total + entry(rows, i, member)
        for member in range(k):
            value = entry(weighted, i, member)
            put(vectors, 0, member, entry(vectors, 0, member) + value * entry(rows, i, member))
            put(vectors, 1, member, entry(vectors, 1, member) - value * total)
    squares = every(0.0)
    for member in range(k):
        deficit = entry(vectors, 0, member)
        put(vectors, 0, member, every(1.0) - deficit)
        squares = squares + deficit * deficit
    return squares


@step
def _root_error(small: Floats, p: int, k: int, column: Floats) -> Lanes:
    """Return ‖TTᵀ − P̃‖ / ‖ΠP̃Π‖, from the first three of `small`: O, A and OA.

    TTᵀ = I + Zᵀ(AOA − 2A)Z, and by Woodbury's identity P̃ = I − Zᵀ(I + O)⁻¹Z. So their difference is
    ZᵀEZ for a small matrix E, and its sum of squares is tr((EO)²). `column` is scratch space.
    """
    outer, middle, product, difference, spare = small[0], small[1], small[2], small[3], small[4]
    for place in range(len(outer) * len(outer)):
        store(spare, place, load(outer, place))
    add_to_triangle(spare, p, every(0.0), 1.0)
    invert_negated(spare, p, column)
    # ΠP̃Π has the eigenvalues of that inverse, and is 1 in the other centred directions.
    size = symmetric_squares(spare, p) + every(k - 1 - p)
    _multiply(middle, product, p, difference)
    for i in range(p):
        for j in range(p):
            rest = every(2.0) * entry(middle, i, j) + entry(spare, max(i, j), min(i, j))
            put(difference, i, j, entry(difference, i, j) - rest)
    _multiply(difference, outer, p, spare)
    return sqrt(with_sign(_trace_of_square(spare, p), size) / size)


@step
def _apply(rows: Floats, weighted: Floats, p: int, tall: tuple[Floats, ...], after: Floats) -> None:
    """Fill `after` with `rows` times T. The first `p` of them are Z, and `weighted` is AZ."""
    turned, overlap = tall
    transpose(rows, turned)
    clear(overlap)
    add_product(turned, turned, overlap, False)
    clear(after)
    add_product(overlap[:p], weighted, after, False)
    for place in range(after.shape[0] * after.shape[1]):
        store(after, place, load(rows, place) - load(after, place))


@kernel(
    *(given(3), given(3), given(3), given(3), given(1, FLAG)),
    *((filled(3),) * 4, (filled(3),) * 2, filled(4)),
    *(filled(3), filled(2), filled(3), filled(3)),
)
def _measure(
    z: Floats,
    outers: Floats,
    mixing: Floats,
    state: Floats,
    is_counted: Mask,
    wide: tuple[Floats, ...],
    tall: tuple[Floats, ...],
    small: Floats,
    by_member: Floats,
    norms: Floats,
    counts: Floats,
    products: Floats,
) -> None:
    rows, weighted, after, vectors = wide  # `rows` is Z above the state
    outer, middle, product, turned_mixing = small[0], small[1], small[2], small[3]
    p, k, half = z.shape[1], z.shape[2], len(weighted)
    for first in range(0, len(z), WIDTH):
        pack_whole(z, first, rows)
        pack_whole(outers, first, outer)
        clear(product)
        pack_whole(mixing, first, product)
        transpose(product, turned_mixing)
        _multiply(turned_mixing, turned_mixing, p, middle)
        _multiply(outer, middle, p, product)
        _multiply(middle, rows, p, weighted)
        squares = _trace_of_square(product, p) - _measure_entries(rows, weighted, p, k, vectors)
        hand_out(vectors[0], first, by_member[0])
        hand_out(vectors[1], first, by_member[1])
        error = _root_error(small, p, k, vectors[0])
        put(vectors, 0, 0, sqrt(if_above(squares, every(0.0), squares, every(0.0))))
        put(vectors, 0, 1, error)
        hand_out(vectors[0], first, norms)

        is_needed = state.shape[1] > 0
        for analysis in range(first, min(first + WIDTH, len(z))):
            is_needed |= is_counted[analysis]
        if is_needed:
            pack_whole(state, first, rows[half:])
            _apply(rows, weighted, p, tall, after)
            unpack_whole(after[half:], first, products)
            for side, matrix in enumerate((rows, after)):
                count_in_rows(matrix, p, vectors[0])
                hand_out(vectors[0], first, counts[side])
