"""Arrays that a program holds: a mapping of names to values, or an xarray Dataset."""

from collections.abc import Mapping
from math import prod
from types import MappingProxyType
from typing import Any

import numpy as np

from etmtool.arrays import Array, require_memory
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.calendars import date_of, seconds_between, time_attributes
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.table import ATTRIBUTES, ERROR_NAMES
from etmtool.errors import InputError


def tree_of(arrays: Mapping[str, Any]) -> Tree:
    fields = {}
    for name, values in arrays.items():
        if values is None or _is_setting(name, values):
            continue
        if hasattr(values, "toarray"):
            values = dense(name, values)
        if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
            values = np.ma.filled(values.astype(float), np.nan)
        # xarray's objects bring their attributes and the names of their dimensions.
        names = tuple(map(str, values.dims)) if hasattr(values, "coords") else ()
        try:
            fields[name] = field_of(name, np.asarray(values), _attributes(values), names)
        except ValueError:
            raise InputError(f"{name} is not a rectangular array") from None
    for name, axis in getattr(arrays, "coords", {}).items():
        fields[name] = field_of(name, np.asarray(axis), axis.attrs, tuple(map(str, axis.dims)))
    given = {**getattr(arrays, "attrs", {}), **arrays}
    attributes = {name: given[name] for name in ATTRIBUTES if _is_setting(name, given.get(name))}
    errors = {n: value for n, value in getattr(arrays, "attrs", {}).items() if n in ERROR_NAMES}
    return Tree(fields, {"": attributes | errors})


def _attributes(values: Any) -> dict[str, Any]:
    """Return an array's attributes, with `coordinates`, which xarray moves into the encoding."""
    encoding = getattr(values, "encoding", None)
    named = (
        {"coordinates": encoding["coordinates"]}
        if isinstance(encoding, dict) and "coordinates" in encoding
        else {}
    )
    return named | dict(getattr(values, "attrs", {}))


def dense(name: str, values: Any) -> Array:
    """Return `values`, the dataset `name`, as a NumPy array, expanding a sparse matrix.

    A sparse diagonal matrix, such as an error covariance R, gives only its diagonal. The
    observation operator "H" and the ensemble transform "T" always stay matrices.
    """
    if not hasattr(values, "toarray"):
        return np.asarray(values)
    if hasattr(values, "check_format"):  # SciPy would follow a wrong index out of its arrays
        try:
            values.check_format(full_check=True)
            if (np.diff(values.indptr) < 0).any():  # SciPy skips this if there seems to be no entry
                raise ValueError("its pointers do not ascend")
        except ValueError as error:
            raise InputError(f"the sparse {name} is damaged: {error}") from error
    is_square = len(values.shape) == 2 and values.shape[0] == values.shape[1]
    if (
        name != "H"
        and name != "T"
        and is_square
        and values.count_nonzero() == np.count_nonzero(values.diagonal())
    ):
        return values.diagonal()
    require_memory(8 * prod(values.shape), f"the sparse {name}")
    return values.toarray()


def field_of(
    name: str,
    values: Array,
    attributes: Mapping[str, Any] = MappingProxyType({}),
    dimensions: tuple[str, ...] = (),
) -> Field:
    """Wrap an array as a `Field`, turning dates and durations into seconds with CF units."""
    if values.dtype.kind == "O" and values.size and hasattr(values.flat[0], "toordinal"):
        dates = [date_of(each) for each in values.flat]
        known = next((date for date in dates if date), None)
        seconds = [seconds_between(known, date) if date else np.nan for date in dates]
        values, attributes = np.reshape(seconds, values.shape), time_attributes(known)
    elif values.dtype.kind == "M":
        values = (values.astype("M8[us]") - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        attributes = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif values.dtype.kind == "m":
        values, attributes = values / np.timedelta64(1, "s"), {**attributes, "units": "seconds"}
    return Field(name, values, attributes, dimensions)


def _is_setting(name: str, values: Any) -> bool:
    """Return True if this entry of a mapping is a filter setting, and not a dataset.

    An `inflation` or `r_factor` of several numbers is a dataset.
    """
    may_be_field = name in ("inflation", "r_factor") and np.asarray(values).dtype.kind in "iuf"
    return name in ATTRIBUTES and values is not None and not (may_be_field and np.size(values) > 1)
