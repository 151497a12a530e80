"""Lay a study's analyses out on their grid: the model's own, or that of --grid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.dumps.datasets.ensembles import Ensemble, Grid
from etmtool.notices import Kind, Notice
from etmtool.report.layouts import Axis, Layout, position_attributes
from etmtool.study.analysis_points import At, vertical_coordinate
from etmtool.study.study import Study

MOST_CELLS_FOR_A_SAMPLE = 2**20  # a sample is drawn to spare the cost of the whole grid
# Not `formula_terms`, which names datasets that the output lacks.
_CF_ATTRIBUTES = ("units", "standard_name", "positive", "calendar")


def axes_of(grid: Grid) -> list[Axis]:
    """Read a grid's axes. Those that have no usable name are called state, or state_0 and so on."""
    axes = []
    for i, length in enumerate(grid.shape):
        spare = "state" if len(grid.shape) == 1 else f"state_{i}"
        name = grid.dimensions[i] if grid.dimensions else ""
        is_usable = name.isidentifier() and grid.dimensions.count(name) == 1
        axis = Axis(name if is_usable else spare, length, spare_name=spare)
        if is_usable and (found := grid.coordinates.get(name)):
            attributes = {
                key: text for key in _CF_ATTRIBUTES if (text := found.text_attribute(key))
            }
            axis = replace(axis, values=found.numbers(), attributes=attributes)
        axes.append(axis)
    return axes


def variables_of(state: Ensemble | None, count: int) -> Iterator[tuple[str, Grid, slice]]:
    """Yield the suffix, the grid and the rows of each variable of a state of `count` rows."""
    if state is None or not state.variables:
        yield "", (state and state.grid) or Grid((count,), 1), slice(0, count)
        return
    start = 0
    for name, grid in state.variables.items():
        stop = start + prod(grid.shape)
        yield f"_{name}", replace(grid, member_axis=0), slice(start, stop)
        start = stop


def layout_warnings(study: Study) -> list[Notice]:
    """Warn if the analyses are a sample of a grid that is too large to be laid out."""
    is_on_a_grid = study.at is At.GRID or study.analysis_points.of_cell is not None
    if not (is_on_a_grid and study.is_sample and study.population > MOST_CELLS_FOR_A_SAMPLE):
        return []
    text = (
        f"keys in the grid's shape are left out for a sample from over {MOST_CELLS_FOR_A_SAMPLE:,} "
        "analyses; read the table analyses, or leave out --sample"
    )
    return [Notice(Kind.LEFT_OUT, text)]


def layouts_of(study: Study) -> list[Layout]:
    """Return one layout if every variable has the same analyses, or else one for each variable.

    There is none for analyses that are on no grid, or for a sample of a large one.
    """
    points = study.analysis_points
    if (points.of_cell is None and not points.grid_axes) or layout_warnings(study):
        return []
    if points.of_cell is None:
        axes = [_axis_along(name, values) for name, values in points.grid_axes.items()]
        layouts = [Layout(axes, np.arange(study.population).reshape([a.length for a in axes]))]
    else:
        layouts = list(_on_the_state(study, points.of_cell.clip(-1)))
        layouts = [shared] if (shared := _shared(layouts)) else layouts
    # A sample is applied last, so that it cannot change a shape. The extra entry is that of −1.
    row_of = np.full(study.population + 1, -1)
    row_of[study.numbers] = np.arange(len(study.numbers))
    return [replace(layout, rows=row_of[layout.rows]) for layout in layouts]


def _on_the_state(study: Study, rows: Ints) -> Iterator[Layout]:
    state = study.dump.ensemble("Xb" if study.at is At.STATE else "Xf")
    vertical = vertical_coordinate(study.problem.localization)
    # The analyses' own positions would leave out the land, which a map needs too.
    columns = study.dump.positions_of(study.at, state).converted_to(vertical).columns()
    for suffix, grid, own in variables_of(state, len(rows)):
        theirs = {name: columns[name][own] for name in study.position_columns}
        theirs = {name: values for name, values in theirs.items() if not np.isnan(values).all()}
        axes = axes_of(grid)
        is_bare_list = [axis.name for axis in axes] == ["state"]
        if is_bare_list and (layout := unfolded(rows[own], theirs)):
            yield replace(layout, suffix=suffix)
            continue
        positions = {name: values.reshape(grid.shape) for name, values in theirs.items()}
        yield _on_axes(
            _without_repeats(Layout(axes, rows[own].reshape(grid.shape), positions, suffix))
        )


def unfolded(listed: Ints, columns: Mapping[str, Floats]) -> Layout | None:
    """Lay out analyses that are `listed` with the positions `columns` on a rectangular grid.

    Return None unless they fill at least half of one, with one analysis to a cell.
    """
    if not columns or not all(np.isfinite(values).all() for values in columns.values()):
        return None
    names = sorted(columns, key=lambda name: {"pressure": 0, "height": 0, "x": 2}.get(name, 1))
    ticks = [np.unique(columns[name]) for name in names]
    shape = tuple(map(len, ticks))
    if sum(length > 1 for length in shape) < 2 or prod(shape) > 2 * len(listed):
        return None
    cells = tuple(np.searchsorted(own, columns[n]) for n, own in zip(names, ticks, strict=True))
    is_filled = np.zeros(shape, bool)
    is_filled[cells] = True
    rows = np.full(shape, -1)
    np.maximum.at(rows, cells, listed)
    if is_filled.mean() < 0.5 or not _agree(listed, rows[cells]):
        return None
    axes = list(map(_axis_along, names, ticks))
    return Layout(axes, rows)


def _axis_along(position: str, values: Floats) -> Axis:
    return Axis(position, len(values), values, position_attributes(position))


def _agree(rows: Ints, merged: Ints) -> bool:
    return bool(((rows < 0) | (rows == merged)).all())


def _without_repeats(layout: Layout) -> Layout:
    """Drop each axis that has one analysis all along it, as levels do with no vertical taper."""
    axes, rows = list(layout.axes), layout.rows
    positions = {name: _compact(values) for name, values in layout.positions.items()}
    for i in reversed(range(rows.ndim)):
        merged = rows.max(axis=i, keepdims=True)
        is_one_place = all(
            values.shape[i] == 1
            for name, values in positions.items()
            if name not in ("pressure", "height")
        )
        if rows.ndim > 1 and rows.shape[i] > 1 and is_one_place and _agree(rows, merged):
            del axes[i]
            rows = merged.squeeze(i)
            positions = {n: v.squeeze(i) for n, v in positions.items() if v.shape[i] == 1}
    return Layout(axes, rows, positions, layout.suffix)


def _compact(values: Floats) -> Floats:
    """Cut each axis along which `values` do not vary to the length 1."""
    for axis in range(values.ndim):
        first = values.take([0], axis)
        if ((values == first) | (np.isnan(values) & np.isnan(first))).all():
            values = first
    return values.copy()  # a view would keep every row's position in memory


def _on_axes(layout: Layout) -> Layout:
    """Leave a position to the axis along which it runs, if that has its name or its values."""
    axes, positions = list(layout.axes), dict(layout.positions)
    for name, values in layout.positions.items():
        for i, axis in enumerate(layout.axes):
            if not values.shape[i] == values.size == axis.length:
                continue
            if axis.values is None and axis.name == name:
                axes[i] = _axis_along(name, values.ravel())
            elif axis.values is not None and np.array_equal(axis.values, values.ravel()):
                axes[i] = replace(axis, attributes={**position_attributes(name), **axis.attributes})
            elif axis.name != name:
                continue
            positions.pop(name, None)
    return replace(layout, axes=axes, positions=positions)


def _shared(layouts: Sequence[Layout]) -> Layout | None:
    """Return the layout of all variables, if they differ in nothing but their land."""
    first = layouts[0]
    if not all(_have_same_cells(each, first) for each in layouts[1:]):
        return None
    rows = np.maximum.reduce([each.rows for each in layouts])
    is_shared = all(_agree(each.rows, rows) for each in layouts)
    return replace(first, rows=rows, suffix="") if is_shared else None


def _have_same_cells(one: Layout, other: Layout) -> bool:
    return (
        [axis.name for axis in one.axes] == [axis.name for axis in other.axes]
        and all(map(Axis.is_like, one.axes, other.axes))
        and one.positions.keys() == other.positions.keys()
        and all(
            np.array_equal(values, other.positions[name], equal_nan=True)
            for name, values in one.positions.items()
        )
    )
