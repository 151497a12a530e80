"""The levels of a model's state, which follow the terrain and so cross the standard layers."""

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.positions import Positions
from etmtool.study.groups import layers

_MOST_BANDS = 12


def level_names(positions: Positions, variables: Labels, rows: Ints) -> Array:
    """Name the level of each of the state's `rows`, or its band of levels if there are many.

    A variable whose rows form no columns gets the standard layers, if it has a vertical coordinate.
    """
    standard = layers(positions.take(rows))
    names = standard.texts() if standard else np.full(len(rows), "", object)
    if positions.horizontal is None:
        return names
    counts = variables.counts()
    for start, stop in zip(np.cumsum(counts) - counts, np.cumsum(counts), strict=True):
        stride, levels = _layout(positions.horizontal[start:stop])
        if levels > 1:
            is_its = (start <= rows) & (rows < stop)
            numbers = (rows[is_its] - start) // stride % levels
            lowest = _lowest(positions.take(rows[is_its]), numbers)
            names[is_its] = _bands(levels, lowest)[numbers]
    return names


def _layout(points: Floats) -> tuple[int, int]:
    """Return how many rows lie between two levels of a column, and how many levels there are."""
    is_first = (points == points[0]).all(axis=1)
    levels = int(is_first.sum())
    if levels < 2 or levels == len(points) or len(points) % levels:
        return 1, 1
    stride = int(np.flatnonzero(is_first)[1])
    if len(points) % (stride * levels):
        return 1, 1
    columns = points.reshape(-1, levels, stride, points.shape[1])
    is_regular = np.array_equal(columns[:, 0], columns[:, -1], equal_nan=True)
    return (stride, levels) if is_regular else (1, 1)


def _lowest(positions: Positions, numbers: Ints) -> int | None:
    """Return 0 if the first level is the lowest, -1 if the last is, and None if nothing says."""
    depths = positions.pressure
    if depths is None and positions.height is not None:
        depths = -positions.height
    if depths is None or not len(numbers):
        return None
    slope = np.nansum((numbers - numbers.mean()) * (depths - depths[0]))
    return None if not slope else -int(slope > 0)


def _bands(levels: int, lowest: int | None) -> Array:
    """Name each level. The two outermost stay single, as filters often treat them otherwise."""
    names = np.array([f"level {number + 1}" for number in range(levels)], object)
    for band in np.array_split(np.arange(1, levels - 1), _MOST_BANDS - 2):
        if len(band) > 1:
            names[band] = f"levels {band[0] + 1}-{band[-1] + 1}"
    if lowest is not None:
        names[lowest] = "the lowest level"
    return names
