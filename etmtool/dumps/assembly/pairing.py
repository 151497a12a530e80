"""Pair the datasets of several files by the labels of the axes that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Ints
from etmtool.dumps.contents import Contents, Variable
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.members import named_axis
from etmtool.dumps.datasets.views import reordered
from etmtool.dumps.table import DATASETS, STATES, Of
from etmtool.dumps.time.time_axis import time_axis
from etmtool.dumps.times import times_in
from etmtool.errors import InputError, about

_MEMBERS = "members"


def paired(
    borrowed: Mapping[str, list[Variable]], own: Mapping[str, Field]
) -> dict[str, list[Variable]]:
    """Return the `borrowed` datasets, from other files, reordered to match the main file's `own`.

    Dimensions are matched by their coordinate labels. One that `own` does not label follows the
    first borrowed dataset that does. The member dimension is matched across all datasets, and any
    other only among datasets of one kind, such as those of the observations.
    """
    axes = {name: axis for name, axis in own.items() if axis.dimensions == (name,)}
    known = {(kind, name): axis for name, axis in axes.items() for kind in (Of.OBS, _MEMBERS)}
    for name in own.keys() & STATES:
        known |= {(DATASETS[name].rows, n): axes[n] for n in own[name].dimensions if n in axes}

    def in_order(found: Field, rows: Of, is_square: bool) -> Field:
        twin = _twin_axis(found) if is_square else None
        for i, name in enumerate(found.dimensions):
            axis = found.coordinate(name)
            # The step of a time axis is chosen later, whichever others it has.
            if axis is None or name == twin or (rows is not Of.OBS and name == time_axis(found)):
                continue
            wanted = known.setdefault((_MEMBERS if i == named_axis(found) else rows, name), axis)
            if wanted.size == axis.size and (order := _order(axis, wanted)) is not None:
                found = reordered(found, name, order)
                if twin and name in found.dimensions[-2:]:
                    found = reordered(found, twin, _twin_order(found, twin, wanted, order))
        return found

    return {
        name: [
            replace(each, stored=in_order(each.stored, dataset.rows, name in ("R", "T")))
            for each in borrowed[name]
        ]
        for name, dataset in DATASETS.items()
        if name in borrowed
    }


def _twin_axis(matrix: Field) -> str | None:
    """Return the longer of a square matrix's two dimension names, such as obs2 beside obs.

    Return None if the matrix is not square or lacks two distinct names. On a tie the last wins.
    """
    names = matrix.dimensions[-2:]
    if len(set(names)) < 2 or matrix.shape[-1] != matrix.shape[-2]:
        return None
    return max(reversed(names), key=len)  # as in obs and obs2, or member and new_member


def _twin_order(matrix: Field, twin: str, wanted: Field, order: Ints) -> Ints:
    """Return the permutation for the dimension `twin` of a square matrix that is being reordered.

    If `twin` has the same labels as the coordinate `wanted`, it is put in that coordinate's order.
    Otherwise the result is `order`, the permutation of the matrix's other dimension.
    """
    axis = matrix.coordinate(twin)
    if axis is None or set(_labels(axis, wanted)) != set(_labels(wanted, wanted)):
        return order
    own = _order(axis, wanted)
    return np.arange(axis.size) if own is None else own


def with_paired_members(files: Sequence[Contents]) -> list[Contents]:
    """Reorder each file's members to follow the labels of the first file that has any."""
    labels = [file.ensembles["Yb"].labels for file in files]
    wanted, found = next(filter(None, labels), None), []
    for file, axis in zip(files, labels, strict=True):
        with about(file.source):
            order = _order(axis, wanted) if axis and wanted and axis.size == wanted.size else None
            found.append(file if order is None else _with_members(file, order))
    return found


def _with_members(file: Contents, order: Ints) -> Contents:
    if file.states or file.has("T") or file.has("Yb_mod"):
        raise InputError("its members are in another order than those of the first file")
    ensembles = {
        name: replace(each, read=each.of_members(order).values)
        for name, each in file.ensembles.items()
    }
    return replace(file, ensembles=ensembles)


def _order(axis: Field, wanted: Field) -> Ints | None:
    """Return the index in `axis` of each `wanted` label, or None if they are in order already."""
    if axis is wanted:
        return None
    ours, theirs = _labels(axis, wanted), _labels(wanted, wanted)
    if ours == theirs:
        return None
    place = {label: i for i, label in enumerate(ours)}
    if absent := [label for label in theirs if label not in place]:
        raise InputError(
            f"{wanted.name} has the label {absent[0].removesuffix('.0')}, but {axis.name} has not, "
            "so their datasets cannot be paired"
        )
    if len(set(theirs)) < len(theirs):
        raise InputError(f"{wanted.name} and {axis.name} differ in their order, and repeat labels")
    return np.array([place[label] for label in theirs])


def _labels(axis: Field, like: Field) -> list[str]:
    """Return the values of the coordinate `axis` as text, to compare with the coordinate `like`.

    Times are counted from the epoch of `like`, and non-integers are rounded to float32.
    """
    if axis.is_text:
        return list(axis.labels(axis.size, axis.name).texts())
    values = axis.numbers()
    if " since " in axis.units and (times := times_in(axis, values)):
        values = times.since((times_in(like, values) or times).epoch)
    return list(np.where(values % 1 == 0, values.astype(str), values.astype("f4").astype(str)))
