"""Keep each kernel's machine code in a file, for the next run.

Numba's own cache notices a change only in a kernel's own file, loads damaged code unchecked, and
turns to the package's folder when it cannot write to the user's.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from etmtool import progress
from etmtool.compiled.processor import FEATURES, WIDTH

_CHECKSUM_BYTES = sha256().digest_size


@cache
def cache_folder() -> Path:
    """Return the folder for machine code, named by a hash of the sources, versions and CPU."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    state = (
        [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources],
        (sys.version, numba.__version__, llvmlite.__version__, bool(numba.config.BOUNDSCHECK)),
        (numba.config.CPU_NAME or get_host_cpu_name(), FEATURES, WIDTH),
    )
    digest = sha256(repr(state).encode()).hexdigest()
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache"), "etmtool", digest[:16])


class MachineCode(NullCache):  # type: ignore[misc]
    """The cache of one kernel, as Numba's dispatcher calls it. Its file starts with a checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._path = cache_folder() / f"{function.__module__}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            content = self._path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if sha256(code).digest() == checksum:
                # Numba would first refresh the context, which takes a third of a second. Kernels
                # that allocate nothing run without that.
                return CompileResult._rebuild(context, *pickle.loads(code))
        progress.notify("compiling for this processor, and keeping the code for later runs")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Other jobs may be reading or writing the same file.
        code, unfinished = dumps(result._reduce()), self._path.with_name(f"{uuid4().hex}.part")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(sha256(code).digest() + code)
            unfinished.replace(self._path)
        except OSError as error:
            with suppress(OSError):
                unfinished.unlink()
            progress.notify(
                f"the compiled code cannot be kept in {cache_folder().parent} ({error.strerror}); "
                "set NUMBA_CACHE_DIR to another folder"
            )
