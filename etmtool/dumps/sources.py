"""Open a path or a mapping of arrays as `Contents`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import h5py
import numpy as np

from etmtool.dumps.fields import Contents, Field, as_text
from etmtool.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

ROOT_ATTRIBUTES = ("localize", "localize_vertical", "inflation", "period")


def name_of(source: Source) -> str:
    return "<arrays>" if isinstance(source, Mapping) else os.fspath(source)


@contextmanager
def open_contents(source: Source) -> Iterator[Contents]:
    if isinstance(source, Mapping):
        yield _from_arrays(source)
        return
    with _open_hdf5(os.fspath(source)) as file:
        try:
            items = {as_text(name): file.get(name) for name in file}
            fields = {
                name: Field(name, item, item.attrs)
                for name, item in items.items()
                if isinstance(item, h5py.Dataset)
            }
            attributes = {name: file.attrs[name] for name in ROOT_ATTRIBUTES if name in file.attrs}
        except (OSError, RuntimeError, KeyError) as error:
            raise InputError(f"the HDF5 file is damaged: {error}") from error
        yield Contents(name_of(source), fields, attributes)


def _from_arrays(arrays: Mapping[str, Any]) -> Contents:
    fields = {}
    for name, values in arrays.items():
        if name in ROOT_ATTRIBUTES or values is None:
            continue
        if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
            values = np.ma.filled(values.astype(float), np.nan)
        try:
            fields[name] = Field(name, np.asarray(values), getattr(values, "attrs", {}))
        except ValueError:
            raise InputError(f"{name} is not a rectangular array") from None
    attributes = {name: arrays[name] for name in ROOT_ATTRIBUTES if name in arrays}
    return Contents(name_of(arrays), fields, attributes)


def _open_hdf5(path: str) -> h5py.File:
    try:
        with open(path, "rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}") from error
    if not start:
        raise InputError("the file is empty")
    if start.startswith(b"CDF"):
        raise InputError("this is netCDF-3, not HDF5; convert it with: nccopy -k nc4 IN OUT")
    if not h5py.is_hdf5(path):
        raise InputError("not an HDF5 file (netCDF-4 and MATLAB v7.3 files are HDF5 too)")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise InputError("the HDF5 file is truncated; copy or write it again") from error
        raise InputError(f"the HDF5 file cannot be opened: {error}") from error
