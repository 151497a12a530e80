"""Open a file as far as that is possible without knowing which system wrote it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import h5py

from etmtool.dumps.containers import octave
from etmtool.dumps.containers.hdf5 import open_hdf5
from etmtool.dumps.containers.mapping import tree_of
from etmtool.dumps.containers.matlab import open_matlab
from etmtool.dumps.containers.neighbours import Neighbours
from etmtool.dumps.containers.netcdf3 import open_netcdf3
from etmtool.dumps.containers.npz import open_npz
from etmtool.dumps.containers.spooling import plain_file
from etmtool.dumps.containers.tables import with_columns
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.contents import Variable
from etmtool.dumps.datasets.fields import as_text
from etmtool.dumps.datasets.views import as_strings
from etmtool.dumps.moments import Moments
from etmtool.dumps.naming import Name
from etmtool.errors import InputError


@dataclass(frozen=True)
class Container:
    name: Name
    tree: Tree | None  # None for a file that only its own format can take apart
    files: Neighbours
    path: str = ""  # a seekable, uncompressed file with the content
    start: bytes = b""  # its first bytes
    borrowed: Mapping[str, list[Variable]] = field(default_factory=dict)  # --map's outside data
    moments: Moments = Moments.REFUSED

    @property
    def prefix(self) -> str:
        """The path prefix of the group selected by FILE:/group, as `group/`, or "" for the root."""
        return f"{self.name.group}/" if self.name.group else ""


@contextmanager
def open_container(name: Name) -> Iterator[Container]:
    with (
        plain_file(name.file) as (path, start),
        _tree_in(path, start) as tree,
        closing(Neighbours(_open_tree)) as files,
    ):
        files.paths.update(tree.sources if tree else ())
        yield Container(name, tree, files, path, start)


@contextmanager
def container_of(name: Name, arrays: Mapping[str, Any]) -> Iterator[Container]:
    with closing(Neighbours(_open_tree)) as files:
        yield Container(name, with_columns(tree_of(arrays)), files)


@contextmanager
def _open_tree(given: str) -> Iterator[Tree | None]:
    with plain_file(given) as (path, start), _tree_in(path, start) as tree:
        yield tree


@contextmanager
def _tree_in(path: str, start: bytes) -> Iterator[Tree | None]:
    if not start:
        raise InputError("the file is empty")
    if start.startswith(b"\x93NUMPY"):
        raise InputError(
            "a .npy file holds one array with no name; use numpy.savez(OUT, Yb=..., R=...)"
        )
    if start[257:262] == b"ustar":
        raise InputError("this is a tar archive; unpack it with tar -xf, and give a file from it")
    if start.startswith(octave.OTHER_FORMATS):
        raise InputError("this is in Octave's own format; write it again with save -v7")
    if start.startswith(b"MATLAB 5"):
        yield open_matlab(path)
    elif start.startswith(b"PK\3\4"):
        yield with_columns(open_npz(path))
    elif start.startswith(b"CDF"):
        yield _with_implied_units(_with_strings(open_netcdf3(path)))
    else:
        with open_hdf5(path) if h5py.is_hdf5(path) else nullcontext() as tree:
            yield tree and _with_implied_units(_with_strings(with_columns(tree)))


def _with_strings(tree: Tree) -> Tree:
    """Turn character arrays into strings, if only character arrays use their last dimension."""
    whole = {path: found for path, found in tree.datasets.items() if not found.is_broken}
    letters = {path: found for path, found in whole.items() if found.data.dtype == "S1"}
    axes = {name for path in whole.keys() - letters for name in whole[path].dimensions}
    for path, found in letters.items():
        if len(found.dimensions) > 1 and found.size and found.dimensions[-1] not in {"", *axes}:
            tree.datasets[path] = as_strings(found)
    return tree


def _with_implied_units(tree: Tree) -> Tree:
    """Mark unitless positions in an MPAS file as radians, as its conventions imply."""
    if as_text(tree.root.get("Conventions", "")) == "MPAS":
        for path, found in tree.datasets.items():
            if re.fullmatch(r"(lat|lon)(Cell|Edge|Vertex)", path) and not found.units:
                tree.datasets[path] = replace(
                    found, attributes={**found.attributes, "units": "rad"}
                )
    return tree
