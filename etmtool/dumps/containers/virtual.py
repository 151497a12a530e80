"""Find the sources of an HDF5 virtual dataset. HDF5 fills in for an absent one without a word."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile

import h5py

from etmtool.dumps.containers.hdf5_file import open_file
from etmtool.errors import InputError, about

# HDF5 ends a numbered series at its first gap. A later source within this reach shows the gap.
_GAP_REACH = 16


def sources_of(dataset: h5py.Dataset, label: str) -> Iterator[h5py.Dataset]:
    """Yield each source of a virtual dataset. A source stays open until the next is yielded.

    An absent source raises InputError, which calls the virtual dataset `label`.
    """
    for file_name, name in _source_names(dataset):
        if not (path := _locate(file_name, dataset.file)):
            raise InputError(f"{label} draws on {file_name}, which is not there")
        with _opened(path) as file:
            if not isinstance(source := file.get(name), h5py.Dataset):
                raise InputError(f"{label} draws on {name} in {path}, which is not there")
            yield source


@contextmanager
def source_of(dataset: h5py.Dataset, names: tuple[str, str]) -> Iterator[h5py.Dataset | None]:
    """Open the source with these `names` of a file and a dataset; None for a numbered series."""
    file_name, name = _numbered(names, 0)
    if [file_name, name] == _numbered(names, 1) and (path := _locate(file_name, dataset.file)):
        with _opened(path) as file:
            yield file[name]
    else:
        yield None


def source_places(dataset: h5py.Dataset) -> Iterator[tuple[str, str]]:
    """Yield the path of each source file that is there, and the source's name in it."""
    for file_name, name in _source_names(dataset):
        if path := _locate(file_name, dataset.file):
            yield path, name


def _source_names(dataset: h5py.Dataset) -> Iterator[list[str]]:
    settings = dataset.id.get_create_plist()
    mappings = range(settings.get_virtual_count() if dataset.is_virtual else 0)
    names = [(settings.get_virtual_filename(i), settings.get_virtual_dsetname(i)) for i in mappings]
    for patterns in dict.fromkeys(names):
        for number in range(_series_length(dataset.file, patterns)):
            yield _numbered(patterns, number)


def _numbered(patterns: tuple[str, str], number: int) -> list[str]:
    """Put `number` in the place of %b in the patterns of a source's file and dataset names.

    >>> _numbered(("member%b.h5", "100%%b"), 7)
    ['member7.h5', '100%b']
    """
    return [re.sub("%[%b]", lambda m: "%" if m[0] == "%%" else str(number), p) for p in patterns]


def _series_length(owner: h5py.File, patterns: tuple[str, str]) -> int:
    """Return how many numbered sources to expect for a virtual dataset in the file `owner`.

    `patterns` holds a file name and a dataset name, with %b for a number from 0. The sources that
    exist in a row are counted. One is added if there are none or more follow a gap, so that the
    caller meets the missing one. Patterns without %b give 1.
    """
    if _numbered(patterns, 0) == _numbered(patterns, 1):
        return 1

    def exists(number: int) -> bool:
        file_name, name = _numbered(patterns, number)
        if not (path := _locate(file_name, owner)):
            return False
        with _opened(path) as file:
            return name in file

    found = sum(1 for _ in takewhile(exists, count()))
    has_gap = not found or any(map(exists, range(found + 1, found + _GAP_REACH)))
    return found + 1 if has_gap else found


def _locate(name: str, owner: h5py.File) -> str | None:
    """Return the path that HDF5 would find for a source file of `owner`, or None."""
    if name == ".":
        return owner.filename
    beside = os.path.dirname(os.path.abspath(owner.filename))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "")
    folders = [*filter(None, prefixes.split(os.pathsep))]
    if prefixes.startswith("${ORIGIN}"):
        folders.append(beside + os.sep + prefixes.removeprefix("${ORIGIN}"))
    folders += [beside, "", os.path.dirname(os.path.realpath(owner.filename))]
    paths = [name] if os.path.isabs(name) else []
    relative = os.path.basename(name) if paths else name
    paths += [os.path.join(folder, relative) for folder in folders]
    return next(filter(os.path.isfile, paths), None)


def _opened(path: str) -> h5py.File:
    with about(path):
        return open_file(path)
