"""Which values of an HDF5 dataset were written. HDF5 fills in the others without a word."""

from collections.abc import Iterator
from math import prod
from typing import Any

import h5py
import numpy as np
from h5py import h5s

from etmtool.arrays import Array, Ints, Mask, release, scratch
from etmtool.dumps.containers.virtual import source_of


def written(dataset: h5py.Dataset) -> Mask | None:
    """Mark the values that are stored, or mapped from stored ones. Return None if all are."""
    if not dataset.size or _is_allocated(dataset):
        return None
    mask: Array = scratch(dataset.shape, bool)
    if dataset.is_virtual:
        settings = dataset.id.get_create_plist()
        for mapping in range(settings.get_virtual_count()):
            _mark_mapped(mask, dataset, settings, mapping)
    elif dataset.chunks:
        corners = set(_chunk_corners(dataset))
        for corner in corners:
            mask[_written_part(dataset, corner, corners)] = True
    is_whole = mask.all()
    release(mask)
    return None if is_whole else mask


def _is_allocated(dataset: h5py.Dataset) -> bool:
    if dataset.is_virtual:
        return False
    if not dataset.chunks:
        return bool(dataset.external or dataset.id.get_storage_size())
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return bool(dataset.id.get_num_chunks() >= prod(-(-extent // size) for extent, size in sides))


def _chunk_corners(dataset: h5py.Dataset) -> list[tuple[int, ...]]:
    chunks: list[Any] = []
    if hasattr(dataset.id, "chunk_iter"):
        dataset.id.chunk_iter(chunks.append)
    else:  # an older HDF5, whose way takes quadratic time
        chunks += map(dataset.id.get_chunk_info, range(dataset.id.get_num_chunks()))
    return [chunk.chunk_offset for chunk in chunks]


def _written_part(
    dataset: h5py.Dataset, corner: tuple[int, ...], corners: set[tuple[int, ...]]
) -> tuple[slice, ...]:
    """Return the chunk at `corner`, less any trailing fills that adjoin an unwritten chunk.

    A writer seldom stops at the very end of a chunk. `corners` are those of all written chunks.
    """
    sides = zip(corner, dataset.chunks, strict=True)
    chunk = tuple(slice(start, start + size) for start, size in sides)
    part = list(chunk)
    for axis, side in enumerate(chunk):
        following = (*corner[:axis], side.stop, *corner[axis + 1 :])
        if side.stop < dataset.shape[axis] and following not in corners:
            used = np.nonzero(dataset[chunk] != dataset.fillvalue)[axis]
            part[axis] = slice(side.start, side.start + used.max(initial=0) + 1)
    return tuple(part)


def _mark_mapped(mask: Mask, dataset: h5py.Dataset, settings: Any, mapping: int) -> None:
    """Mark in `mask` the values that one mapping of a virtual dataset takes from written ones."""
    space = settings.get_virtual_vspace(mapping)
    targets = list(_lattices(space, dataset.shape))
    names = settings.get_virtual_filename(mapping), settings.get_virtual_dsetname(mapping)
    with source_of(dataset, names) as source:
        drawn = settings.get_virtual_srcspace(mapping)
        origins = [] if source is None else list(_lattices(drawn, source.shape))
        if len(targets) != 1 or len(origins) != 1:
            for target in targets:
                mask[np.ix_(*target)] = True
            return
        stored = written(source)
    target, origin = targets[0], origins[0]
    # A mapping without an end reaches only as far as its source has grown.
    for axis in _unlimited_axes(space):
        across = prod(map(len, target[:axis] + target[axis + 1 :]))
        target[axis] = target[axis][: prod(map(len, origin)) // max(across, 1)]
    shape = tuple(map(len, target))
    if stored is None or prod(shape) != prod(map(len, origin)):
        mask[np.ix_(*target)] = True
    else:
        mask[np.ix_(*target)] = stored[np.ix_(*origin)].reshape(shape)


def _unlimited_axes(space: Any) -> list[int]:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return []
    _, _, counts, blocks = space.get_regular_hyperslab()
    return [
        axis for axis, pair in enumerate(zip(counts, blocks, strict=True)) if h5s.UNLIMITED in pair
    ]


def _lattices(space: Any, shape: tuple[int, ...]) -> Iterator[list[Ints]]:
    """Yield the parts of a selection within `shape`, each as its indices along every axis."""
    if space.get_select_type() == h5s.SEL_ALL:
        yield list(map(np.arange, shape))
    elif space.get_select_type() == h5s.SEL_NONE:
        return
    elif space.is_regular_hyperslab():
        yield list(map(_indices, shape, *space.get_regular_hyperslab()))
    else:
        for first, last in space.get_select_hyper_blocklist().tolist():
            yield [np.arange(a, min(b + 1, n)) for a, b, n in zip(first, last, shape, strict=True)]


def _indices(extent: int, start: int, stride: int, count: int, block: int) -> Ints:
    """Return the indices below `extent` of `count` blocks, which start `stride` apart.

    >>> _indices(8, 1, 3, h5s.UNLIMITED, 2).tolist()
    [1, 2, 4, 5, 7]
    """
    starts = np.arange(start, min(extent, start + stride * count), stride)
    indices = (starts[:, None] + np.arange(min(block, extent))).ravel()
    return indices[indices < extent]
