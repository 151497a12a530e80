"""Make a pipe or a gzipped file into a plain file, since HDF5 needs to seek."""

import atexit
import gzip
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import IO

from etmtool.cleanup import if_stopped
from etmtool.dumps.containers.npz import ZARR, ZARR_MARKS
from etmtool.errors import InputError

STDIN = "-"
_GZIP = b"\x1f\x8b"


@contextmanager
def plain_file(path: str) -> Iterator[tuple[str, bytes]]:
    """Yield the path of a seekable, uncompressed version of `path`, and that file's first bytes.

    Standard input, a pipe or a gzip file is copied to a temporary file. Others are used in place.
    """
    with ExitStack() as stack:
        try:
            if path == STDIN and sys.stdin.isatty():
                raise InputError("standard input is a terminal; pipe a dump into it")
            if os.path.isfile(run := os.path.join(path, "enkf.prm")):
                raise InputError(f"this is a folder; for the EnKF-C run in it, give {run}")
            if any(os.path.exists(os.path.join(path, mark)) for mark in ZARR_MARKS):
                raise InputError(ZARR)
            if path == STDIN:
                path = _kept_copy(sys.stdin.buffer)
            elif os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
                path = _copy_of_pipe(path)
            if _start(path).startswith(_GZIP):
                with gzip.open(path) as packed:
                    path = _copy(stack, packed)  # type: ignore[arg-type]
            start = _start(path)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"the gzip file is cut short or damaged: {error}") from error
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from error
        yield path, start


def _start(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(512)


def _copy(stack: ExitStack, stream: IO[bytes]) -> str:
    """Return the path of a temporary copy. It is closed, or Windows would not let it be opened."""
    descriptor, path = tempfile.mkstemp(prefix="etmtool-")
    stack.enter_context(if_stopped(lambda: os.unlink(path)))
    stack.callback(_remove, path)
    with open(descriptor, "wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _remove(path: str) -> None:
    with suppress(OSError):  # Windows refuses while any program, such as a virus scanner, reads it
        os.unlink(path)


@cache
def _kept_copy(stream: IO[bytes]) -> str:
    """Return the path of a copy that lasts until exit, since a pipe can be read only once."""
    stack = ExitStack()
    atexit.register(stack.close)
    return _copy(stack, stream)


@cache
def _copy_of_pipe(path: str) -> str:
    if not stat.S_ISFIFO(os.stat(path).st_mode):
        raise InputError("is neither a file nor a pipe")
    with open(path, "rb") as stream:
        return _kept_copy(stream)
