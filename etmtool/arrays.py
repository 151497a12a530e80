"""Array types, and the slicing that keeps large arrays out of memory."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from etmtool.errors import EtmtoolError

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

BLOCK_VALUES = 2**19
SCRATCH_FROM_BYTES = 2**26


class Rows(Protocol):
    """A matrix that may live in a file, and gives its rows by the slice."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


def spans(length: int, width: int = 1) -> Iterator[slice]:
    """Slices that cover `length` rows of `width` values, a few megabytes at a time."""
    step = max(1, BLOCK_VALUES // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def scratch(shape: tuple[int, ...]) -> Floats:
    """An array of zeros; a large one is backed by a nameless temporary file."""
    size = 8 * prod(shape)
    if size < SCRATCH_FROM_BYTES:
        return np.zeros(shape)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                # Claim the space now: a full disk under a memory map kills the process.
                os.posix_fallocate(file.fileno(), 0, size)
            return np.ndarray(shape, np.float64, buffer=mmap.mmap(file.fileno(), size))
    except OSError as error:
        raise EtmtoolError(
            f"no room for {size / 1e9:.2g} GB of results in {tempfile.gettempdir()} "
            f"({error.strerror}); set TMPDIR to a larger disk"
        ) from error


def release(array: Array) -> None:
    """Leave a `scratch` array's pages to its file, so that they stop counting as memory."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
