"""MATLAB's formats from v5 to v7, which `save` writes by default. v7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from etmtool.arrays import Array, require_memory
from etmtool.dumps.containers.mapping import dense
from etmtool.dumps.containers.matlab_check import check_framing, damaged
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.errors import InputError

_TYPES = {"double": "f8", "single": "f4", "logical": "?"}
_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def open_matlab(path: str) -> Tree:
    """Return a MATLAB file's variables as datasets of the same shapes, with structs as groups.

    Only the variable T is rearranged: N ensemble transforms for k members, stored as (k, k, N),
    become (N, k, k).
    """
    from scipy.io import whosmat

    check_framing(path)
    tree = Tree({}, {"": {}})
    for name, shape, kind in _guarded(whosmat, path):
        # MATLAB stacks its matrices along the last axis.
        is_stack = name == "T" and len(shape) == 3 and shape[0] == shape[1]
        if kind in _TYPES and min(shape) > 0 and not is_stack:
            values = Computed(shape, partial(_numbers, path, name), np.dtype(_TYPES[kind]))
            tree.datasets[name] = Field(name, values)
            continue
        require_memory(8.0 * np.prod(shape, dtype=float) * (kind != "sparse"), name)
        value = _load(path, name)
        for each, array in _arrays(name, np.moveaxis(value, 2, 0) if is_stack else value):
            tree.datasets[each] = Field(each, array)
            tree.attributes.setdefault(each[: each.rfind("/") + 1], {})
    return tree


def _guarded(read: Any, path: str, **options: Any) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(path, appendmat=False, **options)
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises whatever its parsing runs into
        raise damaged(error) from error


def _load(path: str, name: str) -> Any:
    from scipy.io import loadmat

    # Without mat_dtype a complex array stays one, and with it small integers become doubles again.
    value = _guarded(loadmat, path, variable_names=[name]).get(name)
    if (
        isinstance(value, np.ndarray)
        and value.dtype.kind != "c"
        and value.dtype not in ("f8", "f4")
    ):
        return _guarded(loadmat, path, variable_names=[name], mat_dtype=True)[name]
    return value


def _numbers(path: str, name: str) -> Array:
    values = dense(name, _load(path, name))
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but holds {values.dtype}")
    return values


def _arrays(path: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield (path, array) for each array in the MATLAB variable `value`, whose name is `path`.

    A struct's fields get paths such as `path/field`. Empty arrays, struct arrays and cell arrays of
    anything but text are skipped.
    """
    value = dense(path, value)
    if value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _arrays(f"{path}/{name}", value[name].item())
    elif value.dtype.kind == "O" and value.size:  # a cell array
        if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
            yield path, np.array(["".join(cell.flat) for cell in value.flat], dtype=object)
    elif value.size and not value.dtype.names:
        yield path, value
