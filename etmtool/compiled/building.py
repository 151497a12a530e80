"""Declare kernels, which are compiled or loaded when their module is imported."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types

from etmtool.arrays import Array
from etmtool.compiled.cache import MachineCode

F = TypeVar("F", bound=Callable[..., Any])

FLOAT, INT, FLAG = types.float64, types.intp, types.boolean
# Kernels allocate nothing, so they need no reference counts, and they leave the GIL to others.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}


def given(dimensions: int, dtype: Any = FLOAT) -> Any:
    """Return the Numba type of a C-contiguous array that a kernel only reads."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def filled(dimensions: int, dtype: Any = FLOAT) -> Any:
    """Return the Numba type of a C-contiguous array that a kernel writes."""
    return types.Array(dtype, dimensions, "C")


def require_shapes(**arrays: tuple[Array, tuple[int, ...]]) -> None:
    """Raise ValueError unless each keyword's (array, shape) pair agrees.

    Call it before compiled code, which does not check array bounds.
    """
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            raise ValueError(f"a kernel needs {name} of shape {shape}, not {array.shape}")


def kernel(*arguments: Any) -> Callable[[F], F]:
    """Return a decorator that compiles a function, for Python to call with these argument types.

    The compiled function checks no index.
    """

    def build(function: F) -> F:
        compiled = numba.njit(**_OPTIONS)(function)
        compiled._cache = MachineCode(function)
        compiled.compile(arguments)
        compiled.disable_compile()
        return cast(F, compiled)

    return build


def step(function: F) -> F:
    """Declare a compiled function that kernels can call, but Python cannot."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))
