"""Datasets that are made of others: a stack of members, or one index of an axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Ints, boxes, release, scratch, spans
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.errors import InputError

MEMBER_NUMBERS = "member_numbers"  # the attribute of a stack: the number in each member's name
_DESCRIBING = ("units", "standard_name", "coordinates", "positive")


@dataclass(frozen=True)
class _Stack:
    """A slab of rows would open every file, so each member is copied once to a scratch array."""

    members: Sequence[Field]
    dtype: Any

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
        values = self._staged[selection].copy()
        release(self._staged)
        return values


def stacked(name: str, members: Sequence[Field], numbers: Sequence[int]) -> Field:
    """With the members as the first axis."""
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
    return Field(
        name, _Stack(members, np.dtype("f4" if is_single else "f8")), attributes, dimensions
    )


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
        cuts = list(selection) if isinstance(selection, tuple) else [selection]
        cuts += [slice(None)] * (len(self.shape) - len(cuts))
        cuts.insert(self.axis, slice(self.index, self.index + 1))
        return self.whole.raw(tuple(cuts)).squeeze(self.axis)


def at_index(found: Field, axis: int, index: int) -> Field:
    """Without that axis. Of a stack, only what is chosen will be read."""
    if isinstance(found.data, _Stack):
        if axis == 0:
            return found.data.members[index]
        members = [at_index(member, axis - 1, index) for member in found.data.members]
        stack = stacked(found.name, members, found.attributes[MEMBER_NUMBERS])
        return replace(stack, beside=found.beside)
    dimensions = found.dimensions[:axis] + found.dimensions[axis + 1 :]
    return replace(found, data=_AtIndex(found, axis, index), dimensions=dimensions)


@dataclass(frozen=True)
class CovarianceOfCycles:
    """The covariance of all rows, where one full R serves each cycle and cycles are independent."""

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
        """Takes `()` for all rows, or what `numpy.ix_` makes of some."""
        rows = selection[0].ravel() if selection else np.s_[:]
        cycle, place = self.cycle[rows], self.place[rows]
        return np.where(cycle[:, None] == cycle, self.stored.numbers()[np.ix_(place, place)], 0)


def reordered(found: Field, dimension: str, order: Ints) -> Field:
    """It and the datasets beside it, with the entries along this axis in another order."""

    def one(each: Field) -> Field:
        if dimension not in each.dimensions:
            return each

        def read() -> Array:
            values = each.raw()
            for axis in np.flatnonzero(np.array(each.dimensions) == dimension):
                values = values.take(order, axis)
            return values

        return replace(each, data=Computed(each.shape, read, each.data.dtype))

    return replace(one(found), beside={path: one(each) for path, each in found.beside.items()})
