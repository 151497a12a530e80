"""NumPy's .npz. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod

import numpy as np
from numpy.lib import format as npy

from etmtool.arrays import Array
from etmtool.dumps.containers.mapping import field_of
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.errors import InputError

ZARR = "this is a zarr store; convert it with: xarray.open_zarr(IN).to_netcdf(OUT)"
ZARR_MARKS = (".zgroup", ".zarray", "zarr.json")


def open_npz(path: str) -> Tree:
    tree = Tree({}, {"": {}})
    with _archive(path) as archive:
        members = archive.namelist()
        if any(member.endswith(ZARR_MARKS) for member in members):
            raise InputError(ZARR)
        for member in (member for member in members if member.endswith(".npy")):
            with archive.open(member) as file:
                is_first = npy.read_magic(file) == (1, 0)
                header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = header(file)
            size = archive.getinfo(member).file_size
            if not dtype.hasobject and prod(shape) * dtype.itemsize > size:
                raise ValueError(f"{member} has {size:,} bytes, too few for its shape {shape}")
            name, read = member.removesuffix(".npy"), partial(_read, path, member, dtype)
            is_time = dtype.kind in "Mm"
            tree.add(
                field_of(name, read()) if is_time else Field(name, Computed(shape, read, dtype))
            )
    if not tree.datasets:
        raise InputError("this zip file holds no NumPy arrays; unpack it first")
    return tree


@contextmanager
def _archive(path: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (InputError, MemoryError):
        raise
    except Exception as error:  # from zipfile, zlib or NumPy's header
        raise InputError(f"the .npz file is cut short or damaged: {error}") from error


def _read(path: str, member: str, dtype: np.dtype[np.generic]) -> Array:
    if dtype.hasobject:
        raise InputError(
            f"{member.removesuffix('.npy')} holds pickled objects, which are never loaded; save "
            "names with .astype(str), and a sparse matrix with .toarray()"
        )
    with _archive(path) as archive, archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
