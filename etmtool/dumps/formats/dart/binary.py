"""A binary obs_seq: Fortran's sequential records, each between two copies of its length."""

import mmap
import struct
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from etmtool import progress
from etmtool.arrays import spans
from etmtool.dumps.datasets.fields import as_text
from etmtool.dumps.formats.dart.locations import WIDTHS
from etmtool.dumps.formats.dart.sequence import Header, Sequence, damaged

_LINK_BYTES = 12  # the previous observation, the next, and the group
_LEAST_VALUE_BYTES = 12  # a real of four, between its two lengths


def byte_order(start: bytes) -> str | None:
    """Return "<" or ">" from the first bytes of a binary obs_seq, or None for a text file."""
    return next((o for o in "<>" if start.startswith(struct.pack(f"{o}i", 12) + b"obs_seq")), None)


class _Records:
    def __init__(self, content: mmap.mmap, order: str) -> None:
        self.content, self.order, self.place = content, order, 0
        self._length = struct.Struct(f"{order}i").unpack_from
        self._endianness: Literal["little", "big"] = "little" if order == "<" else "big"

    def length_at(self, place: int) -> int:
        return self._length(self.content, place)[0] if place + 4 <= len(self.content) else -1

    def next(self) -> bytes:
        start = self.place + 4
        length = self.content[self.place : start]
        end = start + int.from_bytes(length, self._endianness)
        if len(length) < 4 or self.content[end : end + 4] != length:
            raise damaged(f"there is no whole record at byte {self.place:,}")
        self.place = end + 4
        return self.content[start:end]

    def integers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}i", self.next())


def read_binary(path: str, order: str, check: Callable[[Header], None]) -> Sequence:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        records = _Records(content, order)
        try:
            check(header := _header(records))
            room = len(content) // (_LEAST_VALUE_BYTES * len(header.names))
            return _observations(records, Sequence.blank(header, room))
        except struct.error:
            raise damaged(f"the record before byte {records.place:,} has a wrong size") from None


def _header(records: _Records) -> Header:
    records.next(), records.next()
    definitions = [records.next() for _ in range(records.integers(1)[0])]
    types = {
        struct.unpack_from(f"{records.order}i", each)[0]: as_text(each[4:]) for each in definitions
    }
    copies, qc, count, _ = records.integers(4)
    names = [as_text(records.next()) for _ in range(copies + qc)]
    first, last = records.integers(2)
    return Header(types, names, count, first, last)


def _observations(records: _Records, sequence: Sequence) -> Sequence:
    (count, width), order, content = sequence.values.shape, records.order, records.content
    size = records.length_at(records.place) if count else 8
    if size not in (4, 8):
        raise damaged("the first value has neither 4 nor 8 bytes")
    real = "f" if size == 4 else "d"
    copy = np.dtype([("before", f"{order}i4"), ("value", order + real), ("after", f"{order}i4")])
    copies_bytes, form, length_byte = width * copy.itemsize, "", 3 * (order == ">")

    def is_at_end(is_last: bool) -> bool:
        """Return True if the reader is at the end of an observation, whose length is not stored.

        That is so if the next observation's values and linked-list record follow, or the file ends.
        With `is_last`, for the final observation, only the file's end counts.
        """
        start, links = records.place, records.place + copies_bytes
        if is_last or records.length_at(links) != _LINK_BYTES:
            return start == len(content)
        return content[start + length_byte : links : copy.itemsize] == bytes([size]) * width

    for rows in spans(count, width):
        blocks = []
        for i in range(rows.start, rows.stop):
            if records.place + copies_bytes > len(content):
                raise damaged(f"the header counts {count:,} observations, but {i:,} follow")
            blocks.append(content[records.place : records.place + copies_bytes])
            records.place += copies_bytes
            sequence.following[i], location = records.integers(3)[1], records.next()
            form = form or _location_form(len(location), real)
            numbers = struct.unpack(order + form, location)
            sequence.locations[i, : len(numbers)] = numbers
            (sequence.kinds[i],) = records.integers(1)
            time, variance = records.next(), records.next()
            while (len(time), len(variance)) != (8, size) or not is_at_end(i == count - 1):
                time, variance = variance, records.next()
            seconds, days = struct.unpack(f"{order}2i", time)
            sequence.seconds[i] = seconds + 86400 * days
            (sequence.variances[i],) = struct.unpack(order + real, variance)
        copies = np.frombuffer(b"".join(blocks), copy)
        if ((copies["before"] != size) | (copies["after"] != size)).any():
            raise damaged("a value's record has a wrong size")
        with np.errstate(invalid="ignore"):
            sequence.values[rows] = copies["value"].reshape(-1, width)
        if hasattr(mmap, "MADV_DONTNEED"):
            content.madvise(mmap.MADV_DONTNEED)
        progress.advance("Reading", rows.stop, count)
    tags = tuple(tag for tag, numbers in WIDTHS.items() if numbers == len(form) and "x" not in form)
    return replace(sequence, tags=tags, is_single=size == 4)


def _location_form(length: int, real: str) -> str:
    """Return the `struct` format of a DART location record that is `length` bytes long.

    `real` is the format letter of the file's floats. A location is one to three floats, or three
    and an integer code for the vertical coordinate. Any other length gives a format that skips it.
    """
    forms = (real, real * 2, real * 3, f"{real * 3}i")
    return next((form for form in forms if struct.calcsize(f"={form}") == length), f"{length}x")
