"""A value at each position, drawn as its geometry allows: a map, a line or a histogram."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, Normalize

from etmtool.arrays import Floats, Mask
from etmtool.output.figures import globe, parts, quantities
from etmtool.output.figures.quantities import QUANTITIES, Quantity
from etmtool.output.figures.style import SHORTAGE
from etmtool.report.report import Report
from etmtool.report.tables import Table


def map_of(report: Report, key: str, rows: str = "analyses", label: str = "") -> parts.Draw | None:
    """Return the panel of the column `key` of the table `rows`, unless it would show nothing.

    `label` replaces the quantity's usual one.
    """
    table = quantities.located(report.tables.get(rows, {}))
    if key not in table or not quantities.shows_something(
        values := quantities.values_of(table, key)
    ):
        return None
    quantity = replace(QUANTITIES[key], label=label or QUANTITIES[key].label)
    if quantities.horizontal_names(table):
        is_sample = rows == "analyses" and "sample" in report.settings
        return partial(where, table=table, values=values, quantity=quantity, is_sample=is_sample)
    finite = values[np.isfinite(values)]
    if len(finite) == 0 or np.ptp(finite) <= 1e-9 * np.abs(finite).max():
        return None
    return partial(_histogram, values=values, quantity=quantity)


def where(
    axes: Axes, table: Table, values: Floats, quantity: Quantity, *, is_sample: bool = False
) -> None:
    """Draw `values` at the table's positions, as a map or a curve that says how it joins them."""
    names = quantities.horizontal_names(table)
    note = how_combined(table, quantity.combined, is_sample=is_sample)
    rows = _region_of(table, ~np.isinf(values))
    places, of_row = quantities.places_of({name: table[name][rows] for name in names})
    shown = quantities.combine(values[rows], of_row, len(places), quantity)
    if len(names) == 1:
        _on_line(axes, places[:, 0], shown, quantity, note)
        return
    if quantity.blank and np.isinf(shown).any():
        note = f"{note}\n{quantity.blank}".strip()
    pole = globe.pole_of(places) if names[0] == "lon" else 0
    _on_map(axes, places, shown, quantity, note, pole)
    if pole:
        globe.frame_polar(axes, pole, 90 - np.abs(places[:, 1]).min())
    elif names[0] == "lon":
        globe.frame_flat(axes)


def how_combined(table: Table, combined: str, *, is_sample: bool) -> str:
    """Say which level a map of the table shows, and how it joins the rows that share a place."""
    places, of_row = quantities.places_of(table)
    name, unit, levels = quantities.levels_of(table)
    distinct = np.unique(levels)  # with one NaN for the rows that have none
    joined = f"{combined} at each place" if len(places) < len(of_row) else ""
    if len(distinct) > 1:
        those = "sampled levels" if is_sample else "all levels"
        return f"{joined}, over {those}" if joined else "each at its own level"
    level = f"at {name} {distinct[0]:g} {unit}".strip() if np.isfinite(distinct).any() else ""
    return ", ".join(filter(None, (level, joined)))


def add_note(axes: Axes, note: str) -> None:
    """Write a note under a map, below its axis' label, where the legend cannot cover it."""
    label, below = axes.xaxis.label, (0, -2)
    axes.annotate(
        note, (0.5, 0), below, label, "offset points", ha="center", va="top", style="italic"
    )


def draw_cells(
    axes: Axes, corners: Sequence[Floats], values: Floats, quantity: Quantity, note: str
) -> None:
    """Colour the cells of a grid, leaving the infinite ones blank."""
    drawn = axes.pcolormesh(*corners, np.ma.masked_invalid(values), **_style(values, quantity))
    if np.isnan(values).any():
        marked = np.ma.masked_array(np.ones(values.shape), ~np.isnan(values))
        axes.pcolormesh(*corners, marked, cmap=ListedColormap([SHORTAGE]), rasterized=True)
    _explain(axes, drawn, values, quantity, note)


def edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - between[:1], between, 2 * centres[-1:] - between[-1:]])


def _region_of(table: Table, is_shown: Mask) -> Mask:
    """Mark the rows in the box around the shown ones, so that a region is not lost in the globe."""
    is_inside = np.ones(len(is_shown), bool)
    for name in quantities.horizontal_names(table):
        axis = table[name]
        if name == "lon":
            axis = (axis - globe.unwrapped(axis[is_shown]).min() + 1e-6) % 360
        is_inside &= (axis[is_shown].min() <= axis) & (axis <= axis[is_shown].max())
    return is_inside


def _histogram(axes: Axes, values: Floats, quantity: Quantity) -> None:
    axes.hist(values[np.isfinite(values)], bins=30, color="0.5")
    marked = np.isnan(values).sum()
    rest = f"; {marked:,} more are {quantity.undefined}" if marked else ""
    axes.set(xlabel=quantity.label + rest, ylabel="count")


def _on_line(axes: Axes, places: Floats, values: Floats, quantity: Quantity, note: str) -> None:
    is_signed, curve = quantity.scale == "signed", np.ma.masked_invalid(values)
    axes.plot(places, curve, "ko" if is_signed else "ko-", markersize=3, linewidth=1)
    axes.set(xlabel="position x", ylabel=f"{quantity.label}\n{note}".strip())
    if is_signed:
        axes.vlines(places, 0, curve, color="black", linewidth=1)
        axes.axhline(0, color="black", linewidth=0.8)
    elif quantity.scale == "log":
        parts.log_scale(axes, "y")
    if len(marked := places[np.isnan(values)]):  # along the top of the panel
        style: dict[str, Any] = {"color": SHORTAGE, "markersize": 4, "label": quantity.undefined}
        axes.plot(marked, [0.97] * len(marked), "o", transform=axes.get_xaxis_transform(), **style)
        parts.legend_above(axes, 1)


def _on_map(
    axes: Axes, places: Floats, values: Floats, quantity: Quantity, note: str, pole: int
) -> None:
    axes.set(xlabel="x", ylabel="y")
    (xs, columns), (ys, rows) = (np.unique(axis, return_inverse=True) for axis in places.T)
    if min(len(xs), len(ys)) > 3 and len(xs) * len(ys) <= 1.5 * len(values):
        grid = np.full((len(ys), len(xs)), np.inf)
        grid[rows, columns] = values
        lon, lat = np.meshgrid(edges(xs), edges(ys))
        corners = globe.from_above(lon, lat.clip(-90, 90), pole) if pole else (lon, lat)
        draw_cells(axes, corners, grid, quantity, note)
        return
    x, y = globe.from_above(places[:, 0], places[:, 1], pole) if pole else places.T
    order = np.argsort(-values if quantity.combined == "least" else np.abs(values))
    order = order[np.isfinite(values[order])]  # the most telling on top
    size, marked = float(np.clip(12_000 / len(values), 1, 30)), np.isnan(values)
    edge = 0.2 if quantity.scale == "signed" and len(values) < 3000 else 0
    style = _style(values, quantity)
    drawn = axes.scatter(x[order], y[order], size, values[order], lw=edge, ec="grey", **style)
    axes.scatter(x[marked], y[marked], size, color=SHORTAGE, linewidths=0, rasterized=True)
    _explain(axes, drawn, values, quantity, note)


def _style(values: Floats, quantity: Quantity) -> dict[str, Any]:
    finite, norm = values[np.isfinite(values)], Normalize()
    if quantity.scale == "log":  # the huge ratios of remote places must not use up the colours
        norm = LogNorm(vmax=min(finite.max(), max(100, 30 * finite.min())))
    elif quantity.scale == "signed":
        norm = CenteredNorm(halfrange=np.quantile(np.abs(finite), 0.99) or 1)
    return {"cmap": quantity.colours, "norm": norm, "rasterized": True}


def _explain(axes: Axes, drawn: Any, values: Floats, quantity: Quantity, note: str) -> None:
    """Add the colour bar, the legend of the marks, and the `note` on how values were joined."""
    add_note(axes, note)
    if np.isnan(values).any():
        axes.plot([], [], "s", color=SHORTAGE, label=quantity.undefined)
        parts.legend_above(axes, 1)
    if not np.isfinite(values).any():
        return
    is_cut = values[np.isfinite(values)].max() > drawn.norm.vmax
    ends = "both" if quantity.scale == "signed" else "max" if is_cut else "neither"
    bar = axes.figure.colorbar(drawn, ax=axes, label=quantity.label, pad=0.02, extend=ends)
    if quantity.scale == "log":
        parts.plain_log_ticks(bar.ax.yaxis)
