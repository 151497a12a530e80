"""A history in a file of JSON Lines, which no failure of a writer can damage.

A new cycle is appended. To replace a line, a whole new file takes the old one's name. Both happen
under a lock, on the file as it is then, so what others have written meanwhile is kept.
"""

import json
import os
import sys
from codecs import BOM_UTF8
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from io import FileIO
from pathlib import Path
from stat import S_ISREG

from etmtool.errors import EtmtoolError, InputError
from etmtool.history.history import History
from etmtool.history.keys import Key, Time, key_of
from etmtool.history.lines import (
    OPENING,
    SCHEMA,
    LaterSchema,
    Unreadable,
    line_of,
    record_of,
    time_and_digest,
)
from etmtool.history.record import Record
from etmtool.notices import Kind, Notice
from etmtool.output.files import whole_file

_LONGEST_FIRST_LINE = 2**24  # bytes, so that a large file of another kind is not read whole
_BUFFER = 2**20


class HistoryFile(History):
    """The history in the file `path`, which `save` creates if it is absent.

    Opening changes nothing. It raises EtmtoolError if the file is not a history that this release
    can read and add to.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        self.path = Path(path)
        self._unsaved: dict[Key, bytes] = {}
        self._skipped: set[int] = set()  # the numbers of lines
        with self._failing("use"):
            if not _exists(self.path):
                return
            with self._locked() as file:
                lines = self._lines(file)
        read = cache(lambda index: self._record(index, lines[index]))
        for index, time, digest in self._cycles(lines):
            self._enter(time, digest, partial(read, index))

    def add(self, record: Record) -> None:
        super().add(record)
        self._unsaved[record.key] = line_of(record)

    def save(self) -> None:
        """Store what was added. If that fails, raise EtmtoolError; the earlier lines are kept."""
        if not self._unsaved:
            return
        with self._failing("write"), self._locked() as file:
            lines = self._lines(file)
            keys = {index: key_of(time, digest) for index, time, digest in self._cycles(lines)}
            if lines and _is_torn(lines[-1]):
                lines.pop()
            if self._unsaved.keys().isdisjoint(keys.values()):
                _append(file, lines, b"".join(self._unsaved.values()))
            else:
                with whole_file(self.path) as new:
                    new.writelines(_replaced(lines, keys, self._unsaved))
        self._unsaved = {}

    def _lines(self, file: FileIO) -> list[bytes]:
        """Return the file's lines, if the first that is not blank shows it to be a history."""
        with open(file.fileno(), "rb", _BUFFER, closefd=False) as reader:
            reader.seek(0)
            starts = iter(partial(reader.readline, _LONGEST_FIRST_LINE), b"")
            first = next(filter(_content, starts), b"")
            if first.startswith(b"\0") or not _is_ours(first):
                raise InputError(
                    f"{self.path} is not a history of etmtool checkup, and is left as it is; "
                    "name a history or a new file"
                )
            reader.seek(0)
            return reader.readlines()

    def _cycles(self, lines: Sequence[bytes]) -> Iterator[tuple[int, Time, str]]:
        """Yield the index, time and digest of each line that has them."""
        for index, line in enumerate(lines):
            try:
                if not line.endswith((b"}}\n", b"}}\r\n")):  # it may be torn after a sound start
                    record_of(line)
                yield index, *time_and_digest(line)
            except Unreadable:
                if _content(line):
                    self._skip(index)
            except LaterSchema as later:
                raise InputError(
                    f"{self.path} is a history of schema {later}, and this etmtool knows only "
                    f"schema {SCHEMA}; it is left as it is. Upgrade etmtool, or name a new file"
                ) from None

    def _record(self, index: int, line: bytes) -> Record | None:
        try:
            return record_of(line)
        except Unreadable:
            self._skip(index)
            return None

    def _skip(self, index: int) -> None:
        """Warn of the first line that is found unreadable, and count the others."""
        self._skipped.add(index + 1)
        first, more = min(self._skipped), len(self._skipped) - 1
        text = f"line {first:,} of {self.path} is torn or damaged, and is skipped"
        self._warn(text + (f", as are {more:,} more" if more else ""), "history's lines")

    def _warn(self, text: str, topic: str) -> None:
        others = [warning for warning in self.warnings if warning.topic != topic]
        self.warnings[:] = [*others, Notice(Kind.LEFT_OUT, text, topic)]

    @contextmanager
    def _locked(self) -> Iterator[FileIO]:
        """Yield the file, open for appending, once no other etmtool is using it."""
        while True:
            with FileIO(self.path, "a+") as file:
                if not _lock(file):
                    text = f"{self.path} cannot be locked, so let only one checkup use it at a time"
                    self._warn(text, "history's lock")
                # Whoever held the lock may have put a new file under this name.
                if os.path.samestat(os.fstat(file.fileno()), self.path.stat()):
                    yield file
                    return

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            raise EtmtoolError(f"cannot {verb} the history {self.path}: {reason}") from error


def _exists(path: Path) -> bool:
    """Return whether there is a file. Raise OSError if there is none and none can be made."""
    with suppress(FileNotFoundError):
        if not S_ISREG(path.stat().st_mode):
            raise OSError("it is not a regular file")
        return True
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise OSError(f"there is no folder {folder}")
    if not os.access(folder, os.W_OK):
        raise OSError(f"no file can be made in {folder}")
    return False


def _lock(file: FileIO) -> bool:
    """Wait for the file's lock, which ends with its process. Return False if there are no locks."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def _content(line: bytes) -> bytes:
    return line.removeprefix(BOM_UTF8).strip()


def _is_ours(line: bytes) -> bool:
    """Return whether a line is of a history of any schema, or the start of such a line."""
    line = line.removeprefix(BOM_UTF8).rstrip(b"\0")  # a crash can leave zeros for what was written
    if line.startswith(OPENING) or OPENING.startswith(line):
        return True
    try:
        record_of(line)
    except Unreadable:
        return False
    except LaterSchema:
        pass
    return True


def _is_torn(last_line: bytes) -> bool:
    """Return whether the file ends with the remains of a line, which a writer did not finish."""
    if last_line.endswith(b"\n") or not _is_ours(last_line):
        return False
    try:
        json.JSONDecoder().raw_decode(last_line.decode("utf-8-sig", "replace"))
    except ValueError:
        return True
    return False


def _append(file: FileIO, lines: Sequence[bytes], new: bytes) -> None:
    """Write `new` after the `lines` with which the file starts, wholly or not at all."""
    size = sum(map(len, lines))
    if lines and not lines[-1].endswith(b"\n"):
        new = b"\n" + new
    if os.fstat(file.fileno()).st_size > size:
        file.truncate(size)
    try:
        while new:
            new = new[file.write(new) :]
        os.fsync(file.fileno())
    except OSError:
        file.truncate(size)
        raise


def _replaced(
    lines: Sequence[bytes], keys: Mapping[int, Key], new: Mapping[Key, bytes]
) -> Iterator[bytes]:
    """Yield the lines, with each `new` one in the place of those of its key, or else at the end."""
    waiting = dict(new)
    for index, line in enumerate(lines):
        if index in keys and keys[index] in new:
            yield waiting.pop(keys[index], b"")
        else:
            yield line if line.endswith(b"\n") else line + b"\n"
    yield from waiting.values()
