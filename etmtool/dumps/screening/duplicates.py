"""Observations that come twice: in several files, as in the halos of ranks, or in one."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask, spans
from etmtool.dumps.contents import Contents
from etmtool.dumps.dump import Dump
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_PLACES = ("obs_lat", "obs_lon", "obs_coords", "obs_pressure", "obs_height")
_COMPARED = (*_PLACES, "obs_time", "y", "d", "obs_qc")
# A report that arrives by two routes keeps its value, but its position may have been rounded.
_NEAR_IN_DEGREES = 0.01
_NEAR_IN_RANGE = 1e-4  # of any other coordinate
_NEAR_IN_SPREAD = 0.01  # of the members and the innovations
_NEIGHBOURS = 3  # with which a row is compared, in the order of values and innovations
_MOST_PAIRS = 2000  # whose members are read


def duplicates(merged: Contents) -> Mask:
    """Return a mask of the observations in `merged` that repeat one from an earlier file.

    A repeat has the same position, time, value and ensemble members. Members without spread, as at
    dry rain gauges, can agree by chance, so those rows also need positions and equal types.
    """
    background, members, is_flat = merged.ensembles["Yb"], [], []
    for rows in spans(*background.shape):
        values = background.values(rows)
        members.append(_fingerprints(values))
        is_flat.append(~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)))
    kinds = merged.types().codes if any(map(merged.has, _PLACES)) else np.arange(merged.rows)
    columns = [np.where(np.concatenate(is_flat), kinds, -1.0)]
    columns += [merged.fields[name].numbers() for name in _COMPARED if merged.has(name)]
    keys = np.column_stack([_fingerprints(np.column_stack(columns)), np.concatenate(members)])
    _, first, of_row = np.unique(keys.view("V16").ravel(), return_index=True, return_inverse=True)
    files = np.repeat(np.arange(len(merged.files)), [file.rows for file in merged.files])
    return np.asarray(files != files[first][of_row])


def repeat_warnings(dump: Dump) -> list[Notice]:
    """Warn of used observations with the type, place, time, value and members of another."""
    if dump.innovations is None or dump.repeats_observations:
        return []
    try:
        pairs = _alike_pairs(dump, dump.innovations)
    except InputError:  # faulty positions stop only the commands that need them
        return []
    if not len(pairs):
        return []
    compared = pairs[:: 1 + len(pairs) // _MOST_PAIRS]
    repeats = compared[_have_same_members(dump, compared)]
    if not len(repeats):
        return []
    count = f"{round(len(repeats) * len(pairs) / len(compared)):,}"
    if len(compared) < len(pairs):
        count = f"about {count}"
    original, repeat = dump.file_index[min(np.sort(repeats).tolist())]
    text = (
        f"{count} observation(s) repeat others, as index {repeat} does {original}; they are used, "
        "and so count twice"
    )
    return [Notice(Kind.REPEATED_OBSERVATIONS, text, "repeats")]


def _alike_pairs(dump: Dump, innovations: Floats) -> Ints:
    """Return pairs (n, 2) of used rows that agree in all but their members, which are not read."""
    values = dump.values("y") if dump.has("y") else innovations
    if _are_distinct(values):
        return np.empty((0, 2), np.intp)
    # One key sorts by value and then by innovation, several times faster than two keys.
    keys = 4.0 * (_fingerprints(values[:, None]) >> 40) + np.arctan(innovations / dump.error_std)
    rows = np.flatnonzero(innovations)  # dry gauges agree without repeating each other
    order = rows[np.argsort(keys[rows])]
    keys = keys[order]
    is_paired = np.zeros(len(order), bool)
    coordinates = [*_coordinates(dump), (dump.types.codes.astype(float), 0.0), (values, 0.0)]
    found = []
    for step in range(1, _NEIGHBOURS + 1):
        later = step + np.flatnonzero(keys[step:] - keys[:-step] < _NEAR_IN_SPREAD)
        later = later[~is_paired[later]]
        later = later[_coincide(coordinates, order[later], order[later - step])]
        is_paired[later] = True
        found.append(np.column_stack([order[later - step], order[later]]))
    return np.vstack(found)


def _are_distinct(values: Floats) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] != ordered[:-1]).all())


def _coincide(coordinates: list[tuple[Floats, float]], rows: Ints, others: Ints) -> Mask:
    """Mark the pairs of rows that are within the tolerance in each of the `coordinates`."""
    left = np.arange(len(rows))
    for column, tolerance in coordinates:
        gaps = np.abs(column[rows[left]] - column[others[left]])
        left = left[~(gaps > tolerance)]
    coincide = np.zeros(len(rows), bool)
    coincide[left] = True
    return coincide


def _coordinates(dump: Dump) -> Iterator[tuple[Floats, float]]:
    """Yield each coordinate of the used rows, with the gap within which two count as equal."""
    for name, column in dump.positions.columns().items():
        extent = float(np.fmax.reduce(column) - np.fmin.reduce(column))
        yield column, _NEAR_IN_DEGREES if name in ("lat", "lon") else _NEAR_IN_RANGE * extent
    if times := dump.times:
        yield times.seconds, 0


def _have_same_members(dump: Dump, pairs: Ints) -> Mask:
    rows, places = np.unique(pairs, return_inverse=True)
    first, second = dump.background.keeping(rows)[:][places.reshape(pairs.shape).T]
    return np.asarray(np.abs(first - second).max(axis=1) < _NEAR_IN_SPREAD * first.std(axis=1))


def _fingerprints(values: Floats) -> Array:
    """Return a 64-bit hash of each row of `values`."""
    bits = np.ascontiguousarray(np.nan_to_num(values + 0.0, nan=np.inf)).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    mixed = (bits ^ (bits >> 32)) * factors
    return (mixed ^ (mixed >> 29)).sum(axis=1)
