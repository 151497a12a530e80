"""Octave's `save -hdf5`: a group for each variable, with its `type` and a transposed `value`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from etmtool.arrays import Array, require_memory
from etmtool.dumps.containers.mapping import dense
from etmtool.dumps.datasets.fields import UNLISTED, Computed, Field, as_text, natural
from etmtool.dumps.datasets.views import on_each_axis

OTHER_FORMATS = (b"# Created by Octave", b"Octave-1-")  # how text and -binary start
_MOST_DEPTH = 16


def is_variable(group: h5py.Group) -> bool:
    return "OCTAVE_NEW_FORMAT" in group.attrs and "type" in group and "value" in group


def datasets_of(
    path: str, variable: h5py.Group, field_of: Callable[[str, h5py.Dataset], Field]
) -> Iterator[Field]:
    """Yield what `save -v7` would give for a variable: an array, or a struct's arrays."""
    kind, value = _kind(variable), variable["value"]
    if "OCTAVE_EMPTY_MATRIX" in variable.attrs:
        return
    if kind == "scalar struct" and path.count("/") < _MOST_DEPTH:
        for name in value:
            yield from datasets_of(f"{path}/{name}", value[name], field_of)
    elif kind.endswith("string"):
        yield Field(path, np.array(_strings(variable), dtype=object))
    elif kind == "cell":
        cells = [value[name] for name in sorted(value, key=natural) if name != "dims"]
        if all(_kind(cell).endswith("string") for cell in cells):
            yield Field(path, np.array(["".join(_strings(cell)) for cell in cells], dtype=object))
    elif kind.endswith("range"):
        count = int(value.attrs["OCTAVE_RANGE_NELEM"])
        require_memory(8 * count, path)
        yield Field(path, value["base"] + value["increment"] * np.arange(count)[None])
    elif kind in ("sparse matrix", "sparse bool matrix"):
        yield Field(path, _sparse(path, value))
    elif isinstance(value, h5py.Dataset):
        stored = field_of(f"{path}/value", value)
        yield Field(path, _as_in_octave(path, kind, stored))
        yield replace(stored, attributes={UNLISTED: ""})  # as earlier releases needed it mapped


def _kind(variable: h5py.Group) -> str:
    return as_text(variable["type"][()])


def _strings(variable: h5py.Group) -> list[str]:
    """Return the rows of a matrix of characters."""
    if "OCTAVE_EMPTY_MATRIX" in variable.attrs:
        return [""]
    return [as_text(row.tobytes()) for row in variable["value"][()].T]


def _sparse(path: str, value: h5py.Group) -> Array:
    from scipy.sparse import csc_array

    parts = tuple(value[name][()].ravel() for name in ("data", "ridx", "cidx"))
    return dense(path, csc_array(parts, shape=(value["nr"][()], value["nc"][()])))


def _as_in_octave(path: str, kind: str, stored: Field) -> Any:
    shape = stored.shape
    if kind.startswith("bool"):
        return Computed(shape[::-1], lambda: stored.raw().T != 0, np.dtype(bool))
    is_stack = path == "T" and len(shape) == 3 and shape[1] == shape[2]
    return _Transposed(stored, (0, 2, 1) if is_stack else tuple(reversed(range(len(shape)))))


@dataclass(frozen=True)
class _Transposed:
    stored: Field
    axes: tuple[int, ...]  # an order that is its own inverse

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.axes)

    @property
    def dtype(self) -> Any:
        return self.stored.data.dtype

    def __getitem__(self, selection: Any) -> Array:
        cuts = on_each_axis(selection, self.shape)
        return self.stored.raw(tuple(cuts[axis] for axis in self.axes)).transpose(self.axes)
