"""Declare kernels, which are loaded when their module is imported.

Only llvmlite is needed for that, unless their machine code has yet to be made.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import binding as llvm
from numpy.typing import DTypeLike

from etmtool.arrays import Array
from etmtool.compiled.arguments import FLOAT, ArgumentType, ArrayType, c_types, parts_of
from etmtool.compiled.cache import keep_code, kept_code
from etmtool.compiled.processor import target_machine

F = TypeVar("F", bound=Callable[..., Any])

_ENTRY = "kernel"  # the name by which a kernel is found in its machine code
_steps: list[Callable[..., Any]] = []


def given(dimensions: int, dtype: DTypeLike = FLOAT) -> ArrayType:
    """Return the type of a C-contiguous array that a kernel only reads."""
    return ArrayType(dimensions, np.dtype(dtype), is_written=False)


def filled(dimensions: int, dtype: DTypeLike = FLOAT) -> ArrayType:
    """Return the type of a C-contiguous array that a kernel writes."""
    return ArrayType(dimensions, np.dtype(dtype), is_written=True)


def require_shapes(**arrays: tuple[Array, tuple[int, ...]]) -> None:
    """Raise ValueError unless each keyword's (array, shape) pair agrees.

    Call it before compiled code, which does not check array bounds.
    """
    for name, (array, shape) in arrays.items():
        if array.shape != shape:
            raise ValueError(f"a kernel needs {name} of shape {shape}, not {array.shape}")


def kernel(*arguments: ArgumentType) -> Callable[[F], F]:
    """Return a decorator that compiles a function, for Python to call with these argument types.

    The function returns an integer or nothing. It allocates nothing and checks no index, and other
    threads run meanwhile.
    """

    def build(function: F) -> F:
        return cast(F, Kernel(function, arguments))

    return build


def step(function: F) -> F:
    """Declare a function that kernels can call."""
    _steps.append(function)
    return function


class Kernel:
    """The machine code of `function`, which is called as the function would be."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[ArgumentType, ...]) -> None:
        self.function = function
        self._arguments = arguments
        # Numba's code returns a status, and first takes places for its result and for an error.
        result, error = ctypes.POINTER(ctypes.c_ssize_t), ctypes.POINTER(ctypes.c_void_p)
        parameters = [result, error, *c_types(arguments)]
        name = f"{function.__module__}.{function.__name__}"
        if (code := kept_code(name)) is None:
            from etmtool.compiled.compiling import machine_code

            code = machine_code(function, arguments, _steps, _ENTRY, parameters)
            keep_code(name, code)
        self._engine = _empty_engine()
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        address = self._engine.get_function_address(_ENTRY)
        if not address:
            raise RuntimeError(f"LLVM cannot load {name}")
        self._run = ctypes.CFUNCTYPE(ctypes.c_int, *parameters)(address)

    def __call__(self, *values: Any) -> int:
        result = ctypes.c_ssize_t()
        if self._run(result, ctypes.c_void_p(), *parts_of(self._arguments, values)) > 0:
            raise IndexError(f"{self.function.__name__} went beyond an array")
        return result.value


def _empty_engine() -> llvm.ExecutionEngine:
    """Return what holds machine code in this process, for as long as it lives."""
    module = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(module, target_machine())
    engine.remove_module(module)  # compiling even that would bring much of LLVM into memory
    return engine
