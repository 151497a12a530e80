"""Operations on full matrices, one in each lane. Zeros pad each row to a multiple of `WIDTH`."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.compiled.building import step
from etmtool.compiled.lanes import (
    WIDTH,
    Lanes,
    every,
    load,
    load_block,
    plus_scaled,
    store,
    store_block,
    workspace,
)


def padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def room(rows: int, columns: int) -> Floats:
    """Return a zero matrix for each SIMD lane, with `columns` padded to a multiple of `WIDTH`."""
    return workspace(rows, padded(columns))


@step
def entry(matrix: Floats, row: int, column: int) -> Lanes:
    return load(matrix, row * matrix.shape[1] + column)


@step
def put(matrix: Floats, row: int, column: int, value: Lanes) -> None:
    store(matrix, row * matrix.shape[1] + column, value)


@step
def clear(matrix: Floats) -> None:
    for place in range(matrix.shape[0] * matrix.shape[1]):
        store(matrix, place, every(0.0))


@step
def pack_whole(matrices: Floats, first: int, matrix: Floats) -> None:
    """Interleave the matrices from `first` on into `matrix`, one in each SIMD lane.

    The last matrix fills any spare lanes.
    """
    last = len(matrices) - 1
    for row in range(matrices.shape[1]):
        for column in range(matrices.shape[2]):
            for lane in range(WIDTH):
                matrix[row, column, lane] = matrices[np.uintp(min(first + lane, last)), row, column]


@step
def unpack_whole(matrix: Floats, first: int, matrices: Floats) -> None:
    for lane in range(min(WIDTH, len(matrices) - first)):
        for row in range(matrices.shape[1]):
            for column in range(matrices.shape[2]):
                matrices[first + lane, row, column] = matrix[row, column, lane]


@step
def transpose(matrix: Floats, turned: Floats) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            put(turned, column, row, entry(matrix, row, column))


@step
def add_product(left: Floats, right: Floats, total: Floats, is_symmetric: bool) -> None:
    """Add leftᵀ right to `total`, or only the lower triangle if the product `is_symmetric`.

    `total` must have an even number of rows, and may have fewer rows than the product.
    """
    height, width = total.shape[:2]
    for column in range(0, width, WIDTH):
        for row in range(column if is_symmetric else 0, height, 2):
            place = row * width + column
            upper, lower = load_block(total, place, 1), load_block(total, place + width, 1)
            for i in range(len(left)):
                start, factors = i * right.shape[1] + column, i * left.shape[1] + row
                upper = plus_scaled(upper, right, start, load(left, factors))
                lower = plus_scaled(lower, right, start, load(left, factors + 1))
            store_block(total, place, 1, upper)
            store_block(total, place + width, 1, lower)


@step
def symmetric_squares(matrix: Floats, size: int) -> Lanes:
    """Return the sum of squares of a symmetric matrix, from its lower triangle."""
    beside = on = every(0.0)
    for row in range(size):
        total = every(0.0)
        for column in range(row):
            total = total + entry(matrix, row, column) * entry(matrix, row, column)
        beside, on = beside + total, on + entry(matrix, row, row) * entry(matrix, row, row)
    return on + beside + beside


@step
def invert_negated(matrix: Floats, size: int, column: Floats) -> None:
    """Turn the lower triangle of a positive definite A into that of −A⁻¹.

    This is the sweep operator (Goodnight 1979), on each pivot in turn. `column` is room for a row.
    """
    for i in range(len(column)):
        store(column, i, every(0.0))
    for pivot in range(size):
        for i in range(size):
            store(column, i, entry(matrix, max(i, pivot), min(i, pivot)))
        reciprocal = every(1.0) / load(column, pivot)
        for i in range(size):
            row, factor = matrix[i], every(0.0) - load(column, i) * reciprocal
            for j in range(0, i + 1, WIDTH):
                store_block(row, j, 1, plus_scaled(load_block(row, j, 1), column, j, factor))
        for i in range(size):
            put(matrix, max(i, pivot), min(i, pivot), load(column, i) * reciprocal)
        put(matrix, pivot, pivot, every(0.0) - reciprocal)


@step
def hand_out(values: Floats, first: int, found: Floats) -> None:
    """Copy the results in each SIMD lane of `values` to a row of `found`, from row `first` on."""
    for lane in range(min(WIDTH, len(found) - first)):
        for i in range(found.shape[1]):
            found[first + lane, i] = values[i, lane]


@step
def centre_rows(matrix: Floats, rows: int, k: int) -> None:
    for row in range(rows):
        mean = every(0.0)
        for member in range(k):
            mean = mean + entry(matrix, row, member)
        mean = mean / every(k)
        for member in range(k):
            put(matrix, row, member, entry(matrix, row, member) - mean)


@step
def add_to_triangle(matrix: Floats, size: int, everywhere: Lanes, on_diagonal: float) -> None:
    for row in range(size):
        for column in range(row + 1):
            put(matrix, row, column, entry(matrix, row, column) + everywhere)
        put(matrix, row, row, entry(matrix, row, row) + every(on_diagonal))
