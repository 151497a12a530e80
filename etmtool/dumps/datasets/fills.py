"""Fill values that nothing declares. A real value that happens to equal one is kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask, spans
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import NETCDF_INTEGER_FILLS, Field, Labels, Uncached
from etmtool.notices import Kind, Notice

_NEGATIVE = (-999, -999.9, -9999, -9999.9, -99999, -888888, -999999, -3.3687953e38)
_USUAL = (*_NEGATIVE, 9999, 99999, 999999, 1e20, 1e30)
_OF_INTEGERS = np.array(
    [-(2**15), -(2**31), -(2**63), -2147483643, 2**64, *NETCDF_INTEGER_FILLS.values()], float
)
_OF_UNSIGNED = _OF_INTEGERS[_OF_INTEGERS > 0]
FILLS = np.unique([*_USUAL, *_OF_INTEGERS, *np.array([*_USUAL, *_OF_INTEGERS], "f4")])
_BESIDE_MEMBERS = ("y", "yb_mean")
_NEVER_NEGATIVE = ("R", "obs_std", "obs_inv_std", "inflation")
_ALONE = ("d", "obs_time", "e_new", "e_old", "forecast_u", "forecast_v")
_PLACES = ("_height", "_depth", "_coords")
_LOWEST_GROUND = -500  # m


def _candidates(values: Floats) -> Mask | None:
    """Mark the values that equal a common fill value, or return None if there are none.

    The minimum and maximum alone rule them out for nearly every block of data.
    """
    if not values.size:
        return None
    low, high = (end.reduce(values, axis=None) for end in (np.fmin, np.fmax))
    within = FILLS[(low <= FILLS) & (high >= FILLS)]
    found = reduce(np.logical_or, (values == fill for fill in within)) if len(within) else None
    return found if found is not None and found.any() else None


def _is_far(values: Floats, low: Floats, high: Floats, ranges: float) -> Mask:
    """Mark the values that lie outside [low, high] by more than `ranges` × (high − low).

    The distance must also exceed a tenth of the value's size. Where a bound is NaN, all are marked.
    """
    gaps = np.maximum(low - values, values - high)
    return np.asarray(~(gaps <= np.maximum(ranges * (high - low), 0.1 * np.abs(values))))


def _ends(values: Floats, others: Mask, axis: int | None = None) -> tuple[Floats, Floats]:
    known = np.where(others, values, np.nan)
    return np.fmin.reduce(known, axis, keepdims=True), np.fmax.reduce(known, axis, keepdims=True)


class FillLog:
    """A log of the undeclared fill values, such as -999, met in reading, to warn about later.

    If `rows`, the number of rows in the data, is given, it also records which rows held them.
    """

    def __init__(self, rows: int = 0) -> None:
        self._rows, self._found = rows, dict[Notice, Mask]()

    def blank(self, name: str, values: Floats, is_fill: Mask, first_row: int = 0) -> Floats:
        """Set `values` to NaN in place where `is_fill` is True, log a warning, and return them.

        `name` is the dataset's name, and `first_row` is the row of it at which `values` starts.
        """
        for value in np.unique(values[is_fill]):
            shown = f"{value:.0f}" if value in _OF_INTEGERS else f"{value:.7g}"
            warning = Notice(
                Kind.MISSING_VALUES,
                f"{name} holds {shown}, far from its other values, so that is taken as missing; "
                "declare it as _FillValue to silence this, or keep it with --fills none",
            )
            where = self._found.setdefault(warning, np.zeros(self._rows, bool))
            if self._rows:
                where[first_row + np.nonzero(is_fill & (values == value))[0]] = True
        values[is_fill] = np.nan
        return values

    def warnings(self, rows: Ints | slice | None = None) -> list[Notice]:
        return [text for text, where in self._found.items() if rows is None or where[rows].any()]


def without_fills(ensemble: Ensemble, log: FillLog) -> Ensemble:
    """Return the ensemble with common fill values, such as -999, read as NaN and noted in `log`.

    Such a value is replaced only if it lies far from the other members in its row.
    """

    def read(rows: slice) -> Floats:
        values = ensemble.read(rows)
        if (found := _candidates(values)) is None:
            return values
        found &= _is_far(values, *_ends(values, ~found, 1), 5)
        return log.blank(ensemble.name, values, found, rows.start)

    return replace(ensemble, read=read)


def field_without_fills(
    name: str,
    found: Field,
    log: FillLog,
    types: Callable[[], Labels] | None = None,
    background: Ensemble | None = None,
) -> Field:
    """Return the dataset `found` with undeclared fill values read as NaN and noted in `log`.

    `name` is its role, such as "y" or "obs_lat"; roles that are not checked are returned unchanged.
    If it has a value per observation, pass `types`, which returns the observation types, and the
    `background` ensemble. A suspect value is then compared with those of its type, and an observed
    value or background mean with the members too.
    """
    is_judged = name.endswith(_PLACES) or name in (*_BESIDE_MEMBERS, *_NEVER_NEGATIVE, *_ALONE)
    is_covariance = name == "R" and len(found.shape) > 1 and min(found.shape) > 1
    if not is_judged or is_covariance or found.data.dtype.kind not in "iuf":
        return found

    def read() -> Floats:
        values = found.numbers().ravel()
        if (fills := _candidates(values)) is None:
            return values.reshape(found.shape)
        if name == "obs_time" and (values == -(2.0**63)).any():  # NaT, as xarray writes it
            values[values == -(2.0**63)], fills = np.nan, fills & (values != -(2.0**63))
        is_unsigned_fill = np.isin(values, _OF_UNSIGNED)
        if name.endswith(("_time", *_PLACES)):  # where 9999 is as likely as any number
            fills &= (values < 0) | (values >= 1e20) | is_unsigned_fill
        if name in _NEVER_NEGATIVE:
            fills &= (values < 0) | is_unsigned_fill
        groups = types().codes if types else np.zeros(len(values), int)
        is_far = _far_in_group(name, values, fills, groups, background)
        fills &= (is_far | (values < 0)) if name in _NEVER_NEGATIVE else is_far
        return log.blank(found.name, values, fills).reshape(found.shape)

    data = Uncached(found.shape, read, found.data.dtype)
    return replace(found, data=data, attributes=found.meaning)


def _far_in_group(
    name: str, values: Floats, fills: Mask, groups: Array, background: Ensemble | None
) -> Mask:
    """Return a mask of the `values` far from the rest of their group, to confirm suspected fills.

    `fills` marks the suspects, `groups` has each row's observation type, and `name` is the
    dataset's role. An observed value (y) or background mean (yb_mean) outside its type's range is
    judged by its distance from the `background` members instead, unless those are perturbations.
    """
    is_far, is_outside = np.zeros((2, *values.shape), bool)
    for group in np.unique(groups[fills]):
        theirs = groups == group
        low, high = _ends(values, theirs & ~fills)
        is_far |= theirs & _is_far(values, low, high, 1 if name.endswith(_PLACES) else 0.5)
        is_outside |= theirs & _is_far(values, low, high, 0)
        is_above_ground = not (low < _LOWEST_GROUND).all() and (high > 0).all()
        if name.endswith(("_height", "_depth")) and is_above_ground:
            is_far |= theirs & (values < 0)
    if name not in _BESIDE_MEMBERS or background is None or background.is_centred:
        return is_far
    rows = np.flatnonzero(fills & is_outside)
    members, is_far = background.keeping(rows), np.zeros(values.size, bool)
    for some in spans(*members.shape):
        near = members.values(some)
        low, high = (end[:, 0] for end in _ends(near, ~np.isnan(near), 1))
        is_far[rows[some]] = _is_far(values[rows[some]], low, high, 5)
    return is_far
