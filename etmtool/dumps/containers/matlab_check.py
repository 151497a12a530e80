"""List a MATLAB file and check its framing, since SciPy's reader can crash on a damaged one."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from math import prod
from typing import BinaryIO, NamedTuple

from etmtool.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
# Classes of matrix. Those from `_CHAR` to `_LAST_NUMERIC` hold plain elements alone.
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_OPAQUE = 17  # an object, such as a string or a datetime
_DTYPES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_START_BYTES = 2**12  # of a variable, which hold its class, shape and name
_MOST_DEPTH = 64
_CHUNK_BYTES = 2**14  # of which zlib makes 17 MB at most


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...] = ()
    dtype: str = ""  # of a full array of numbers
    is_sparse: bool = False
    object_class: str = ""


def damaged(what: object) -> InputError:
    return InputError(f"the MATLAB file is cut short or damaged: {what}")


def variables_in(path: str) -> list[Variable]:
    """List a MATLAB file, as SciPy cannot if it holds an object. Raise InputError if it is damaged.

    Uncompressed variables are checked for valid types and sizes, and compressed ones by checksum.
    """
    variables = []
    with open(path, "rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        for kind, start, size in _elements(file, order, _HEADER_BYTES, os.path.getsize(path)):
            if kind == _COMPRESSED:
                head = _checked_start(file, start, size)[8:]
            else:
                _check_matrix(file, order, start, size, depth=0)
                file.seek(start)
                head = file.read(min(size, _START_BYTES))
            variables.append(_variable(head, order))
    return [each for each in variables if each.name]  # the objects' own store has no name


def _variable(head: bytes, order: str) -> Variable:
    """Describe the matrix whose elements start with the bytes `head`."""
    file = io.BytesIO(head)
    elements = _elements(file, order, 0, len(head))

    def texts(parts: list[tuple[int, int, int]]) -> list[str]:
        return [head[start : start + size].decode("latin-1") for _, start, size in parts]

    parts = list(islice(elements, 3))
    if len(parts) < 3 or parts[0][2] != 8:
        raise damaged("a variable lacks its class, its shape or its name")
    flags, shape = (_integers(file, order, *part[1:]) for part in parts[:2])
    matrix_class = flags[0] & 0xFF
    if matrix_class == _OPAQUE:  # it has no shape, but a name, a system of types and a class
        names = texts(parts + list(islice(elements, 1)))
        return Variable(names[1], object_class=names[-1])
    dtype = _DTYPES.get(matrix_class, "")
    if dtype and flags[0] & _LOGICAL_FLAG:
        dtype = "?"
    return Variable(texts(parts)[2], shape, dtype, matrix_class == _SPARSE)


def _elements(file: BinaryIO, order: str, place: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield (type code, data offset, data bytes) of each MAT-file element in a range of bytes.

    The range is from `place` to `end`, and `order` is the byte order, "<" or ">". Raise InputError
    for an invalid type or size.
    """
    while place + 8 <= end:
        file.seek(place)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        start, following = place + 8, place + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # a small element, whose size and data share the tag's eight bytes
            kind, size, start, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        if kind not in {*_PLAIN_TYPES, _MATRIX, _COMPRESSED} or start + size > min(following, end):
            raise damaged(f"the element at byte {place:,} has a wrong type or size")
        yield kind, start, size
        place = following


def _check_matrix(file: BinaryIO, order: str, start: int, size: int, depth: int) -> None:
    """Raise InputError if a MAT-file matrix's parts do not agree with its flags and shape.

    The matrix takes `size` bytes from byte `start`, in the byte order `order`, "<" or ">". Nested
    matrices are checked too, and `depth` is how deeply this one is nested.
    """
    if size == 0:  # an empty cell
        return
    fault = damaged(f"the matrix at byte {start:,} is not what its flags and its shape say")
    parts = list(_elements(file, order, start, start + size))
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


def _checked_start(file: BinaryIO, start: int, size: int) -> bytes:
    """Unpack a compressed variable, to check it, and return its first bytes."""
    file.seek(start)
    stream = zlib.decompressobj()
    head = b""
    try:
        for done in range(0, size, _CHUNK_BYTES):
            unpacked = stream.decompress(file.read(min(_CHUNK_BYTES, size - done)))
            head += unpacked[: _START_BYTES - len(head)]
    except zlib.error as error:
        raise damaged(f"the variable at byte {start:,} does not unpack ({error})") from error
    return head
