"""Every file on the way from a name in an HDF5 file to its values. No output may replace one."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py

from etmtool.dumps.containers.hdf5_file import DAMAGE, open_file
from etmtool.dumps.containers.virtual import source_places
from etmtool.errors import InputError

_MOST_SOFT_LINKS = 16  # in a row; HDF5's own limit
Seen = set[tuple[str, str]]  # the files and names that were followed, as links may form a loop


def files_behind(group: h5py.Group, link: Any, item: h5py.HLObject | None) -> Iterator[str]:
    """Yield the files that a `link` in `group` passes through, and those that store its `item`.

    A broken link is followed as far as it goes, since it matters only once it is read.
    """
    seen: Seen = set()
    with suppress(InputError, *DAMAGE):
        yield from _along_link(group, link, seen, 0)
        yield from _storing(item, seen)


def _storing(item: h5py.HLObject | None, seen: Seen) -> Iterator[str]:
    if not isinstance(item, h5py.Dataset):
        return
    yield item.file.filename
    for name, _, _ in item.external or ():
        yield from _places_of(name, item.file, "HDF5_EXTFILE_PREFIX")
    if item.is_virtual:
        for path, name in source_places(item):
            yield from _in_file(path, name, seen)


def _in_file(path: str, name: str, seen: Seen) -> Iterator[str]:
    yield path
    if (place := (os.path.realpath(path), name)) in seen:
        return
    seen.add(place)
    with suppress(InputError, *DAMAGE), open_file(path) as file:
        yield from _along_name(file, name, seen, 0)
        yield from _storing(file.get(name), seen)


def _along_name(group: h5py.Group, name: str, seen: Seen, depth: int) -> Iterator[str]:
    reached = group.file if name.startswith("/") else group
    for step in name.split("/"):
        if step not in ("", ".") and isinstance(reached, h5py.Group):
            yield from _along_link(reached, reached.get(step, getlink=True), seen, depth)
            reached = reached.get(step)


def _along_link(group: h5py.Group, link: Any, seen: Seen, depth: int) -> Iterator[str]:
    if isinstance(link, h5py.SoftLink) and depth < _MOST_SOFT_LINKS:
        yield from _along_name(group, link.path, seen, depth + 1)
    elif isinstance(link, h5py.ExternalLink):
        for path in filter(
            os.path.isfile, _places_of(link.filename, group.file, "HDF5_EXT_PREFIX")
        ):
            yield from _in_file(path, link.path, seen)


def _places_of(name: str, owner: h5py.File, variable: str) -> list[str]:
    """Return where HDF5 may look for a file that `owner` names, with the prefixes in `variable`."""
    name = os.fsdecode(name)
    beside = os.path.dirname(os.path.abspath(owner.filename))
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", beside).split(os.pathsep)
    folders = ["", beside, os.path.dirname(os.path.realpath(owner.filename)), *prefixes]
    names = [name, os.path.basename(name)] if os.path.isabs(name) else [name]
    return [os.path.join(folder, each) for folder in folders for each in names]
