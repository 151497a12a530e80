"""The observations of one cycle that both sides used."""

from collections.abc import Mapping, Sequence

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle
from etmtool.dumps.dump import Dump
from etmtool.errors import InputError
from etmtool.study.groups import Groups, layers


@bundle
class Observed:
    """What a comparison needs of a dump's used observations, once its file is closed."""

    places: Mapping[str, Array]  # the type and each coordinate
    labels: Mapping[str, Array]  # what else tells observations apart: their time and id
    values: Floats | None
    innovations: Floats
    error_std: Floats
    spreads: Floats
    layers: Groups | None

    def __len__(self) -> int:
        return len(self.innovations)


def observed_in(dump: Dump) -> Observed:
    if dump.innovations is None:
        raise InputError("compare needs innovations: y (with whole members in Yb) or d")
    places = {"type": dump.types.texts().astype(str), **dump.positions.columns()}
    labels = {}
    if times := dump.times:
        labels["time"] = np.round(times.seconds + times.start)
    # The ids of other systems count the rows of a file, and so change with their order.
    if dump.has("obs_id") and (dump.file.layout.startswith("native") or not dump.positions.count):
        labels["id"] = dump.values("obs_id")
    return Observed(
        places,
        labels,
        values=dump.values("y") if dump.has("y") else None,
        innovations=dump.innovations,
        error_std=dump.error_std,
        spreads=dump.background.spreads(),
        layers=layers(dump.positions),
    )


def pair_observations(control: Observed, trial: Observed) -> tuple[Ints, Ints]:
    """Return the rows of the control and of the trial that are the same observations.

    They agree in type, position, time and id, as far as both sides have those. Several that agree
    in all of these are told apart by their values. If most of those differ, as after a bias
    correction, they are paired in order of size, provided that both sides have equally many.
    """
    labels = [(control.labels[n], trial.labels[n]) for n in control.labels if n in trial.labels]
    groups = _codes([*_place_columns(control, trial), *(np.concatenate(pair) for pair in labels)])
    has_values = control.values is not None and trial.values is not None
    values = np.concatenate([_values_or_errors(side, has_values) for side in (control, trial)])
    rows = np.lexsort((values, groups))
    sides = rows[rows < len(control)], rows[rows >= len(control)]
    by_value = _in_turn(_codes([groups, _rounded(values)]), *sides)
    if not has_values:  # equal errors do not make two observations the same
        by_value = by_value[:, :0]

    def counts(chosen: Ints) -> Ints:
        return np.bincount(groups[chosen], minlength=groups.max(initial=0) + 1)

    sizes = counts(sides[0])
    is_by_size = (sizes == counts(sides[1])) & (2 * counts(by_value[0]) < sizes)
    by_size = _in_turn(groups, *(side[is_by_size[groups[side]]] for side in sides))
    pairs = np.hstack([by_value[:, ~is_by_size[groups[by_value[0]]]], by_size])
    return pairs[0], pairs[1] - len(control)


def place_codes(first: Observed, second: Observed) -> tuple[Ints, Ints]:
    """Number the places of two sets of observations alike. A place is a type at a position."""
    codes = _codes(_place_columns(first, second))
    return codes[: len(first)], codes[len(first) :]


def _values_or_errors(side: Observed, has_values: bool) -> Floats:
    return side.values if has_values and side.values is not None else side.error_std


def _place_columns(first: Observed, second: Observed) -> list[Array]:
    columns = []
    for name in [name for name in first.places if name in second.places]:
        column = np.concatenate([first.places[name], second.places[name]])
        if name == "lon" and (column < 0).any():  # one side may count from 0 to 360
            column = np.where(column >= 180, column - 360, column)
        columns.append(column if name == "type" else _rounded(column))
    return columns


def _rounded(values: Floats) -> Array:
    """Round to single precision, in which one of the sides may have been stored."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _codes(columns: Sequence[Array]) -> Ints:
    """Number the rows from 0, so that those which agree in every column get the same number."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        comparable = column.astype(str) if column.dtype == object else column
        distinct, own = np.unique(comparable, return_inverse=True)
        codes = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
    return codes


def _in_turn(codes: Ints, first: Ints, second: Ints) -> Ints:
    """Pair the nth of the rows `first` that has a code with the nth of `second`; return (2, pairs).

    Both lists of rows are sorted by their codes.
    """
    own, others = codes[first], codes[second]
    turns = np.arange(len(own)) - np.searchsorted(own, own)
    partners = np.searchsorted(others, own) + turns
    has_partner = partners < np.searchsorted(others, own, side="right")
    return np.stack([first[has_partner], second[partners[has_partner]]])
