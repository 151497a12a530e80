"""Compile a kernel when its module is imported, and keep the machine code for the next run."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features

F = TypeVar("F", bound=Callable[..., Any])

FEATURES: str = numba.config.CPU_FEATURES
FEATURES = get_host_cpu_features() if FEATURES is None else FEATURES
FLOAT, INT, FLAG = types.float64, types.intp, types.boolean
# Kernels allocate nothing, so they need no reference counts, and they leave the GIL to others.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}


def given(dimensions: int, dtype: Any = FLOAT) -> Any:
    """The type of an array that a kernel reads."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def filled(dimensions: int, dtype: Any = FLOAT) -> Any:
    """The type of an array that a kernel writes."""
    return types.Array(dtype, dimensions, "C")


@cache
def cache_folder() -> Path:
    """In the user's cache, so the package may be read-only.

    Numba notices a change only in a kernel's own file. The name here depends on all of them.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    state = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources]
    digest = sha256(repr((state, numba.__version__, sys.version, FEATURES)).encode()).hexdigest()
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache"), "etmtool", digest[:16])


class _MachineCode(FunctionCache):  # type: ignore[misc]
    """Numba's cache, which here loads a kernel without first setting up the compiler.

    That takes a third of a second, and kernels that allocate nothing need none of it to run.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)


def kernel(*arguments: Any) -> Callable[[F], F]:
    """A function that Python calls, with arguments of these types."""

    def build(function: F) -> F:
        compiled = numba.njit(**_OPTIONS)(function)
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            with suppress(RuntimeError):  # no folder can be written, so each run compiles
                compiled._cache = _MachineCode(function)
        finally:
            numba.config.CACHE_DIR = before
        try:
            compiled.compile(arguments)
        except Exception:  # a full disk or a damaged cache; a fault of the code is raised again
            compiled = numba.njit(**_OPTIONS)(function)
            compiled.compile(arguments)
        compiled.disable_compile()
        return cast(F, compiled)

    return build


def step(function: F) -> F:
    """A function that only kernels call."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options)(function))
