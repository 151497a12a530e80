"""Array types, and the slicing that keeps large arrays out of memory."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise, starmap
from math import prod
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from etmtool.errors import EtmtoolError, InputError, check_not_memory
from etmtool.limits import memory_limit

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

BLOCK_VALUES = 2**19
_VALUES_FOR_A_SEEK = 2**13  # HDF5 reads this much at once in any case
SCRATCH_FROM_BYTES = 2**26


class Rows(Protocol):
    """A matrix that may live in a file, and gives its rows by the slice."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


def spans(length: int, width: int = 1) -> Iterator[slice]:
    """Yield slices that cover `length` rows of `width` values, a few megabytes at a time."""
    step = max(1, BLOCK_VALUES // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def squared_distances(columns: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield the matrix of squared distances between the `columns`, a few of its rows at a time."""
    squares = np.einsum("ij,ij->j", columns, columns)
    for some in spans(len(squares), len(squares)):
        distances = -2 * columns[:, some].T @ columns
        distances += squares
        distances += squares[some, None]
        yield some, distances


def effective_rank(rows: Floats) -> float:
    """Return (Σγ)²/Σγ² over the eigenvalues γ of the Gram matrix of `rows`, or 0 if it is zero."""
    gram = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
    return float(np.trace(gram) ** 2 / (np.vdot(gram, gram) or 1))


def picked(read: Callable[[slice], Floats], wanted: Ints, width: int, gap: int) -> Floats:
    """Return the `wanted` rows, in their order, of an array that `read` gives by the slice.

    A row has `width` values. Rows at most `gap` apart are read together with those between them,
    a few megabytes at a time, since HDF5 is slow with lists of indices.

    >>> picked(lambda rows: np.arange(100.0)[rows], np.array([70, 2, 4, 2]), 1, gap=5).tolist()
    [70.0, 2.0, 4.0, 2.0]
    """
    if len(wanted) == 0:
        return np.empty((0, width))
    if (np.diff(wanted) == 1).all():
        return read(slice(int(wanted[0]), int(wanted[-1]) + 1))
    order = np.argsort(wanted, kind="stable")
    ascending, values = wanted[order], None
    blocks = (ascending - ascending[0]) // max(1, BLOCK_VALUES // width)
    breaks = np.flatnonzero((np.diff(ascending) > gap) | (np.diff(blocks) > 0)) + 1
    for places in np.split(order, breaks):
        rows = wanted[places]
        slab = read(slice(int(rows[0]), int(rows[-1]) + 1))
        if values is None:
            values = np.empty((len(wanted), *slab.shape[1:]))
        values[places] = slab[rows - rows[0]]
    assert values is not None
    return values


def cheap_gap(stride: int) -> int:
    """Return how many rows, `stride` values apart in a file, cost less to read than to skip."""
    return max(1, _VALUES_FOR_A_SEEK // stride)


def boxes(shape: tuple[int, ...], flat: slice) -> Iterator[tuple[slice, ...]]:
    """Split the range `flat` of a flattened (C order) array into rectangular blocks.

    Each block is yielded as a tuple of slices, one for each dimension of `shape`.

    >>> [[(part.start, part.stop) for part in box] for box in boxes((4, 3), slice(2, 9))]
    [[(0, 1), (2, 3)], [(1, 3), (0, 3)]]
    """
    start, inner = flat.start, prod(shape[1:])
    if not shape and start < flat.stop:
        yield ()
    while shape and start < flat.stop:
        index, offset = divmod(start, inner)
        if whole := 0 if offset else (flat.stop - start) // inner:
            yield (slice(index, index + whole), *(slice(0, extent) for extent in shape[1:]))
            start += whole * inner
        else:
            stop = min(inner, flat.stop - index * inner)
            for box in boxes(shape[1:], slice(offset, stop)):
                yield (slice(index, index + 1), *box)
            start += stop - offset


def is_everything(chosen: Ints, total: int) -> bool:
    """True if indexing `total` items with `chosen` would only copy them."""
    return len(chosen) == total and bool((chosen == np.arange(total)).all())


def seeded_sample(total: int, size: int, seed: int) -> Ints:
    """Draw at most `size` different numbers below `total`, and return them ascending."""
    if size >= total:
        return np.arange(total)
    return np.sort(np.random.default_rng(seed).choice(total, size, replace=False))


@cache
def require_memory(size: float, what: str) -> None:
    limit, whose = memory_limit()
    if size > limit:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, over the limit of {whose} "
            f"{limit / 1e9:,.1f} GB of memory"
        )


class _FileMap(mmap.mmap):
    """A memory map that also keeps its file open, for direct reads and writes.

    Scattered rows are far faster to transfer that way than through the map.
    """

    descriptor: int

    @classmethod
    def of(cls, file: BinaryIO, size: int) -> "_FileMap":
        mapping = cls(file.fileno(), size)
        mapping.descriptor = os.dup(file.fileno())
        weakref.finalize(mapping, os.close, mapping.descriptor)
        return mapping

    def transfer(self, call: Callable[..., int], offset: int, values: Array) -> None:
        """Fill `values` from the file, or write them to it, starting at the byte `offset`.

        `call` is `os.preadv` to read, or `os.pwritev` to write.
        """
        rest = values.data.cast("B")
        while rest:
            done = call(self.descriptor, [rest], offset)
            rest, offset = rest[done:], offset + done


def scratch(shape: tuple[int, ...], dtype: Any = float) -> Floats:
    """Return an array of zeros. A large one is backed by a nameless temporary file."""
    size = np.dtype(dtype).itemsize * prod(shape)
    if size < SCRATCH_FROM_BYTES:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                # Claim the space now: a full disk under a memory map kills the process.
                os.posix_fallocate(file.fileno(), 0, size)
            return np.ndarray(shape, dtype, buffer=_FileMap.of(file, size))
    except OSError as error:
        check_not_memory(error)
        raise EtmtoolError(
            f"no room for {size / 1e9:.2g} GB of working data in {tempfile.gettempdir()} "
            f"({error.strerror}); set TMPDIR to a larger disk"
        ) from error


def _mapping(array: Array) -> _FileMap | None:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner if isinstance(owner, _FileMap) and hasattr(mmap, "MADV_DONTNEED") else None


def release(array: Array) -> None:
    """Free the memory that a file-backed array from `scratch` occupies; its file keeps the data.

    Do nothing for any other array.
    """
    if mapping := _mapping(array):
        mapping.madvise(mmap.MADV_DONTNEED)


def _runs(array: Array, rows: Ints) -> Iterator[tuple[Ints, list[tuple[int, slice]]]]:
    """Plan the file reads or writes of some `rows` of a file-backed array, in batches.

    The row indices are sorted and cut into batches of a few megabytes. Each batch is yielded as its
    indices into `rows`, and a list with an entry for each stretch of consecutive rows: the
    stretch's byte offset in the file, and its slice of the batch.
    """
    order = np.argsort(rows, kind="stable")
    for span in spans(len(order), prod(array.shape[1:])):
        ascending = rows[order[span]]
        starts = np.flatnonzero(np.diff(ascending, prepend=-2) != 1)
        slices = starmap(slice, pairwise([*starts.tolist(), len(ascending)]))
        offsets = (ascending[starts] * array.strides[0]).tolist()
        yield order[span], list(zip(offsets, slices, strict=True))


def _file_of(array: Array) -> _FileMap | None:
    """Return the memory-mapped file that holds exactly this array, for direct reads and writes.

    Return None for an array in memory, a partial or strided view, or a system without `os.pwritev`.
    """
    mapping = _mapping(array) if array.flags.c_contiguous and hasattr(os, "pwritev") else None
    return mapping if mapping is not None and array.nbytes == len(mapping) else None


def gather(array: Floats, rows: Ints) -> Floats:
    """Return `array[rows]` as float64.

    An array backed by a temporary file is read directly from it, to keep its pages out of memory.
    """
    if (file := _file_of(array)) is None:
        return array.take(rows, axis=0).astype(float, copy=False)
    values = np.empty((rows.size, *array.shape[1:]))
    for places, runs in _runs(array, rows.ravel()):
        part = np.empty((len(places), *array.shape[1:]), array.dtype)
        for offset, run in runs:
            file.transfer(os.preadv, offset, part[run])
        values[places] = part
    return values.reshape(*rows.shape, *array.shape[1:])


def scatter(array: Floats, rows: Ints, values: Floats) -> None:
    """Set `array[rows] = values`.

    An array backed by a temporary file is written directly to it, to keep its pages out of memory.
    """
    if (file := _file_of(array)) is None:
        array[rows] = values
        return
    values = values.reshape(-1, *array.shape[1:])
    for places, runs in _runs(array, rows.ravel()):
        part = values[places].astype(array.dtype, copy=False)
        for offset, run in runs:
            file.transfer(os.pwritev, offset, part[run])
