"""List the datasets of an HDF5 file, and read them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib import import_module
from math import prod
from typing import Any

import h5py
import numpy as np

from etmtool.arrays import Array, Mask, release, scratch
from etmtool.dumps.containers import octave
from etmtool.dumps.containers.hdf5_file import CHUNK_CACHE_BYTES, DAMAGE, open_file
from etmtool.dumps.containers.linked_files import files_behind
from etmtool.dumps.containers.matlab import unread_object
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.containers.virtual import sources_of
from etmtool.dumps.containers.written import written
from etmtool.dumps.datasets.fields import (
    KEPT_ATTRIBUTES,
    UNLISTED,
    Broken,
    Computed,
    Field,
    Unshared,
    as_text,
    enum_attribute,
)
from etmtool.dumps.table import settings_among
from etmtool.errors import InputError, check_not_memory, missing_extra

_FILTER_NAMES = {4: "szip", 307: "bzip2", 32001: "blosc", 32004: "lz4", 32015: "zstd"}
_MOST_DEPTH = 16
_PLAIN_CLASSES = (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING)


@contextmanager
def open_hdf5(path: str) -> Iterator[Tree]:
    with open_file(path) as file:
        tree = Tree({}, {}, _numbers_and_words(file))
        try:
            _walk(file, "", tree, ())
            _extend_unlimited(tree)
        except DAMAGE as error:
            check_not_memory(error)
            raise InputError(f"the HDF5 file is damaged: {error}") from error
        yield tree


def _walk(group: h5py.Group, prefix: str, tree: Tree, above: tuple[Any, ...]) -> None:
    tree.attributes[prefix] = settings_among(group.attrs)
    for name in group:
        path, item = prefix + as_text(name), group.get(name)
        link = group.get(name, getlink=True)
        tree.sources.update(files_behind(group, link, item))
        if item is None:
            tree.datasets[path] = _unreachable(path, link)
        elif "MATLAB_object_decode" in item.attrs:
            tree.datasets[path] = unread_object(path, as_text(item.attrs.get("MATLAB_class")))
        elif isinstance(item, h5py.Dataset):
            if not as_text(item.attrs.get("NAME", "")).startswith("This is a netCDF dimension"):
                tree.datasets[path.replace("_nc4_non_coord_", "")] = _field(path, item)
        elif isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            reason = f"{path} is a sparse matrix of MATLAB v7.3; save it as full(), or with -v7"
            tree.datasets[path] = Field(path, Broken(reason))
        elif isinstance(item, h5py.Group) and octave.is_variable(item):
            for found in octave.datasets_of(path, item, _field):
                tree.add(found)
        elif isinstance(item, h5py.Group) and not path.startswith("#"):  # MATLAB's own store
            is_loop = item == group or item in above
            if not is_loop and len(above) < _MOST_DEPTH:
                _walk(item, f"{path}/", tree, (*above, group))


def _extend_unlimited(tree: Tree) -> None:
    """Give each netCDF variable its unlimited dimension's full length, even if less was written."""
    growing = [found.data for found in tree.datasets.values() if isinstance(found.data, _Stored)]
    lengths: dict[str, int] = {}
    for stored in growing:
        for axis, name in stored.unlimited.items():
            lengths[name] = max(lengths.get(name, 0), stored.shape[axis])
    for stored in growing:
        if stored.unlimited and stored.dtype.kind in "iuf":
            longest = {axis: lengths[name] for axis, name in stored.unlimited.items()}
            stored.shape = tuple(
                longest.get(axis, extent) for axis, extent in enumerate(stored.shape)
            )


def _field(path: str, dataset: h5py.Dataset) -> Field:
    names = set(dataset.attrs)
    attributes = {name: dataset.attrs[name] for name in KEPT_ATTRIBUTES if name in names}
    attributes |= enum_attribute(dataset.dtype)
    if dataset.dtype.kind == "i":  # an integer's attributes may name its codes
        attributes = _numbers_and_words(dataset) | attributes
    if "MATLAB_empty" in names:  # [] is a variable that was left unset
        return Field(path, np.empty(0), {UNLISTED: ""})
    if h5py.check_ref_dtype(dataset.dtype) is not None:
        return Field(path, Computed(dataset.shape, lambda: _cells(dataset), np.dtype(object)))
    dimensions: tuple[str, ...] = ()
    if "DIMENSION_LIST" in names or "DIMENSION_LABELS" in names:
        with suppress(*DAMAGE):  # a copy between files leaves these references dangling
            dimensions = tuple(
                as_text(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else ""))
                for axis in dataset.dims
            )
    elif dataset.is_scale and dataset.ndim == 1:
        dimensions = (path.rpartition("/")[2],)
    elif dataset.is_scale and dataset.ndim == 2 and dataset.dtype == "S1":
        dimensions = (path.rpartition("/")[2], "letters")
    # What a virtual dataset leaves out is missing, but for the blocks of a covariance.
    is_square = dataset.ndim == 2 and dataset.shape[0] == dataset.shape[1]
    has_gaps = dataset.is_virtual and not is_square
    return Field(path, _Stored(path, dataset), attributes, dimensions, lacks_unwritten=has_gaps)


def _numbers_and_words(item: h5py.HLObject) -> dict[str, Any]:
    """Return an item's numeric and text attributes, skipping any that cannot be read."""
    attributes = {}
    for name in item.attrs:
        with suppress(*DAMAGE):
            if item.attrs.get_id(name).get_type().get_class() in _PLAIN_CLASSES:
                attributes[as_text(name)] = item.attrs[name]
    return attributes


def _cells(dataset: h5py.Dataset) -> Array:
    """Return the strings in a MATLAB cell array of character vectors."""
    texts = ["".join(map(chr, dataset.file[cell][()].ravel())) for cell in dataset[()].ravel()]
    return np.array(texts, dtype=object).reshape(dataset.shape)


class _Stored(Unshared):
    """An HDF5 dataset that checks on first read that its source files and filters are available.

    If some values were never written, it gives masked arrays.
    """

    def __init__(self, path: str, dataset: h5py.Dataset) -> None:
        self._path, self._dataset = path, dataset
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self._unpacked: Array | None = None
        self.unlimited: dict[int, str] = {}  # the dimension's path for each unlimited axis
        if "_Netcdf4Coordinates" in dataset.attrs and "DIMENSION_LIST" in dataset.attrs:
            with suppress(*DAMAGE):
                axes = [axis for axis, most in enumerate(dataset.maxshape) if most is None]
                self.unlimited = {axis: dataset.dims[axis][0].name for axis in axes}

    def __getitem__(self, selection: Any) -> Any:
        values = self._values(selection)
        if self._written is None:
            return values
        return np.ma.array(values, mask=~self._written[selection])

    @cached_property
    def _written(self) -> Mask | None:
        mask = written(self._checked) if self.dtype.kind in "iufV" else None
        if mask is None or mask.shape == self.shape:
            return mask
        return np.pad(mask, [(0, more) for more in np.subtract(self.shape, mask.shape)])

    def _values(self, selection: Any) -> Any:
        dataset = self._checked
        is_short = self.shape != dataset.shape
        if self._unpacked is None and (is_short or self._would_unpack_again(selection)):
            self._unpacked = scratch(self.shape, self.dtype)
            if is_short:
                self._unpacked[...] = dataset.fillvalue
            for chunk in dataset.iter_chunks() if dataset.size else ():
                self._unpacked[chunk] = dataset[chunk]
                release(self._unpacked)
        if self._unpacked is None:
            return dataset[selection]
        values = self._unpacked[selection].copy()
        release(self._unpacked)
        return values

    def _would_unpack_again(self, selection: Any) -> bool:
        """Return True if reading slices like `selection` would unpack the same chunks repeatedly.

        That is so if the chunks it touches far exceed the slice and do not fit HDF5's cache, as
        when rows are read from a dataset with one chunk for each member.
        """
        slab = selection if isinstance(selection, tuple) else (selection,)
        if not self._dataset.chunks or self.dtype.kind not in "iuf" or len(slab) != len(self.shape):
            return False
        ranges = [range(extent)[part] for extent, part in zip(self.shape, slab, strict=True)]
        sides = zip(ranges, self._dataset.chunks, strict=True)
        touched = prod(size * (-(-cut.stop // size) - cut.start // size) for cut, size in sides)
        return touched > max(CHUNK_CACHE_BYTES / self.dtype.itemsize, 3 * prod(map(len, ranges)))

    @cached_property
    def _checked(self) -> h5py.Dataset:
        self._check(self._dataset, depth=0)
        return self._dataset

    def _check(self, dataset: h5py.Dataset, depth: int) -> None:
        if depth > _MOST_DEPTH:
            raise InputError(f"{self._path} is a virtual dataset that draws on itself")
        settings = dataset.id.get_create_plist()
        for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
            self._load_filter(code)
        for source in sources_of(dataset, self._path):
            self._check(source, depth + 1)

    def _load_filter(self, code: int) -> None:
        if h5py.h5z.filter_avail(code):
            return
        what = f"{self._path} is compressed with {_FILTER_NAMES.get(code, f'HDF5 filter {code}')}"
        try:
            import_module("hdf5plugin")
        except ImportError:
            raise InputError(missing_extra("compression", f"{what}, which")) from None
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"{what}, which is not installed; set HDF5_PLUGIN_PATH")


def _unreachable(path: str, link: Any) -> Field:
    parts = (getattr(link, "filename", ""), getattr(link, "path", ""))
    target = ":".join(filter(None, parts)) or "a damaged object"
    return Field(path, Broken(f"{path} is a link to {target}, which cannot be opened"))
