"""Write a file so that its name never stands for less than the whole of it."""

import io
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from etmtool.cleanup import if_stopped
from etmtool.errors import EtmtoolError, UsageError

_LARGE_WRITE = 2**20
_STDIN, _STDOUT, _STDERR = 0, 1, 2
_ACCESS_LIST = "system.posix_acl_access"


def identity(path: str | Path | int) -> Hashable:
    """Return what stands for a file or a descriptor, under whichever name or link it is reached.

    A file that does not exist yet is known by its folder and its name there.
    """
    try:
        found = os.stat(path)
    except OSError:
        if isinstance(path, int):
            return path
        folder, name = os.path.split(os.path.realpath(path))
        return identity(folder) if os.path.isdir(folder) else folder, name
    return found.st_dev, found.st_ino


def check_target(path: Path, *, force: bool, inputs: Iterable[str] = ()) -> None:
    """Raise if the output file `path` must not or cannot be written, so that no work is wasted.

    `force` allows an existing regular file to be replaced, unless it is one of the `inputs`, among
    which "-" is standard input, or takes this process' own output.
    """
    if not os.path.isdir(path.parent):
        raise EtmtoolError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.path.exists(path):
        return
    own = identity(path)
    if any(own == identity(_STDIN if source == "-" else source) for source in inputs):
        raise UsageError(f"{path} is an input and is never replaced; choose another name")
    if not path.is_file():
        raise UsageError(f"{path} is not a regular file; choose another name")
    if own in (identity(_STDOUT), identity(_STDERR)):
        raise UsageError(f"{path} also takes what etmtool prints; choose another name")
    if not force:
        raise UsageError(f"{path} exists; add --force to replace it")


def _take_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode of `old`, if that exists, and its owner and access list where allowed."""
    if not old.exists():
        return
    found = old.stat()
    for owner in ((-1, found.st_gid), (found.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, *owner)
    with suppress(PermissionError):  # some file systems have no modes
        shutil.copymode(old, new)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))


class _Patient(io.FileIO):
    """A file that records a write error in `failure` and does not raise it.

    HDF5 cannot recover from an error in its I/O callbacks, so the owner must raise it afterwards.
    """

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
            if len(whole) >= _LARGE_WRITE and hasattr(os, "posix_fadvise"):
                # The disk starts on it now, which shortens the wait when the file is synced.
                start = self.tell() - len(whole)
                os.posix_fadvise(self.fileno(), start, len(whole), os.POSIX_FADV_DONTNEED)
        except OSError as error:
            self.failure = error
        return len(whole)

    def readinto(self, buffer: Any, /) -> int:
        """Fill `buffer` from the file, padding with zeros past its end; return the buffer's size.

        After a failed write HDF5 may read that region back, and would take garbage for addresses.
        """
        whole = memoryview(buffer).cast("B")
        found = super().readinto(whole) or 0
        whole[found:] = bytes(len(whole) - found)
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, which takes the name `path` once it is complete and on disk."""
    target = Path(os.path.realpath(path))  # write through a symbolic link, not over it
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")
    try:
        with if_stopped(temporary.unlink), _Patient(temporary, "x+") as file:
            _take_permissions(target, temporary)
            try:
                yield file
            finally:
                if file.failure:
                    raise file.failure
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise EtmtoolError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
