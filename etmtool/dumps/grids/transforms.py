"""A stored T that lies on a grid, such as (lat, lon, k, k)."""

from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import Grid
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.grids.coordinates import positions_on
from etmtool.dumps.grids.spreading import on_rows


@bundle
class AtNodes:
    """A gridded dataset of matrices, viewed as an array (point, row, column) at the points `nodes`.

    It is read on demand, one grid row at a time. `is_transposed` transposes each matrix.
    """

    stored: Field
    nodes: Ints  # (n, axes of the grid), in the file's order
    is_transposed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.nodes), *self.stored.shape[-2:])

    @property
    def dtype(self) -> Any:
        return self.stored.data.dtype

    def __getitem__(self, selection: tuple[slice, ...]) -> Array:
        nodes = self.nodes[selection[:1]]
        values = np.empty((len(nodes), *self.shape[1:]), self.dtype)
        changes = np.flatnonzero((np.diff(nodes[:, :-1], axis=0) != 0).any(axis=1)) + 1
        for places in np.split(np.arange(len(nodes)), changes) if len(nodes) else ():
            columns, row = nodes[places, -1], [slice(i, i + 1) for i in nodes[places[0], :-1]]
            slab = self.stored.raw((*row, slice(columns[0], columns[-1] + 1), *np.s_[:, :]))
            values[places] = slab.reshape(-1, *self.shape[1:])[columns - columns[0]]
        return (values.mT if self.is_transposed else values)[(slice(None), *selection[1:])]


def with_transforms(contents: Contents) -> Contents:
    """Return `contents` with its gridded ensemble transforms T flattened to one matrix per point.

    A T that does not hold members × members matrices is marked unusable. Points where T is missing
    are land, and are left out. The points' positions are added, and also serve as the model state's
    if the file has neither a state nor positions for one.
    """
    stored, square = contents.fields.get("T"), (contents.members,) * 2
    if stored is None or stored.is_broken:
        return contents
    shape = stored.shape
    if shape[-2:] != square and (shape[:2] != square or len(shape) > 3):
        advice = "; on a grid, put its members' axes last" if shape[:2] == square else ""
        reason = f"{stored} holds no matrices of {contents.members} members{advice}"
        return contents.setting_aside("T", reason)
    was_on_grid = len(contents.whole.fields.get("T", stored).shape) > 3
    if not was_on_grid or len(shape) < 3:
        return contents
    grid = Grid(shape[:-2], 0, stored.dimensions[:-2])
    corners = stored.numbers((*[slice(None)] * len(grid.shape), *np.s_[:1, :1]))
    is_there = ~np.isnan(corners).reshape(grid.shape)
    fields = dict(contents.fields)
    fields["T"] = replace(stored, data=AtNodes(stored, np.argwhere(is_there)), dimensions=())
    is_placed = any(name.startswith("state_") for name in fields) or contents.has("Xb")
    for suffix, found in positions_on(stored, grid, stored.beside).items():
        values = (found if suffix == "coords" else on_rows(found, grid)).numbers()[is_there.ravel()]
        for prefix in ("transform",) if is_placed else ("transform", "state"):
            fields.setdefault(f"{prefix}_{suffix}", Field(found.name, values, found.meaning))
    return replace(contents, fields=fields)
