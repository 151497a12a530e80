"""A value on a three-dimensional grid, as a section of latitude against level."""

from functools import partial
from math import prod

import numpy as np
from matplotlib.axes import Axes

from etmtool.arrays import Floats, Ints
from etmtool.output.figures import globe, maps, parts, quantities
from etmtool.report.report import Report
from etmtool.report.tables import Table

_LAYERS_OF_A_SAMPLE = 8
_LOG_FROM = 100  # the ratio of the pressures at the bottom and the top


def section_of(report: Report, key: str) -> parts.Draw | None:
    """Return the panel of the analyses' column `key`, if they lie on a grid with several levels."""
    table = quantities.located(report.tables["analyses"])
    if report.settings.get("at") not in ("state", "grid") or not quantities.horizontal_names(table):
        return None
    levels = quantities.levels_of(table)[2]
    if len(np.unique(levels[np.isfinite(levels)])) < 2:
        return None
    table = {name: column[np.isfinite(levels)] for name, column in table.items()}
    if not quantities.shows_something(quantities.values_of(table, key)):
        return None
    return partial(_draw, table=table, key=key, is_sample="sample" in report.settings)


def _draw(axes: Axes, table: Table, key: str, *, is_sample: bool) -> None:
    quantity, names = quantities.QUANTITIES[key], quantities.horizontal_names(table)
    name, unit, levels = quantities.levels_of(table)
    places, columns = quantities.places_of(table)
    across, band = _bands(places)
    upward = np.log(levels) if name == "pressure" else levels
    if len(np.unique(levels)) <= max(np.bincount(columns).max(), np.sqrt(len(levels))):
        centres, layer = np.unique(upward, return_inverse=True)
        up = maps.edges(centres)
    elif is_sample or len(levels) < 2 * len(places):  # the columns are not whole
        up = np.unique(np.quantile(upward, np.linspace(0, 1, _LAYERS_OF_A_SAMPLE + 1)))
        layer = np.digitize(upward, up[1:-1])
    else:
        centres, layer = _model_levels(upward, columns)
        up, name = maps.edges(centres), f"model level, at its\nmedian {name}"
    shape = (len(up) - 1, len(across) - 1)
    cells = np.ravel_multi_index((layer, band[columns]), shape)
    shown = quantities.combine(quantities.values_of(table, key), cells, prod(shape), quantity)
    over = {"lon": "longitude", "x": "x"}[names[0]] if len(names) > 1 else "the layer"
    note = f"{quantity.combined} over {over}" if np.bincount(cells).max() > 1 else ""
    up = np.exp(up) if name.endswith("pressure") else up
    maps.draw_cells(axes, np.meshgrid(across, up), shown.reshape(shape), quantity, note)
    axes.set(xlabel=names[-1], ylabel=f"{name} ({unit})" if unit else name)
    if name.endswith("pressure") and up[-1] > _LOG_FROM * up[0]:
        parts.log_scale(axes, "y")
    if name.endswith(("pressure", "depth")):
        axes.invert_yaxis()
    if names[-1] == "lat":
        axes.set(xlabel="latitude", xlim=(max(across[0], -90), min(across[-1], 90)))
        globe.label_degrees(axes.xaxis, "SN", 6)


def _bands(places: Floats) -> tuple[Floats, Ints]:
    """Return the edges of bands across the last axis of `places`, and the band of each place.

    Each row of a rectangular grid is a band. Other meshes get bands about two cells wide.
    """
    rows, row = np.unique(places[:, -1], return_inverse=True)
    if places.shape[1] == 1 or len(rows) * len(np.unique(places[:, 0])) <= 4 * len(places):
        return maps.edges(rows), row
    edges = np.linspace(rows[0], rows[-1], int(np.sqrt(len(places)) / 2) + 2)
    return edges, np.digitize(places[:, -1], edges[1:-1])


def _model_levels(levels: Floats, columns: Ints) -> tuple[Floats, Ints]:
    """Number terrain-following levels by their order in each column.

    Return the median of each level, and each row's level. Columns with another count of levels than
    the usual one, as of a staggered variable, join each of theirs to the nearest.
    """
    counts = np.bincount(columns)
    order = np.lexsort((levels, columns))
    stacks = {
        count: order[counts[columns[order]] == count].reshape(-1, count)
        for count in np.unique(counts)
    }
    centres = np.unique(np.median(levels[max(stacks.values(), key=np.size)], axis=0))
    level = np.zeros(len(levels), int)
    for rows in stacks.values():
        level[rows] = np.digitize(np.median(levels[rows], axis=0), maps.edges(centres)[1:-1])
    return centres, level
