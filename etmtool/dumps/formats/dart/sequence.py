"""An observation sequence as arrays, whether it was stored as text or in binary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, Ints, require_memory, spans
from etmtool.bundles import bundle
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

MISSING = -888888
MOST_COORDINATES = 4


def damaged(what: str) -> InputError:
    return InputError(f"the obs_seq file is cut short or damaged: {what}")


@dataclass(frozen=True)
class Header:
    types: dict[int, str]
    names: list[str]  # of the copies, then of the QC values
    count: int
    first: int
    last: int


@bundle
class Sequence:
    """The arrays of an obs_seq file, with a row for each observation in the file's order."""

    header: Header
    values: Floats  # a column for each of the header's names
    keys: Ints  # its number in the file
    following: Ints  # the key of the next in time; −1 for none
    locations: Floats
    kinds: Ints
    seconds: Floats
    variances: Floats
    tags: tuple[str, ...] = ()  # what the locations may be: binary files do not say
    is_single: bool = False
    turns: Ints | None = None  # each row's place along the links, if that is not the file's order

    @classmethod
    def blank(cls, header: Header, room: int) -> "Sequence":
        """Return a `Sequence` with unfilled arrays for the observations that `header` announces.

        `room` is the most observations that fit the file's size. A larger count raises InputError.
        """
        count, width = header.count, len(header.names)
        if not 0 <= count <= room:
            raise damaged(f"the header counts {count:,} observations, which cannot all follow")
        require_memory(8 * count * (width + 10), "the obs_seq file")
        following, kinds = np.empty((2, count), np.intp)
        seconds, variances = np.empty((2, count))
        locations, keys = np.empty((count, MOST_COORDINATES)), np.arange(1, count + 1)
        values = np.empty((count, width))
        return cls(header, values, keys, following, locations, kinds, seconds, variances)

    def linked(self) -> tuple["Sequence", list[Notice]]:
        """Follow DART's linked list to drop deleted observations; return the rest, and warnings.

        Missing values become NaN, in place.
        """
        for rows in spans(*self.values.shape):
            for values in (self.values[rows], self.variances[rows], self.locations[rows]):
                values[(values == MISSING) | ~(np.abs(values) < 1e60)] = np.nan
        count, following = self.header.count, self.following.tolist()
        reached, chain, key, last = [False] * count, [], self.header.first, -1
        while 1 <= key <= count and not reached[key - 1]:
            chain.append(key)
            reached[key - 1], last, key = True, key, following[key - 1]
        turns = None if chain == sorted(chain) else np.argsort(chain)
        if all(reached):
            return replace(self, turns=turns), []
        if max(following) < 0 < self.header.last - last:  # no links were written
            return self, []
        if (key, last) != (-1, self.header.last):
            return self, [
                Notice(
                    Kind.GUESSED,
                    "the links between the observations are broken, so all of them are used",
                )
            ]
        kept: dict[str, Any] = {
            n: v[reached] for n, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        warning = f"{count - sum(reached):,} observation(s) were deleted from the sequence"
        return replace(self, **kept, turns=turns), [
            Notice(Kind.DROPPED, f"{warning}, and are left out", "deleted")
        ]

    def type_names(self) -> Array:
        """Return each row's type. A negative kind, which observes a state element, is IDENTITY."""
        kinds, of_row = np.unique(self.kinds, return_inverse=True)
        names = [
            "IDENTITY" if kind < 0 else self.header.types.get(kind, str(kind)) for kind in kinds
        ]
        return np.array(names, dtype=object)[of_row]
