"""EnKF-C's parameter files: a key and its values on each line."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from glob import escape, glob
from pathlib import Path

import numpy as np

from etmtool.dumps.configuration import located
from etmtool.dumps.containers.text import encoding_of
from etmtool.errors import InputError
from etmtool.numerals import to_float

_MOST_BYTES = 2**22
_PARAMETER_FILES = ("MODEL", "GRID", "OBSTYPES", "OBS")


@dataclass(frozen=True)
class ParameterBlock:
    """The entries of one block of a parameter file, by upper-case key. A key's last line counts."""

    source: str
    entries: dict[str, list[str]] = field(default_factory=dict)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def word(self, key: str, default: str | None = None) -> str:
        if words := self.entries.get(key):
            return words[0]
        if default is None or key in self:
            raise InputError(f"{self.source} gives no {key}")
        return default

    def numbers(self, key: str, *default: float) -> list[float]:
        words = self.entries.get(key, list(map(str, default)))
        try:
            values = list(map(to_float, words))
        except ValueError:
            values = []
        if not values or not np.isfinite(values).all() or min(values) < 0:
            raise InputError(
                f"{self.source}: {key} takes numbers, none negative, not {' '.join(words)!r}"
            )
        return values

    def number(self, key: str, default: float) -> float:
        return self.numbers(key, default)[0]

    def is_on(self, key: str, *, default: bool = False) -> bool:
        word = self.word(key, str(default)).lower()
        if key == "GEOGRAPHIC" and word == "2":  # another way to index the same sphere
            return True
        if word[0] not in "yt1nf0":
            raise InputError(f"{self.source}: {key} takes yes or no, not {word!r}")
        return word[0] in "yt1"


def lines_of(content: bytes) -> list[list[str]]:
    """Split a parameter file into lines of words, without comments and with upper-case keys.

    >>> lines_of(b"LocRad=300 # km\\n\\nPOINTLOG 1 2")
    [['LOCRAD', '300'], ['POINTLOG', '1', '2']]
    """
    text = content.decode(encoding_of(content), errors="surrogateescape")
    lines = [re.findall(r"[^\s=]+", line.partition("#")[0]) for line in text.splitlines()]
    return [[key.upper(), *values] for key, *values in filter(None, lines)]


def _lines_in(path: str) -> list[list[str]]:
    try:
        with open(path, "rb") as file:
            return lines_of(file.read(_MOST_BYTES))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error


def read_blocks(path: str, opener: str = "") -> list[ParameterBlock]:
    """Read an EnKF-C parameter file, and return its entries divided into blocks.

    Each line with the key `opener`, such as NAME, starts a block. The first block has the lines
    before any such key, which is the whole file by default.
    """
    blocks = [ParameterBlock(os.path.basename(path))]
    for key, *values in _lines_in(path):
        if key == opener:
            blocks.append(ParameterBlock(blocks[0].source))
        blocks[-1].entries[key] = values
    return blocks


def named_files(path: str, folder: Path, *, follow: bool = True) -> Iterator[str]:
    """Yield the files that a parameter file names, and those that its own parameter files name."""
    for key, *words in _lines_in(path):
        for word in words:
            found = [located(word, folder)]
            if "*" in word or "?" in word:
                found += glob(word) + glob(os.path.join(escape(str(folder)), word))
            for each in filter(os.path.isfile, found):
                yield each
                if follow and key in _PARAMETER_FILES:
                    with suppress(InputError, UnicodeError):
                        yield from named_files(each, folder, follow=False)
