"""Symmetric matrices, one in each lane, as packed lower triangles: row i starts at i(i + 1)/2."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.compiled.building import step
from etmtool.compiled.lanes import WIDTH, workspace


def room_for_triangle(size: int) -> Floats:
    return workspace(size * (size + 1) // 2)


@step
def row_start(row: int) -> int:
    return row * (row + 1) >> 1


@step
def pack(matrices: Floats, first: int, triangle: Floats) -> None:
    """Pack the lower triangles of the matrices from `first` on into `triangle`, one per SIMD lane.

    The last matrix fills any spare lanes.
    """
    size, last = matrices.shape[1], len(matrices) - 1
    for row in range(size):
        for column in range(row + 1):
            entry = np.uintp(row_start(row) + column)
            for lane in range(WIDTH):
                triangle[entry, lane] = matrices[np.uintp(min(first + lane, last)), row, column]


@step
def unpack(triangle: Floats, first: int, matrices: Floats) -> None:
    for row in range(matrices.shape[1]):
        source = triangle[row_start(row) :]
        for lane in range(min(WIDTH, len(matrices) - first)):
            matrix = matrices[first + lane]
            for column in range(row + 1):
                matrix[row, column] = matrix[column, row] = source[column, lane]
