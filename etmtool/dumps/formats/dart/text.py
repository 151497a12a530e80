"""A text obs_seq, as Fortran's list-directed output writes it."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import numpy as np
from threadpoolctl import threadpool_limits

from etmtool import progress
from etmtool.arrays import Floats
from etmtool.dumps.containers.text import encoding_of
from etmtool.dumps.datasets.fields import as_text
from etmtool.dumps.formats.dart.sequence import MOST_COORDINATES, Header, Sequence, damaged
from etmtool.numerals import to_float, to_int

_CHUNK_BYTES = 2**22
_START = re.compile(rb"OBS(?<![^\s]OBS)[ \t]*\d+[ \t]*[\r\n]")
_END_OF_HEADER = re.compile(rb"first:\s*(-?\d+)[\s,]*last:\s*(-?\d+)\s")
_COUNTS = re.compile(
    rb"num_copies:\s*(\d+)[\s,]*num_qc:\s*(\d+)[\s,]*num_obs:\s*(\d+)[\s,]*max_num_obs:\s*\d+"
)
_LEAST_BYTES = 24  # of an observation: a repeat can stand for all its values
_LINKS = 3  # the previous observation, the next, and the group
_MATRIX_MARKET = b"%%%%MatrixMarket matrix array real general\n%d 1\n"
# With each digit made a 0, a file has few distinct lines, and they can all be checked.
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN_LINE = re.compile(rb" *-?(0+\.?0*|\.0+)([Ee][-+]0+)? *\r?\n")
_REPEAT = re.compile(rb"(\d{1,9})\*(.+)")
_MOST_DIGITS = 10  # of Fortran's integers
_MOST_METADATA = 20_000  # words after `obdef`: `external_FO` has one for each member


def read_text(path: str, check: Callable[[Header], None]) -> Sequence:
    with open(path, "rb") as file, _parsing_on_one_thread():
        chunks = _chunks(file)
        header, rest = _header(next(chunks, b""))
        check(header)
        size = os.path.getsize(path)
        sequence, done, tags = Sequence.blank(header, size // _LEAST_BYTES), 0, set()
        for texts in _observations(rest, chunks):
            if done + len(texts) > header.count:
                raise damaged(f"the header counts {header.count:,} observations, but more follow")
            tags |= _store(sequence, done, texts)
            done += len(texts)
            progress.advance("Reading", done, header.count)
    if done < header.count:
        raise damaged(f"the header counts {header.count:,} observations, but {done:,} follow")
    if len(tags) > 1:
        raise damaged("its kinds of location differ")
    return replace(sequence, tags=tuple(map(as_text, tags)))


@contextmanager
def _parsing_on_one_thread() -> Iterator[None]:
    """Keep SciPy's parser from starting a thread for each CPU of the node, which gains little."""
    from scipy.io import mminfo

    mminfo(io.BytesIO(_MATRIX_MARKET % 0))  # loads the parser, so that threadpoolctl finds it
    with threadpool_limits(1):
        yield


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    encoding = encoding_of(file.read(4))
    file.seek(0)
    if encoding == "utf-8-sig":
        return iter(lambda: file.read(_CHUNK_BYTES), b"")
    text = io.TextIOWrapper(file, encoding, errors="replace")
    return iter(lambda: text.read(_CHUNK_BYTES).encode(), b"")


def _header(text: bytes) -> tuple[Header, bytes]:
    """Parse the header at the start of `text`, and return it and the text that follows it."""
    counts = _COUNTS.search(text)
    end = counts and _END_OF_HEADER.search(text, counts.end())
    if not (counts and end):
        raise damaged("its header is not whole")
    labels = ("num_copies", "num_qc", "num_obs", "first", "last")
    for label, digits in zip(labels, counts.groups() + end.groups(), strict=True):
        if len(digits) > _MOST_DIGITS:
            raise damaged(f"the count {label} in its header has {len(digits):,} digits")
    definitions = re.findall(rb"\b(\d\w*)[ \t,]+([^\s,][^\r\n]*)", text[: counts.start()])
    for kind, name in definitions:
        if not kind.isdigit() or len(kind) > _MOST_DIGITS:
            raise damaged(f"the id of the type {as_text(name):.40} is no number")
    lines = text[counts.end() : end.start()].splitlines()
    names = [as_text(line) for line in lines if line.strip()]
    if len(names) != (stated := int(counts[1]) + int(counts[2])):
        raise damaged(f"its header names {len(names)} of {stated} copies and QC values")
    types = {int(kind): as_text(name) for kind, name in definitions}
    return Header(types, names, int(counts[3]), int(end[1]), int(end[2])), text[end.end() :]


def _observations(rest: bytes, chunks: Iterator[bytes]) -> Iterator[list[bytes]]:
    """Split a DART text file into observations, and yield a list of their texts for each chunk.

    `rest` is the text already read beyond the header, and `chunks` gives the remainder of the file.
    The `OBS n` line that starts each observation is removed.
    """
    first = _START.search(rest)
    if not first:
        return
    rest = rest[first.end() :]
    for chunk in chunks:
        *whole, rest = _START.split(rest + chunk)
        if len(rest) > 16 * _CHUNK_BYTES:
            raise damaged("an observation has no end")
        yield whole
    yield _START.split(rest)


def _store(sequence: Sequence, start: int, texts: list[bytes]) -> set[bytes]:
    """Parse `texts`, one for each DART observation, into `sequence` from row `start` on.

    Return the set of keywords that name their kinds of location, such as b"loc3d".
    """
    width, heads, tags = sequence.values.shape[1] + _LINKS, [], set()
    for i, text in enumerate(texts, start):
        head, _, tail = text.rpartition(b"obdef")
        heads.append(head)
        words = _words(tail, _MOST_METADATA, i)
        try:
            kind = words.index(b"kind")
            place = [_number(word) for word in words[1:kind][:MOST_COORDINATES]]
            sequence.locations[i] = place + [np.nan] * (MOST_COORDINATES - len(place))
            # Whatever metadata a type has stands between its id and these three.
            sequence.kinds[i] = to_int(words[kind + 1])
            (seconds, days, variance) = words[kind + 2 :][-3:]
            sequence.seconds[i] = to_int(seconds) + 86400 * to_int(days)
            sequence.variances[i] = _number(variance)
        except (ValueError, IndexError, OverflowError):
            raise damaged(f"observation {i + 1:,} lacks its location, time or error") from None
        tags.add(words[0])
    numbers = _plain_numbers(heads, width)
    if numbers is None:
        numbers = np.array([_copies(head, width, i) for i, head in enumerate(heads, start)])
    numbers, rows = numbers.reshape(-1, width), slice(start, start + len(texts))
    sequence.values[rows] = numbers[:, :-_LINKS]
    sequence.following[rows] = np.nan_to_num(numbers[:, -2]).clip(-1, 2**31)
    return tags


def _plain_numbers(heads: list[bytes], width: int) -> Floats | None:
    """Quickly parse the numbers that open each DART observation, as (len(heads), width).

    Each of `heads` holds one observation's values and a last line of linked-list indices, `width`
    numbers in all. Return None unless each value is a plain number on its own line. That layout is
    also Matrix Market's, which SciPy reads several times as fast as `float`, to the same digits.
    """
    from scipy.io import mmread

    parts = [head.strip().rpartition(b"\n") for head in heads]
    text = b"\n".join(part[0] for part in parts) + b"\n"
    count = len(heads) * (width - _LINKS)
    # SciPy stops at the end of a line's first number, and would overlook damage behind it.
    if not all(map(_PLAIN_LINE.fullmatch, set(io.BytesIO(text.translate(_TO_ZEROS))))):
        return None
    try:
        links = np.array([list(map(to_float, p[2].split())) for p in parts]).reshape(
            len(heads), _LINKS
        )
        copies = mmread(io.BytesIO(_MATRIX_MARKET % count + text))
    except (ValueError, OverflowError):
        return None
    is_aligned = {p[0].count(b"\n") for p in parts} == {width - _LINKS - 1}
    return np.hstack([copies.reshape(len(heads), -1), links]) if is_aligned else None


def _copies(head: bytes, width: int, row: int) -> list[float]:
    words = _words(head, width, row)
    try:
        numbers = list(map(_number, words))
    except ValueError:
        raise damaged(f"observation {row + 1:,} has a value that is no number") from None
    if len(numbers) != width:
        raise damaged(
            f"observation {row + 1:,} has {len(numbers) - _LINKS} of {width - _LINKS} values"
        )
    return numbers


def _words(text: bytes, most: int, row: int) -> list[bytes]:
    """Split an observation's text at commas and spaces, expanding Fortran repeats such as 2*-1.

    Raise InputError if a repeat would give over `most` words. `row`, the observation's index, is
    for that message.

    >>> _words(b"3, 2*-1", 3, 0)
    [b'3', b'-1', b'-1']
    """
    words = text.replace(b",", b" ").split()
    if b"*" not in text:
        return words
    expanded: list[bytes] = []
    for word in words:
        times, value = match.groups() if (match := _REPEAT.fullmatch(word)) else (b"1", word)
        if match and len(expanded) + int(times) > most:
            raise damaged(
                f"observation {row + 1:,} repeats a value {int(times):,} times, "
                "which is more than it can hold"
            )
        expanded += [value] * int(times)
    return expanded


def _number(word: bytes) -> float:
    """Parse a Fortran real, whose exponent may have a D or no letter at all.

    >>> _number(b"1.5D+02"), _number(b"1.5-100")
    (150.0, 1.5e-100)
    """
    try:
        return to_float(word)
    except ValueError:
        return to_float(re.sub(rb"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))", b"e", word))
