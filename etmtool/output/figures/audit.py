"""What the filter stored against what the model gives, and the misfit against the length."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from etmtool.arrays import Array
from etmtool.output.figures import globe, maps, parts, quantities
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report
from etmtool.report.tables import Table

_MOST_TYPES = 5
_MISFITS = (1e-5, 1.0)  # the ends of a map's scale, so that exact rows look alike
_SET_ASIDE = {
    "unanalysed": ("not analysed", "x", COLOURS[3]),
    "missing": ("missing", "+", COLOURS[3]),
    "clipped": ("clipped", "v", COLOURS[0]),
    "tied": ("tied", "s", "0.4"),
}


def draw(figure: Figure, report: Report) -> None:
    change = partial(updates, report=report)
    spreads = partial(
        _against,
        report=report,
        pair=report.plot_data["spreads"],
        title="spread after / spread before",
    )
    where, lengths = map_of(report), by_length_of(report)
    parts.arrange(figure, 11.5, (3.8, [change, spreads]), (3.6, [where, lengths]))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def updates(axes: Axes, report: Report) -> None:
    if increments := report.plot_data["increments"]:
        _against(axes, report, increments, "increment of the mean / error")
    else:
        _against(axes, report, report.plot_data["first_member"], "change of the first member")


def map_of(report: Report) -> parts.Draw | None:
    rows = report.plot_data.get("rows", {})
    is_placed = any(np.isfinite(rows[name]).any() for name in ("lon", "x") if name in rows)
    return partial(_misfit_map, rows=quantities.located(rows)) if is_placed else None


def _misfit_map(axes: Axes, rows: Table) -> None:
    """Draw each sampled row's misfit at its place, and mark the rows that were set aside."""
    misfits = rows["misfit"].clip(*_MISFITS)
    is_compared = rows["fate"] == "compared"
    if "lon" in rows or "y" in rows:
        x, y = (
            (globe.unwrapped(rows["lon"]), rows["lat"]) if "lon" in rows else (rows["x"], rows["y"])
        )
        order = np.flatnonzero(is_compared)[np.argsort(misfits[is_compared])]  # the worst on top
        style: dict[str, Any] = {
            "cmap": "viridis_r",
            "norm": LogNorm(*_MISFITS),
            "edgecolors": "0.4",
        }
        dots = axes.scatter(x[order], y[order], 30, misfits[order], linewidths=0.3, **style)
        axes.figure.colorbar(dots, ax=axes, label="misfit of a row", pad=0.02)
        axes.set(xlabel="x", ylabel="y")
        maps.add_note(axes, maps.how_combined(rows, "largest", is_sample=True))
    else:
        x, y = rows["x"], np.nan_to_num(misfits, nan=2 * _MISFITS[1])
        axes.plot(x[is_compared], y[is_compared], "ko", markersize=3)
        axes.axhline(0.01, color="grey", linestyle="--", linewidth=0.8)
        axes.set(xlabel="position x", ylabel="misfit of a row", yscale="log")
        axes.set_ylim(_MISFITS[0] / 2, 4 * _MISFITS[1])
    for fate, (label, marker, colour) in _SET_ASIDE.items():
        if (is_theirs := rows["fate"] == fate).any():
            axes.plot(x[is_theirs], y[is_theirs], marker, c=colour, ms=5, mfc="none", label=label)
    if "lon" in rows:
        globe.frame_flat(axes)
    if np.isin(rows["fate"], list(_SET_ASIDE)).any():
        parts.legend_above(axes, 3)


def _against(axes: Axes, report: Report, pair: list[Array], title: str) -> None:
    """Scatter-plot the values that the filter stored against those that etmtool modelled.

    `pair` is [stored, modelled]. The observation types that fit worst each get a colour.
    """
    (stored, modelled), table, types = pair, report.tables["types"], report.plot_data["types"]
    worst = np.argsort(-np.nan_to_num(table["misfit"]))[:_MOST_TYPES]
    if (others := ~np.isin(types, table["type"][worst])).any():
        axes.plot(modelled[others], stored[others], ".", color="0.7", label="other types")
    for code, marker, colour in zip(worst, parts.MARKERS, COLOURS, strict=False):
        rows = types == table["type"][code]
        label = f" {parts.literal(table['type'][code][:30])} (misfit {table['misfit'][code]:.2g})"
        axes.plot(modelled[rows], stored[rows], marker, c=colour, ms=5, mfc="none", label=label)
    start = float(np.nan_to_num(modelled[0]))
    axes.axline((start, start), slope=1, color="grey", linewidth=0.8)
    axes.set(xlabel="model", ylabel=f"stored in {report.settings['stored']}", title=title)
    axes.locator_params(nbins=5)


def by_length_of(report: Report) -> parts.Draw | None:
    table = report.plot_data["by_length"]
    return partial(_by_length, report=report) if table and (table["misfit"] > 0).any() else None


def _by_length(axes: Axes, report: Report) -> None:
    table, taper = report.plot_data["by_length"], report.plot_data["taper"]
    axes.plot(table["length"], np.maximum(table["misfit"], 1e-6), "o-", markersize=4)
    for limit, grade in ((0.1, "close"), (1e-4, "exact")):
        axes.axhline(limit, color="grey", linestyle="--", linewidth=0.8)
        axes.annotate(
            f"{grade} below",
            (0.02, limit),
            xycoords=("axes fraction", "data"),
            va="bottom",
            color="grey",
        )
    if taper:
        axes.axvline(taper.length, color=COLOURS[1], linewidth=1)
    unit, title = f" ({taper.unit})" if taper and taper.unit else "", f"best: {taper or 'no taper'}"
    axes.set(xlabel=f"length{unit}", ylabel="misfit of the worst type", title=title, yscale="log")
    parts.log_scale(axes, "x")
