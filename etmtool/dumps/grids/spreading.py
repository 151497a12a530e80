"""Broadcast a dataset on some axes of a grid to a value for each of the grid's rows."""

from dataclasses import replace
from math import prod

import numpy as np

from etmtool.arrays import Array
from etmtool.dumps.datasets.ensembles import Grid
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.datasets.views import at_index


def lies_on(found: Field, grid: Grid) -> bool:
    names = found.dimensions
    if not (names and all(names) and set(names) <= set(grid.dimensions)):
        return False
    if len(set(names)) < len(names):  # a covariance, such as R(obs, obs)
        return False
    extents = dict(zip(grid.dimensions, grid.shape, strict=True))
    return found.shape == tuple(extents[name] for name in names)


def fitted(found: Field, grid: Grid) -> Field | None:
    """Return the dataset `found` with its dimensions renamed to those of `grid` of the same sizes.

    This serves coordinates from a separate grid file, which may name dimensions differently. Return
    None if the sizes do not match, or if a vector would match several dimensions.
    """
    if lies_on(found, grid):
        return found
    count = len(found.shape)
    if not count or not all(grid.dimensions or [""]):
        return None
    starts = [i for i in range(len(grid.shape)) if grid.shape[i : i + count] == found.shape]
    if not starts or (len(starts) > 1 and count == 1):
        return None
    return replace(found, dimensions=grid.dimensions[starts[-1] : starts[-1] + count])


def on_rows(found: Field, grid: Grid) -> Field:
    """Broadcast a field over a grid and flatten it. A field not on the grid is returned as is."""
    is_named = lies_on(found, grid)
    is_trailing = (
        not any(grid.dimensions)
        and found.size > 1
        and found.shape == grid.shape[-len(found.shape) :]
    )
    if len(grid.shape) < 2 or not (is_named or is_trailing or found.shape == grid.shape):
        return found

    def spread() -> Array:
        values = found.raw() if found.is_text else found.numbers()
        if is_named:
            places = [grid.dimensions.index(name) for name in found.dimensions]
            others = tuple(axis for axis in range(len(grid.shape)) if axis not in places)
            values = np.expand_dims(values.transpose(np.argsort(places)), others)
        return np.broadcast_to(values, grid.shape).ravel()

    dtype = found.data.dtype if found.is_text else np.dtype(float)
    return Field(found.name, Computed((prod(grid.shape),), spread, dtype), found.meaning)


def matrix_on_rows(found: Field, grid: Grid) -> Field:
    """As `on_rows`, but the field may have one axis of its own, which becomes the columns."""
    own = [axis for axis, name in enumerate(found.dimensions) if name not in grid.dimensions]
    if len(own) != 1 or not found.size:
        return on_rows(found, grid)
    column, width = at_index(found, own[0], 0), found.shape[own[0]]
    if not lies_on(column, grid):
        return found

    def spread() -> Array:
        places = Field("", np.arange(column.size).reshape(column.shape), {}, column.dimensions)
        rows = on_rows(places, grid).numbers().astype(int)
        return np.moveaxis(found.numbers(), own[0], -1).reshape(-1, width)[rows]

    return Field(found.name, Computed((prod(grid.shape), width), spread), found.meaning)


def of_one_step(found: Field, grid: Grid, time: str, *, is_matrix: bool) -> Field:
    """Name a field's axes as the grid's, if it shares none but has the shape of one step in `time`.

    So it is with a list of stations from another file. A matrix may have columns as well.
    """
    step = {name: n for name, n in zip(grid.dimensions, grid.shape, strict=True) if name != time}
    shape = found.shape[: len(step)] if is_matrix else found.shape
    columns = len(found.shape) - len(shape)
    is_named = any(name in grid.dimensions for name in found.dimensions)
    if is_named or found.shape == grid.shape or shape != tuple(step.values()) or columns > 1:
        return found
    return replace(found, dimensions=(*step, *["column"] * columns))
