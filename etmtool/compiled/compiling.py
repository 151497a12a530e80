"""Compile a kernel with Numba, into machine code that runs without it."""

import ctypes
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.extending import register_jitable

from etmtool import progress
from etmtool.compiled import intrinsics  # noqa: F401  (which teaches Numba the lanes)
from etmtool.compiled.arguments import ArgumentType, ArrayType
from etmtool.compiled.processor import target_machine

# Kernels allocate nothing, so they need no reference counts, and Python never calls Numba's copy.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_LLVM_NAMES: dict[Any, str] = {
    ctypes.c_double: "double",
    ctypes.c_bool: "i8",
    ctypes.c_ssize_t: f"i{types.intp.bitwidth}",
}


def machine_code(
    function: Callable[..., Any],
    arguments: Sequence[ArgumentType],
    steps: Iterable[Callable[..., Any]],
    entry: str,
    parameters: Sequence[type],
) -> bytes:
    """Return an object file in which `entry` is `function`, which may call the `steps`.

    Raise RuntimeError unless `entry` takes the C types `parameters` and needs nothing of Numba's.
    """
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    for step in steps:
        _register(step)
    progress.notify("compiling for this processor, and keeping the code for later runs")
    signature = tuple(map(_numba_type, arguments))
    compiled = numba.njit(signature, **_OPTIONS)(function)
    module = llvm.parse_assembly(compiled.inspect_llvm(signature))
    main = module.get_function(compiled.overloads[signature].fndesc.mangled_name)
    main.name = entry
    taken = ["ptr" if each.type.is_pointer else str(each.type) for each in main.arguments]
    if taken != [_LLVM_NAMES.get(each, "ptr") for each in parameters]:
        raise RuntimeError("it passes arguments in a new way")
    for each in module.functions:
        is_standard = each.name.startswith(("llvm.", "mem")) or hasattr(math, each.name)
        if each.is_declaration and not is_standard:
            raise RuntimeError(f"its code for {function.__name__} calls {each.name}")
    code: bytes = target_machine().emit_object(module)
    return code


@cache
def _register(step: Callable[..., Any]) -> None:
    register_jitable(**_OPTIONS)(step)


def _numba_type(kind: ArgumentType) -> Any:
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([_numba_type(each) for each in kind], type(kind))
    if isinstance(kind, ArrayType):
        dtype = numba.from_dtype(kind.dtype)
        return types.Array(dtype, kind.dimensions, "C", readonly=not kind.is_written)
    return numba.from_dtype(kind)
