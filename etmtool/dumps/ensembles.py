"""A matrix with a column for each member, read in slabs and centred on reading."""

from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats, Ints, spans
from etmtool.dumps.fields import Field
from etmtool.errors import InputError

MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Ensemble:
    """The (rows, k) view of a field. Slicing it gives perturbations."""

    field: Field
    members_first: bool = False
    kept: Ints | None = None  # ascending rows of the file; None for all

    @property
    def members(self) -> int:
        return self.field.shape[0 if self.members_first else -1]

    @property
    def shape(self) -> tuple[int, int]:
        in_file = self.field.shape[1 if self.members_first else 0]
        return (in_file if self.kept is None else len(self.kept), self.members)

    def __str__(self) -> str:
        return f"{self.field.name} of shape {self.field.shape}"

    def __getitem__(self, rows: slice) -> Floats:
        return centre(self.values(rows))[1]

    def keeping(self, rows: Ints) -> "Ensemble":
        return replace(self, kept=rows)

    def values(self, rows: slice) -> Floats:
        """The members as stored, with NaN where missing."""
        if self.kept is None:
            return self._slab(rows)
        wanted = self.kept[rows]
        if len(wanted) == 0:
            return np.empty((0, self.members))
        first, extent = int(wanted[0]), int(wanted[-1] - wanted[0]) + 1
        if extent == len(wanted):
            return self._slab(slice(first, first + extent))
        # HDF5 is slow with index lists, so read whole slabs and pick from them.
        values = np.empty((len(wanted), self.members))
        for span in spans(extent, self.members):
            start, stop = first + span.start, first + span.stop
            inside = slice(*np.searchsorted(wanted, [start, stop]))
            if inside.stop > inside.start:
                values[inside] = self._slab(slice(start, stop))[wanted[inside] - start]
        return values

    def _slab(self, rows: slice) -> Floats:
        if self.members_first:
            return np.ascontiguousarray(self.field.numbers((slice(None), rows)).T)
        return self.field.numbers(rows)


def centre(values: Floats) -> tuple[Floats, Floats]:
    """Row means and perturbations; the perturbations overwrite `values`.

    Taking off one member first keeps a large mean from rounding a small spread.

    >>> centre(np.full((1, 7), 101325.1))[1].any()
    np.False_
    """
    first = values[:, 0].copy()
    with np.errstate(over="ignore", invalid="ignore"):
        values -= first[:, None]
        remainder = values.mean(axis=1)
        values -= remainder[:, None]
        return first + remainder, values


def means_are_zero(means: Floats, perturbations: Floats) -> bool:
    """Whether these rows were stored as perturbations, allowing for single precision."""
    # The mean of a few rows of members can be small by chance; that of many cannot.
    tolerance = 2e-2 if len(means) >= 10 else 1e-3
    return not (np.abs(means) > tolerance * np.abs(perturbations).max(axis=1)).any()


def background_ensemble(field: Field, n_obs: int | None) -> Ensemble:
    """`Yb`, with its member axis found from the number of observations if that is known."""
    _check_matrix(field)
    ensemble = Ensemble(field, members_first=field.shape[0] != n_obs == field.shape[1])
    if ensemble.members < 2:
        raise InputError(f"{ensemble} has {ensemble.members} member(s); at least 2 are needed")
    if ensemble.members > MAX_MEMBERS:
        raise InputError(f"{ensemble} has more members than the limit of {MAX_MEMBERS:,}")
    return ensemble


def matching_ensemble(field: Field, background: Ensemble) -> Ensemble:
    """Another ensemble of the same members, such as `Xb`."""
    _check_matrix(field)
    for members_first in (background.members_first, not background.members_first):
        ensemble = Ensemble(field, members_first)
        if ensemble.members == background.members:
            return ensemble
    raise InputError(
        f"{field.name} has shape {field.shape}, but {background} has {background.members} members"
    )


def _check_matrix(field: Field) -> None:
    if len(field.shape) != 2:
        raise InputError(f"{field.name} has shape {field.shape}, but must be (rows, members)")
