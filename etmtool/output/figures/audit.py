"""What the filter stored against what the model gives, and the misfit against the length."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.arrays import Array
from etmtool.output.figures import parts
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report

_MOST_TYPES = 5


def draw(figure: Figure, report: Report) -> None:
    figure.set_size_inches(11.5, 4.4)
    (first, second, third), plot_data = figure.subplots(1, 3), report.plot_data
    updates(first, report)
    _against(second, report, plot_data["spreads"], "spread after / spread before")
    by_length(third, report)
    figure.legend(*second.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def updates(axes: Axes, report: Report) -> None:
    if increments := report.plot_data["increments"]:
        _against(axes, report, increments, "increment of the mean / error")
    else:
        _against(axes, report, report.plot_data["first_member"], "change of the first member")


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


def by_length(axes: Axes, report: Report) -> None:
    table, taper = report.plot_data["by_length"], report.plot_data["taper"]
    if not table or not (table["misfit"] > 0).any():
        parts.say(
            axes, f"no taper was {'needed' if report.summary['grade'] == 'exact' else 'tried'}"
        )
        return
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
