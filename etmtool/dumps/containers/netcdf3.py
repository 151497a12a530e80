"""netCDF-3 in its three forms: classic, 64-bit offsets, and CDF-5.

The header is read here, since SciPy refuses a record over 2 GiB, as a large model's domain has.
"""

import mmap
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any, BinaryIO, TypeVar

import numpy as np

from etmtool.arrays import Array
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import KEPT_ATTRIBUTES, Field, as_text
from etmtool.dumps.table import settings_among
from etmtool.errors import InputError

T = TypeVar("T")

_TYPES = dict(
    enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), start=1)
)
# For each CDF version, the size in bytes of a count and of an offset in the file.
_WIDTHS = {1: (4, 4), 2: (4, 8), 5: (8, 8)}
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the header's lists


def _damaged(what: str) -> InputError:
    return InputError(f"the netCDF-3 file is cut short or damaged: {what}")


@dataclass(frozen=True)
class _Variable:
    """The values of a netCDF-3 variable, mapped anew for each read so that no file stays open."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    record_bytes: int = 0  # from one record to the next, for a variable that has records

    @property
    def strides(self) -> list[int]:
        strides = [prod(self.shape[i + 1 :]) * self.dtype.itemsize for i in range(len(self.shape))]
        return [self.record_bytes, *strides[1:]] if self.record_bytes else strides

    @property
    def end(self) -> int:
        steps = zip(self.shape, self.strides, strict=True)
        return self.offset + sum((n - 1) * stride for n, stride in steps) + self.dtype.itemsize

    def __getitem__(self, selection: Any) -> Array:
        native = self.dtype.newbyteorder("=")
        if 0 in self.shape:
            return np.empty(self.shape, native)[selection]
        with open(self.path, "rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        whole = np.ndarray(self.shape, self.dtype, content, self.offset, self.strides)
        return np.array(whole[selection], native)


class _Header:
    """A sequential reader of a netCDF-3 header, which rejects counts too large for the file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.file_bytes = file, os.fstat(file.fileno()).st_size
        if (form := self._take(4)[3]) not in _WIDTHS:
            raise _damaged(f"there is no form CDF-{form}")
        self._count_bytes, self._offset_bytes = _WIDTHS[form]

    def _take(self, count: int) -> bytes:
        if count > self.file_bytes - self._file.tell():
            raise _damaged("its header runs past its end")
        return self._file.read(_padded(count))[:count]

    def count(self) -> int:
        return int.from_bytes(self._take(self._count_bytes))

    def records(self) -> int | None:
        """Read the number of records, or None if the file was streamed and does not count them."""
        count = self.count()
        return None if count == 256**self._count_bytes - 1 else count

    def listed(self, tag: int, item: Callable[[], T]) -> list[tuple[str, T]]:
        """Read the netCDF-3 header's next list, and return it as (name, value) pairs.

        `tag` is the code that the list must start with, which marks dimensions, attributes or
        variables. `item` is called to read each value.
        """
        found, count = int.from_bytes(self._take(4)), self.count()
        if count and (found != tag or count > self.file_bytes / 8):
            raise _damaged(f"its header has a wrong list before byte {self._file.tell():,}")
        return [(as_text(self._take(self.count())), item()) for _ in range(count)]

    def _type(self) -> np.dtype[Any]:
        if (code := int.from_bytes(self._take(4))) not in _TYPES:
            raise _damaged(f"its header names the type {code}")
        return np.dtype(_TYPES[code])

    def attribute(self) -> Any:
        dtype = self._type()
        content = self._take(self.count() * dtype.itemsize)
        if dtype.kind == "S":
            return content.rstrip(b"\0")
        values = np.frombuffer(content, dtype).astype(dtype.newbyteorder("="))
        return values[0] if len(values) == 1 else values

    def variable(self, dimensions: list[tuple[str, int]]) -> Field:
        """Read one variable's entry in the netCDF-3 header, and return it as a nameless `Field`.

        `dimensions` lists the file's (name, length) pairs. The unlimited one has length 0 here.
        """
        numbers = np.frombuffer(
            self._take(self.count() * self._count_bytes), f">u{self._count_bytes}"
        )
        if len(numbers) > 32 or (numbers >= len(dimensions)).any():
            raise _damaged("a variable has a dimension that is not defined")
        axes = [dimensions[number] for number in numbers]
        attributes, dtype = dict(self.listed(_ATTRIBUTES, self.attribute)), self._type()
        self.count()  # its size, which overflows for a large variable
        offset = int.from_bytes(self._take(self._offset_bytes))
        if dtype.kind != "i":  # an integer's attributes may name its codes
            attributes = {key: value for key, value in attributes.items() if key in KEPT_ATTRIBUTES}
        data = _Variable(self._file.name, tuple(length for _, length in axes), dtype, offset)
        return Field("", data, attributes, tuple(name for name, _ in axes))


def _padded(size: int) -> int:
    return size + -size % 4


def open_netcdf3(path: str) -> Tree:
    with open(path, "rb") as file:
        header = _Header(file)
        records, dimensions = header.records(), header.listed(_DIMENSIONS, header.count)
        root = dict(header.listed(_ATTRIBUTES, header.attribute))
        fields = dict(header.listed(_VARIABLES, lambda: header.variable(dimensions)))
    stored = {name: field.data for name, field in fields.items()}
    stored |= _with_records(stored, records, header.file_bytes)
    for name, variable in stored.items():
        if 0 in variable.shape[1:]:
            raise _damaged(f"the records of {name} are not its first dimension")
        if 0 not in variable.shape and variable.end > header.file_bytes:
            raise _damaged(f"{name} ends at byte {variable.end:,} of {header.file_bytes:,}")
    datasets = {name: replace(fields[name], name=name, data=data) for name, data in stored.items()}
    return Tree(datasets, {"": settings_among(root)}, root)


def _with_records(stored: dict[str, Any], count: int | None, file_bytes: int) -> dict[str, Any]:
    """Return those `stored` netCDF-3 variables that have the unlimited dimension, with its length.

    That length is `count`, the number of records. If it is None, it is worked out from the file's
    size, `file_bytes`. Each variable also gets the stride from one record to the next.
    """
    growing = {name: each for name, each in stored.items() if each.shape[:1] == (0,)}
    sizes = [each.strides[0] for each in growing.values()]
    record_bytes = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    if count is None and record_bytes:
        count = max(0, file_bytes - min(each.offset for each in growing.values())) // record_bytes
    return {
        name: replace(each, shape=(count, *each.shape[1:]), record_bytes=record_bytes)
        for name, each in growing.items()
    }
