"""The types of a kernel's arguments, and how its machine code takes them.

Numba passes an array or a tuple as its parts, one after another. `compiling` checks that the code
which it has made expects the same parts as are passed here.
"""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

FLOAT, INT, FLAG = np.dtype(np.float64), np.dtype(np.intp), np.dtype(bool)


@dataclass(frozen=True)
class ArrayType:
    """A C-contiguous array."""

    dimensions: int
    dtype: np.dtype[Any]
    is_written: bool


# A number, an array, or a tuple of those, which may be a named one.
ArgumentType = np.dtype[Any] | ArrayType | tuple[Any, ...]


def c_types(kind: ArgumentType) -> list[type]:
    """Return the C types of the parts in which an argument is passed."""
    if isinstance(kind, tuple):
        return [part for each in kind for part in c_types(each)]
    if not isinstance(kind, ArrayType):
        return [np.ctypeslib.as_ctypes_type(kind)]
    pointer, count = ctypes.c_void_p, ctypes.c_ssize_t
    return [pointer, pointer, count, count, pointer, *[count] * (2 * kind.dimensions)]


def parts_of(kinds: tuple[ArgumentType, ...], values: tuple[Any, ...]) -> list[Any]:
    """Return the parts in which `values` are passed. Raise TypeError for an unfit array."""
    parts: list[Any] = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, ArrayType):
            _require(kind, value)
            owners = None, None  # which only code that counts references would use
            parts += *owners, value.size, value.itemsize, value.ctypes.data
            parts += value.shape + value.strides
        elif isinstance(kind, tuple):
            parts += parts_of(kind, value)
        else:
            parts.append(value)
    return parts


def _require(kind: ArrayType, array: np.ndarray[Any, Any]) -> None:
    # As in Numba, an array need not be aligned. Those that Dask sends often are not.
    flags = array.flags
    is_laid_out = flags.c_contiguous and (flags.writeable or not kind.is_written)
    if not is_laid_out or array.ndim != kind.dimensions or array.dtype != kind.dtype:
        raise TypeError(f"a kernel needs {kind}, not {array.dtype} with strides {array.strides}")
