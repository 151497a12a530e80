"""A list of observations by their index, as people edit it in a spreadsheet."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from etmtool.arrays import Mask
from etmtool.dumps.containers.text import encoding_of
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.type_names import former_name
from etmtool.errors import InputError

_HEADER = re.compile(r"""(^|[,;\t|])[\s"']*index[\s"']*($|[,;\t|])""", re.IGNORECASE)


def listed_observations(given: Any, types: Labels) -> Mask:
    """Return a mask of the observations that `given` lists, by their indices from 0.

    `given` is the indices or the path of a text or CSV file of them. `types` has every
    observation's type. Raise InputError if the file states another, as in a list for other data.
    """
    if isinstance(given, str | os.PathLike):
        entries = _entries(Path(given))
    else:
        entries = [("exclude_obs", str(index), "") for index in np.ravel(given)]
    listed = np.zeros(len(types.codes), bool)
    for where, cell, kind in entries:
        # A spreadsheet may write 12 as 12.0, but 1.000 may be a thousand.
        whole = re.fullmatch(r"'?([0-9]{1,18})([.,]0{1,2})?", cell)
        if not whole or int(whole[1]) >= len(listed):
            raise InputError(
                f"{where}: {cell!r} is not an index from 0 to {len(listed) - 1}, in plain digits"
            )
        actual = types.names[types.codes[int(whole[1])]]
        if (
            kind
            and _letters(kind) not in (_letters(actual), _letters(former_name(actual)))
            and actual.isascii()
            and actual.isprintable()
        ):
            raise InputError(
                f"{where}: observation {whole[1]} is {actual}, not {kind}; is the list "
                "for this dump?"
            )
        listed[int(whole[1])] = True
    return listed


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).lstrip("0")


def _entries(path: Path) -> list[tuple[str, str, str]]:
    """Read a text or CSV list of observations, and return (place, index, type) for each, as text.

    The place is the file and line, for messages. The type is "" if the list gives none.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    lines = re.split(r"\r\n|\r|\n", data.decode(encoding_of(data), "replace").rstrip("\x1a"))
    start = next(
        (i for i, line in enumerate(lines) if _HEADER.search(line) and _is_row(line)), None
    )
    if start is None:
        # Without a header, a second number on a line could be an index or anything else.
        bare = [(n, line.strip(' \t;,"')) for n, line in enumerate(lines, 1) if _is_row(line)]
        return [(f"{path} line {n} (no index header)", cell, "") for n, cell in bare]
    if any(re.match(r"\s*\d+\s*($|[,;\t|])", line) for line in lines[:start]):
        raise InputError(f"{path} has observations above its header, which is in line {start + 1}")
    reader = csv.reader(
        lines[start:], delimiter=max(";\t,|", key=lines[start].count), skipinitialspace=True
    )
    try:
        (_, header), *rows = [(start + reader.line_num, [c.strip() for c in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a list of observations: {error}") from error
    names = [name.lower().strip("'") for name in header]
    kept = [
        (n, dict(zip(names, row, strict=False)))
        for n, row in rows
        if row != header and _is_row(" ".join(row))
    ]
    return [(f"{path} line {n}", row.get("index", ""), row.get("type", "")) for n, row in kept]


def _is_row(line: str) -> bool:
    """Return True if a CSV line has content: not blank, a # comment or Excel's `sep=` line."""
    return bool(re.search(r"\w", line)) and not re.match(r"""\s*"?(#|sep=.$)""", line)
