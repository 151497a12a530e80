"""MATLAB's formats from v5 to v7, which `save` writes by default. v7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from etmtool.arrays import Array, require_memory
from etmtool.dumps.containers.mapping import dense
from etmtool.dumps.containers.matlab_check import damaged, variables_in
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import UNLISTED, Broken, Computed, Field, as_text
from etmtool.errors import InputError


def open_matlab(path: str) -> Tree:
    """Return a MATLAB file's variables as datasets of the same shapes, with structs as groups.

    Only the variable T is rearranged: N ensemble transforms for k members, stored as (k, k, N),
    become (N, k, k).
    """
    tree = Tree({}, {"": {}})
    for name, shape, dtype, is_sparse, object_class in variables_in(path):
        # MATLAB stacks its matrices along the last axis.
        is_stack = name == "T" and len(shape) == 3 and shape[0] == shape[1]
        if object_class:
            tree.add(unread_object(name, object_class))
        elif dtype and min(shape, default=0) > 0 and not is_stack:
            tree.add(Field(name, Computed(shape, partial(_numbers, path, name), np.dtype(dtype))))
        else:
            require_memory(0 if is_sparse else 8.0 * np.prod(shape, dtype=float), name)
            value = _load(path, name)
            for found in _arrays(name, np.moveaxis(value, 2, 0) if is_stack else value):
                tree.add(found)
    return tree


def unread_object(path: str, object_class: str) -> Field:
    """Stand in for a string, a datetime or another object, whose encoding is MATLAB's secret."""
    plain = "numbers, char or a cellstr"
    reason = f"{path} is a MATLAB {object_class}, which cannot be read; save it as {plain}"
    return Field(path, Broken(reason), {UNLISTED: reason})


def _read(path: str, name: str, *, mat_dtype: bool) -> Any:
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(path, appendmat=False, variable_names=[name], mat_dtype=mat_dtype)[name]
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises whatever its parsing runs into
        raise damaged(error) from error


def _load(path: str, name: str) -> Any:
    # Without mat_dtype a complex array stays one, and with it small integers become doubles again.
    value = _read(path, name, mat_dtype=False)
    if (
        isinstance(value, np.ndarray)
        and value.dtype.kind != "c"
        and value.dtype not in ("f8", "f4")
    ):
        return _read(path, name, mat_dtype=True)
    return value


def _numbers(path: str, name: str) -> Array:
    values = dense(name, _load(path, name))
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but holds {values.dtype}")
    return values


def _arrays(path: str, value: Any) -> Iterator[Field]:
    """Yield each array in the MATLAB variable `value`, whose name is `path`.

    A struct's fields get paths such as `path/field`. Empty arrays, struct arrays and cell arrays of
    anything but text are skipped.
    """
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        yield unread_object(path, as_text(value.item()[-2]))
        return
    value = dense(path, value)
    if value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _arrays(f"{path}/{name}", value[name].item())
    elif value.dtype.kind == "O" and value.size:  # a cell array
        if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
            yield Field(path, np.array(["".join(cell.flat) for cell in value.flat], dtype=object))
    elif value.size and not value.dtype.names:
        yield Field(path, value)
