"""Datasets that are made of others: a stack of members, one index of an axis, another order."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Ints, boxes, release, scratch, spans
from etmtool.bundles import bundle
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.errors import InputError

MEMBER_NUMBERS = "member_numbers"  # the attribute of a stack: the number in each member's name
_DESCRIBING = ("units", "standard_name", "coordinates", "positive")


@dataclass(frozen=True)
class _Stack:
    """One dataset per ensemble member, viewed as a single array with the members first.

    `is_apart` means that they lie in separate files. They are then copied once to scratch space,
    since every read of some rows would otherwise open every file.
    """

    members: Sequence[Field]
    dtype: Any
    is_apart: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.members), *self.members[0].shape)

    @cached_property
    def _staged(self) -> Array:
        staged, shape = scratch(self.shape, self.dtype), self.shape[1:]
        for i, member in enumerate(self.members):
            for span in spans(prod(shape)):
                for box in boxes(shape, span):
                    staged[i][box] = member.numbers(box)
                release(staged)
            progress.advance("Reading the members", i + 1, len(self.members))
        return staged

    def __getitem__(self, selection: Any) -> Array:
        if not self.is_apart:
            members, *box = selection or [np.s_[:]]
            return np.stack([member.numbers(tuple(box)) for member in self.members[members]])
        values = self._staged[selection].copy()
        release(self._staged)
        return values


def stacked(
    name: str, members: Sequence[Field], numbers: Sequence[int], is_apart: bool = True
) -> Field:
    """Return one dataset, called `name`, that stacks the `members` along a new first dimension.

    `numbers` are their member numbers, and `is_apart` says that they lie in separate files. Raise
    InputError if they differ in shape, units or order of dimensions.
    """
    members = [replace(member, lacks_unwritten=True) for member in members]
    first = members[0]
    for other in members:
        if other.shape != first.shape:
            raise InputError(f"the members differ in size: {first}, but {other}")
        for what, ours, theirs in (
            ("units", first.units, other.units),
            ("order of axes", first.dimensions, other.dimensions),
        ):
            if ours and theirs and ours != theirs and (what == "units" or set(ours) == set(theirs)):
                raise InputError(
                    f"the members differ in their {what}: {first.name} has {ours}, but "
                    f"{other.name} has {theirs}"
                )
    is_single = all(each.data.dtype.str[1:] == "f4" and not each.is_packed for each in members)
    attributes = {key: first.attributes[key] for key in _DESCRIBING if key in first.attributes}
    attributes |= {MEMBER_NUMBERS: tuple(numbers), "step": max(each.step for each in members)}
    dimensions = ("member", *(first.dimensions or [""] * len(first.shape)))
    stack = _Stack(members, np.dtype("f4" if is_single else "f8"), is_apart)
    return Field(name, stack, attributes, dimensions)


@dataclass(frozen=True)
class _AtIndex:
    whole: Field
    axis: int
    index: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape[: self.axis] + self.whole.shape[self.axis + 1 :]

    @property
    def dtype(self) -> Any:
        return self.whole.data.dtype

    def __getitem__(self, selection: Any) -> Array:
        cuts = on_each_axis(selection, self.shape)
        cuts.insert(self.axis, slice(self.index, self.index + 1))
        return self.whole.masked(tuple(cuts)).squeeze(self.axis)


def at_index(found: Field, axis: int, index: int) -> Field:
    """Return a dataset at one index of `axis`, without that axis. Only that part will be read."""
    if isinstance(found.data, _Stack):
        if axis == 0:
            return found.data.members[index]
        members = [at_index(member, axis - 1, index) for member in found.data.members]
        stack = stacked(found.name, members, found.attributes[MEMBER_NUMBERS], found.data.is_apart)
        return replace(stack, beside=found.beside)
    dimensions = found.dimensions[:axis] + found.dimensions[axis + 1 :]
    return replace(found, data=_AtIndex(found, axis, index), dimensions=dimensions)


@bundle
class CovarianceOfCycles:
    """The block-diagonal error covariance of several cycles' observations, built on demand.

    Every cycle has the same covariance matrix, `stored`, and errors of different cycles are
    independent.
    """

    stored: Field
    cycle: Ints  # of each row
    place: Ints  # of each row, within its cycle

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.cycle),) * 2

    @property
    def dtype(self) -> Any:
        return np.dtype(float)

    def __getitem__(self, selection: Any) -> Array:
        """Return the whole matrix for `()`, or the block for `numpy.ix_(rows, rows)`."""
        rows = selection[0].ravel() if selection else np.s_[:]
        cycle, place = self.cycle[rows], self.place[rows]
        return np.where(cycle[:, None] == cycle, self.stored.numbers()[np.ix_(place, place)], 0)


def reordered(found: Field, dimension: str, order: Ints) -> Field:
    """Permute a dataset along `dimension`, and likewise the other datasets of its group."""

    def one(each: Field) -> Field:
        if dimension not in each.dimensions:
            return each

        def read() -> Array:
            values = each.masked()
            for axis in np.flatnonzero(np.array(each.dimensions) == dimension):
                values = values.take(order, axis)
            return values

        return replace(each, data=Computed(each.shape, read, each.data.dtype))

    return replace(one(found), beside={path: one(each) for path, each in found.beside.items()})


def as_strings(letters: Field) -> Field:
    """Join a dataset of single characters into strings along its last axis."""
    dtype = np.dtype(f"S{letters.shape[-1]}")

    def read() -> Array:
        return np.ascontiguousarray(letters.raw()).view(dtype)[..., 0]

    strings = Computed(letters.shape[:-1], read, dtype)
    return replace(letters, data=strings, dimensions=letters.dimensions[:-1])


def is_repeated(found: Field, axis: int) -> bool:
    first, values = at_index(found, axis, 0).raw(), found.raw()
    first = np.expand_dims(first, axis)
    return bool(((values == first) | ((values != values) & (first != first))).all())


def collapsed(
    fields: Mapping[str, Field], ensemble: Field, member_axis: int, own: Collection[str]
) -> dict[str, Field]:
    """Return `fields` with the member dimension dropped where a dataset only repeats along it.

    That is dimension `member_axis` of `ensemble`. It is found by name, or by equal shape for the
    fields named in `own`. Raise InputError if such a dataset varies between members. The analysis
    Ya, transforms T with their positions, and observation operator H are left alone.
    """
    dimension = ensemble.dimensions[member_axis] if ensemble.dimensions else ""
    kept = dict(fields)
    for name, found in fields.items():
        if name in ("Ya", "T", "H") or name.startswith("transform_"):
            continue
        if dimension and found.dimensions.count(dimension) == 1:
            axis = found.dimensions.index(dimension)
        elif name in own and _has_shape_of(name, found, ensemble):
            axis = member_axis
        else:
            continue
        if not is_repeated(found, axis):
            how = "once (without the members' perturbations)" if name == "y" else "once"
            raise InputError(
                f"{found} differs between the members, but they share one {name}; save it {how}"
            )
        kept[name] = at_index(found, axis, 0)
    return kept


def _has_shape_of(name: str, found: Field, ensemble: Field) -> bool:
    """Return True if the dataset `found` seems, by its shape, to have a value for each member.

    It must have the shape of `ensemble`, with every length above 1. A character matrix does not
    count, nor does a square error covariance, whose `name` is "R".
    """
    if found.shape != ensemble.shape or min(found.shape) < 2:
        return False
    has_letters = found.data.dtype == "S1" or found.text_attribute("MATLAB_class") == "char"
    is_covariance = name == "R" and len(found.shape) == 2 and len(set(found.shape)) == 1
    return not (has_letters or is_covariance)


def on_each_axis(selection: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return a `selection` as one cut for each axis, taking whole those that it leaves out."""
    cuts = list(selection) if isinstance(selection, tuple) else [selection]
    return cuts + [slice(None)] * (len(shape) - len(cuts))
