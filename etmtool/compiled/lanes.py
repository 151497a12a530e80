"""A vector register of doubles, which kernels can compute with.

Arrays are read and written by whole vectors: `load(a, i)` is the i-th run of `WIDTH` values. In an
array from `workspace` that is row i, so `a[i, lane]` is one lane of it. These functions say in
NumPy what each operation means. In a kernel they are replaced by the instructions in `intrinsics`.
"""

import math

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.compiled.processor import WIDTH as WIDTH

CACHE_LINE = 8  # doubles

Lanes = Array  # (WIDTH,) doubles, with + − × and /
Block = tuple[Lanes, ...]  # WIDTH vectors, to be held in registers


def workspace(*shape: int) -> Floats:
    """Return zeros of shape (*shape, WIDTH) that start on a cache line."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + CACHE_LINE)
    start = -(room.ctypes.data // 8) % CACHE_LINE
    return room[start : start + size].reshape(*shape, WIDTH)


def _run(array: Floats, first: int) -> Floats:
    return array.reshape(-1)[first : first + WIDTH]


def load(array: Floats, index: int) -> Lanes:
    return _run(array, index * WIDTH).copy()


def store(array: Floats, index: int, lanes: Lanes) -> None:
    _run(array, index * WIDTH)[:] = lanes


def copy_scaled(source: Floats, start: int, target: Floats, place: int, lanes: Lanes) -> None:
    """Copy one vector, times `lanes`. `start` and `place` count single values, not vectors."""
    _run(target, place)[:] = _run(source, start) * lanes


def prefetch(array: Array, index: int) -> None:
    """Start to fetch the cache line of the single value `index`. This changes no result."""


def every(number: float) -> Lanes:
    return np.full(WIDTH, number, float)


def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def lane_sum(lanes: Lanes) -> float:
    return float(lanes.sum())


def with_sign(size: Lanes, sign: Lanes) -> Lanes:
    return np.copysign(size, sign)


def if_above(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(left > right, then, otherwise)


def any_above(left: Lanes, right: Lanes) -> bool:
    return bool((left > right).any())


def load_block(array: Floats, first: int, stride: int) -> Block:
    return tuple(load(array, first + row * stride) for row in range(WIDTH))


def store_block(array: Floats, first: int, stride: int, block: Block) -> None:
    for row in range(WIDTH):
        store(array, first + row * stride, block[row])


def plus_outer(block: Block, array: Floats, index: int, lanes: Lanes) -> Block:
    """Return `block` plus the outer product of the array's vector `index` and `lanes`."""
    return tuple(block[row] + load(array, index)[row] * lanes for row in range(WIDTH))


def plus_scaled(block: Block, array: Floats, first: int, lanes: Lanes) -> Block:
    """Return `block` plus the array's vectors from `first` on, each times `lanes`."""
    return tuple(block[row] + load(array, first + row) * lanes for row in range(WIDTH))
