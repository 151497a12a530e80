"""A matrix with a column for each member, read in slabs and centred on reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from etmtool.arrays import Floats, Ints, Mask, boxes, cheap_gap, picked, spans
from etmtool.bundles import bundle
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.views import MEMBER_NUMBERS
from etmtool.errors import InputError

MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Grid:
    """How the rows of an ensemble were laid out in its file."""

    shape: tuple[int, ...]
    member_axis: int
    dimensions: tuple[str, ...] = ()
    coordinates: dict[str, Field] = field(default_factory=dict)
    units: str = ""  # of the values


@bundle
class Ensemble:
    """A matrix of rows × members that is read on demand. Slicing its rows gives perturbations."""

    name: str
    stored: tuple[int, int]  # rows and members
    read: Callable[[slice], Floats]  # a new array, with NaN where missing
    is_single: bool = False
    grid: Grid | None = None
    step: float = 0.0  # the gap between the values of packed integers
    kept: Ints | None = None  # ascending rows; None for all
    columns: Ints | None = None
    numbers: tuple[int, ...] = ()  # each member's number, if its name or the file gives one
    labels: Field | None = None  # the coordinate of the members' axis
    variables: dict[str, Grid] = field(default_factory=dict)  # if it joins several variables
    land: Callable[[], Mask] | None = None  # the rows that every member lacks
    is_stepped: bool = False  # whether its rows are of several times
    is_in_memory: bool = False

    @property
    def members(self) -> int:
        return self.stored[1] if self.columns is None else len(self.columns)

    @property
    def shape(self) -> tuple[int, int]:
        return (self.stored[0] if self.kept is None else len(self.kept), self.members)

    @property
    def has_members_first(self) -> bool:
        """True if the file stores this ensemble as one array whose first dimension is the members.

        It is False if each member was a dataset or file of its own.
        """
        return self.grid is not None and self.grid.member_axis == 0 and not self.numbers

    def __str__(self) -> str:
        if self.grid is None:
            return f"{self.name} of shape {self.stored}"
        shape = list(self.grid.shape)
        shape.insert(self.grid.member_axis, self.stored[1])
        return f"{self.name} of shape {tuple(shape)}"

    def __getitem__(self, rows: slice) -> Floats:
        return centre(self.values(rows))[1]

    @cached_property
    def is_centred(self) -> bool:
        """True if every row's mean is about 0, so that the file holds perturbations, not members.

        The mean is over all stored members, even if only a subset of them is selected.
        """
        whole = self.of_members(None)
        for rows in spans(*whole.shape):
            values = whole.values(rows)
            if self.columns is not None:  # a member may be left out because it is missing
                present = np.flatnonzero(~np.isnan(values).all(axis=0))
                values = values[:, np.union1d(self.columns, present)]
            means, perturbations = centre(values)
            # The mean of a few rows of members can be small by chance; that of many cannot.
            tolerance = 2e-2 if len(means) >= 10 else 1e-3
            if (np.abs(means) > tolerance * np.abs(perturbations).max(axis=1)).any():
                return False
        return True

    @property
    def is_zero(self) -> bool:
        """True if every row of the ensemble is all zeros or contains a NaN."""
        return not any(
            (np.abs(self.values(rows)).sum(axis=1) > 0).any() for rows in spans(*self.shape)
        )

    def keeping(self, rows: Ints) -> "Ensemble":
        return replace(self, kept=rows if self.kept is None else self.kept[rows])

    def of_members(self, columns: Ints | None) -> "Ensemble":
        return replace(self, columns=columns)

    def values(self, rows: slice) -> Floats:
        """Read some rows as (rows, members), without taking off their means."""
        if self.kept is None:
            values = self.read(slice(*rows.indices(self.stored[0])[:2]))
        else:
            has_rows_together = self.grid and self.grid.member_axis == len(self.grid.shape)
            gap = cheap_gap(self.stored[1] if has_rows_together or self.is_in_memory else 1)
            values = picked(self.read, self.kept[rows], self.stored[1], gap)
        return values if self.columns is None else values.take(self.columns, axis=1)

    def spreads(self) -> Floats:
        """The standard deviation over the members, for each row."""
        spreads = np.empty(self.shape[0])
        for rows in spans(*self.shape):
            values = self[rows]
            spreads[rows] = np.sqrt(np.einsum("ij,ij->i", values, values) / (self.members - 1))
        return spreads


def from_array(name: str, values: Floats) -> Ensemble:
    shape = len(values), values.shape[1]
    return Ensemble(name, shape, lambda rows: values[rows].copy(), is_in_memory=True)


def stand_ins(name: str, means: Floats, spreads: Floats) -> Ensemble:
    """Return a made-up ensemble of two members, for a file that stores only mean and spread.

    Its rows have the given `means`, and the sample standard deviations `spreads`.
    """
    return from_array(name, means[:, None] + spreads[:, None] * np.sqrt(0.5) * [-1, 1])


def from_field(stored: Field, member_axis: int, *, reverse: bool = False) -> Ensemble:
    """Return the dataset `stored` as a (rows, members) ensemble, read on demand.

    All dimensions but `member_axis` are flattened into rows, in C order, or Fortran's if `reverse`.
    What was never written is missing.
    """
    return _as_matrix(replace(stored, lacks_unwritten=True), member_axis, reverse=reverse)


def _as_matrix(stored: Field, member_axis: int, *, reverse: bool = False) -> Ensemble:
    axes = [axis for axis in range(len(stored.shape)) if axis != member_axis]
    axes = axes[::-1] if reverse else axes
    shape, members = tuple(stored.shape[axis] for axis in axes), stored.shape[member_axis]

    def read(rows: slice) -> Floats:
        parts = []
        for box in boxes(shape, rows):
            chosen = dict(zip(axes, box, strict=True))
            slab = stored.numbers(tuple(chosen.get(a, slice(None)) for a in range(len(axes) + 1)))
            parts.append(
                np.ascontiguousarray(slab.transpose(*axes, member_axis)).reshape(-1, members)
            )
        return parts[0] if len(parts) == 1 else np.vstack([np.empty((0, members)), *parts])

    names = tuple(stored.dimensions[axis] for axis in axes) if stored.dimensions else ()
    grid, size = Grid(shape, member_axis, names, units=stored.units), (prod(shape), members)
    numbers = stored.attributes.get(MEMBER_NUMBERS, ())
    labels = stored.coordinate(stored.dimensions[member_axis]) if names and not numbers else None
    ensemble = Ensemble(stored.name, size, read, stored.is_single, grid, stored.step)
    return replace(ensemble, numbers=numbers, labels=labels)


def with_rows(stored: Field, rows: int, *, prefer_first: bool) -> Ensemble:
    """Return the matrix `stored` as an ensemble with `rows` rows, transposing it if need be.

    If it is square, `prefer_first` takes its first dimension for the members. Raise InputError if
    neither dimension fits. A stack of separately stored members is taken as it is.
    """
    if MEMBER_NUMBERS in stored.attributes:
        return from_field(stored, 0)
    for axis in (0, 1) if prefer_first else (1, 0):
        if len(stored.shape) == 2 and stored.shape[1 - axis] == rows:
            return _as_matrix(stored, axis)
    raise InputError(f"{stored.name} has shape {stored.shape}, but must have {rows} rows")


def joined(parts: Sequence[Ensemble]) -> Ensemble:
    """Concatenate the rows of several ensembles."""
    starts = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()

    def read(rows: slice) -> Floats:
        cuts = [slice(max(rows.start - s, 0), max(rows.stop - s, 0)) for s in starts[:-1]]
        wanted = [(p, span) for p, span in zip(parts, cuts, strict=True) if span.start < p.shape[0]]
        slabs = [part.values(span) for part, span in wanted if span.stop > span.start]
        return np.vstack([np.empty((0, parts[0].members)), *slabs])

    is_single, step = any(part.is_single for part in parts), max(part.step for part in parts)
    first, shape = parts[0], (starts[-1], parts[0].members)
    return Ensemble(first.name, shape, read, is_single, step=step, numbers=first.numbers)


def check_members(ensemble: Ensemble) -> None:
    if ensemble.members < 2:
        raise InputError(f"{ensemble} has {ensemble.members} member(s); at least 2 are needed")
    if ensemble.members > MAX_MEMBERS:
        raise InputError(f"{ensemble} has more members than the limit of {MAX_MEMBERS:,}")


def check_fit(ensemble: Ensemble, background: Ensemble, *axes: str) -> None:
    """Raise InputError if `ensemble` and `background` differ in a size that `axes` names.

    Each of `axes` is "observations", for the number of rows, or "members", for that of columns.
    """
    for axis, name in enumerate(("observations", "members")):
        if name in axes and ensemble.shape[axis] != background.shape[axis]:
            raise InputError(f"{ensemble} and {background} differ in their {name}")


def centre(values: Floats) -> tuple[Floats, Floats]:
    """Return the row means and the perturbations, which overwrite `values`.

    Taking off one member first keeps a large mean from rounding a small spread.

    >>> centre(np.full((1, 7), 101325.1))[1].any()
    np.False_
    """
    with np.errstate(over="ignore", invalid="ignore"):
        first, remainder = _less_first_member(values)
        values -= remainder[:, None]
        return first + remainder, values


def row_means(values: Floats) -> Floats:
    """Return only the means of `centre`, which is quicker. It spoils `values`."""
    with np.errstate(over="ignore", invalid="ignore"):
        first, remainder = _less_first_member(values)
        return first + remainder


def _less_first_member(values: Floats) -> tuple[Floats, Floats]:
    """Take the first member off `values` in place; return it, and the means of what is left."""
    first = values[:, 0].copy()
    values -= first[:, None]
    return first, np.einsum("ij->i", values) / values.shape[1]
