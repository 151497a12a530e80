"""Keep each kernel's machine code in a file, for the next run.

Numba's own cache needs Numba, whose import takes longer than many jobs. It also notices a change
only in a kernel's own file, and loads damaged code unchecked.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

import llvmlite

from etmtool import progress
from etmtool.compiled.processor import FEATURES, NAME, WIDTH

_CHECKSUM_BYTES = sha256().digest_size
_SWITCHES = ("NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT", "NUMBA_OPT")


@cache
def cache_folder() -> Path:
    """Return the folder for machine code, named by a hash of the sources, compiler and CPU."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    if (numba := find_spec("numba")) and numba.origin:
        sources.append(Path(numba.origin))
    state = (
        [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources],
        (sys.version, llvmlite.__version__, [os.environ.get(name) for name in _SWITCHES]),
        (NAME, FEATURES, WIDTH),
    )
    digest = sha256(repr(state).encode()).hexdigest()
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache"), "etmtool", digest[:16])


def kept_code(name: str) -> bytes | None:
    """Return the machine code of the kernel `name`, or None if it is missing or damaged."""
    try:
        content = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if sha256(code).digest() == checksum else None


def keep_code(name: str, code: bytes) -> None:
    """Store the machine code of the kernel `name`, or tell the user why that cannot be done."""
    folder = cache_folder()
    unfinished = folder / f"{uuid4().hex}.part"  # as other jobs may be reading or writing the file
    try:
        folder.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(sha256(code).digest() + code)
        unfinished.replace(folder / name)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        progress.notify(
            f"the compiled code cannot be kept in {folder.parent} ({error.strerror}); "
            "set NUMBA_CACHE_DIR to another folder"
        )
