"""Check the framing of a MATLAB file, since SciPy's reader can crash on a damaged one."""

import os
import struct
import zlib
from math import prod
from typing import BinaryIO

from etmtool.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
# Classes of matrix. Those from `_CHAR` to `_LAST_NUMERIC` hold plain elements alone.
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_COMPLEX_FLAG = 0x800
_MOST_DEPTH = 64
_CHUNK_BYTES = 2**14  # of which zlib makes 17 MB at most


def damaged(what: object) -> InputError:
    return InputError(f"the MATLAB file is cut short or damaged: {what}")


def check_framing(path: str) -> None:
    """Raise InputError if the MATLAB file at `path` is structurally damaged.

    Uncompressed variables are checked for valid types and sizes, and compressed ones by checksum.
    """
    with open(path, "rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        for kind, start, size in _elements(file, order, _HEADER_BYTES, os.path.getsize(path)):
            if kind == _COMPRESSED:
                _check_compressed(file, start, size)
            else:
                _check_matrix(file, order, start, size, depth=0)


def _elements(file: BinaryIO, order: str, place: int, end: int) -> list[tuple[int, int, int]]:
    """Return (type code, data offset, data bytes) of each MAT-file element in a range of bytes.

    The range is from `place` to `end`, and `order` is the byte order, "<" or ">". Raise InputError
    for an invalid type or size.
    """
    found = []
    while place + 8 <= end:
        file.seek(place)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        start, following = place + 8, place + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element, whose size and data share the tag's eight bytes
            kind, size, start, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        if kind not in {*_PLAIN_TYPES, _MATRIX, _COMPRESSED} or start + size > min(following, end):
            raise damaged(f"the element at byte {place:,} has a wrong type or size")
        found.append((kind, start, size))
        place = following
    return found


def _check_matrix(file: BinaryIO, order: str, start: int, size: int, depth: int) -> None:
    """Raise InputError if a MAT-file matrix's parts do not agree with its flags and shape.

    The matrix takes `size` bytes from byte `start`, in the byte order `order`, "<" or ">". Nested
    matrices are checked too, and `depth` is how deeply this one is nested.
    """
    if size == 0:  # an empty cell
        return
    fault = damaged(f"the matrix at byte {start:,} is not what its flags and its shape say")
    parts = _elements(file, order, start, start + size)
    if len(parts) < 3 or parts[0][2] != 8 or depth > _MOST_DEPTH:
        raise fault
    flags, shape = (_integers(file, order, *part[1:]) for part in parts[:2])
    matrix_class, nested = flags[0] & 0xFF, [part for part in parts if part[0] not in _PLAIN_TYPES]
    if _CHAR <= matrix_class <= _LAST_NUMERIC:
        wanted = 6 if matrix_class == _SPARSE else 4
        if nested or len(parts) != wanted + bool(flags[0] & _COMPLEX_FLAG) or len(shape) < 2:
            raise fault
    # Every entry takes a byte at least. Only a sparse matrix, or an object, leaves some out.
    if matrix_class != _SPARSE and matrix_class <= _LAST_NUMERIC and prod(shape) > size:
        raise fault
    for _, inner_start, inner_size in nested:
        _check_matrix(file, order, inner_start, inner_size, depth + 1)


def _integers(file: BinaryIO, order: str, start: int, size: int) -> tuple[int, ...]:
    file.seek(start)
    count = min(size // 4, 64)
    return struct.unpack(f"{order}{count}I", file.read(4 * count))


def _check_compressed(file: BinaryIO, start: int, size: int) -> None:
    file.seek(start)
    stream = zlib.decompressobj()
    try:
        for done in range(0, size, _CHUNK_BYTES):
            stream.decompress(file.read(min(_CHUNK_BYTES, size - done)))
    except zlib.error as error:
        raise damaged(f"the variable at byte {start:,} does not unpack ({error})") from error
