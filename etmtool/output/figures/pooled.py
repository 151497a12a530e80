"""A pooled run: the four figures against time, or means by type and each cycle's totals."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Floats
from etmtool.output.charts import charts_of
from etmtool.output.figures import history, parts
from etmtool.output.figures.dfs import ESTIMATES, profile
from etmtool.output.figures.efso import impact_label
from etmtool.output.figures.style import COLOURS
from etmtool.output.time_axis import TimeAxis
from etmtool.report.report import Report
from etmtool.report.tables import Table


def draw(figure: Figure, report: Report) -> None:
    if "timeline" in report.plot_data:
        _four_figures(figure, report)
    else:
        _sums(figure, report)


def _four_figures(figure: Figure, report: Report) -> None:
    course = charts_of(report.plot_data["timeline"], most_types=0)
    (row,) = course.overall
    figure.set_size_inches(9, 1.2 + 1.6 * len(row.charts))
    panels = figure.subplots(len(row.charts), sharex=True, squeeze=False)[:, 0]
    is_filters_own = report.plot_data.get("is_filters_own", True)
    first = report.summary.get("variant", "" if is_filters_own else "symmetric T")
    others = list(report.by_variant)[1:]
    label = f"{first}, each cycle's median" if first else "each cycle's median"
    for chart, axes in zip(row.charts, panels, strict=True):
        history.draw_chart(axes, course, row, chart, label)
        axes.set_yscale(axes.get_yscale())  # which brings back the ticks that a large panel takes
        axes.set_ylabel(chart.title.replace("number of T", "of symmetric T"), fontsize=8)
    for key, axes in zip(
        ("distance_identity", "dpp_ratio"), panels if others else (), strict=False
    ):
        _other_variants(
            axes, course.axis, {n: report.tables["cycles"][f"{n}.{key}"] for n in others}
        )
    for axes in panels:
        axes.label_outer()
    figure.align_ylabels()
    history.legend(figure, panels, history.title_of(course), "outside lower center")


def _other_variants(axes: Axes, axis: TimeAxis, values: dict[str, Floats]) -> None:
    """Add a line for each variant, on a scale of logarithms if they differ tenfold."""
    styles = product(("--", ":"), COLOURS[1:])
    for (name, each), (line, colour) in zip(values.items(), styles, strict=False):
        axes.plot(axis.places, each, line, color=colour, lw=1, marker=".", ms=3, label=name)
    shown = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if shown.max(initial=0) > 10 * shown.min(initial=np.inf):
        axes.set_yscale("log", nonpositive="mask")
    axes.autoscale(axis="y")


def _sums(figure: Figure, report: Report) -> None:
    names = [name for name in ("types", "cycles", "levels") if name in report.tables]
    figure.set_size_inches(2.5 + 3.5 * len(names), 4)
    panels = dict(zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True))
    if "types" in panels:
        _means_by_type(panels["types"], report)
    if "levels" in panels:
        levels, label = report.tables["levels"], "mean DFS in the layer"
        profile(panels["levels"], levels["level"], levels["dfs_self"], label, COLOURS[0])
    if report.command == "efso":
        _estimated_against_actual(panels["cycles"], report)
    else:
        _totals(panels["cycles"], report.tables["cycles"])
    parts.legend_above(panels["cycles"], 3)


def _means_by_type(axes: Axes, report: Report) -> None:
    types = dict(report.tables["types"])
    if "lead_time" in types:
        types["type"] = types["type"] + [f" +{lead:g}" for lead in types["lead_time"]]
    series, what = ESTIMATES, "DFS"
    if report.command == "efso":
        series, what = {"impact": ""}, impact_label(report)
    parts.bars(axes, types, "type", series, f"mean {what} of a cycle, with its standard error")


def _estimated_against_actual(axes: Axes, report: Report) -> None:
    cycles, label = report.tables["cycles"], impact_label(report)
    axes.plot(cycles["actual"], cycles["estimated"], "ko", label="cycles")
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="equal")
    axes.set(xlabel=f"actual {label}", ylabel=f"estimated {label}")


def _totals(axes: Axes, cycles: Table) -> None:
    has_totals = "dfs" not in cycles
    keys = [key for key in cycles if key not in ("dump", "time")]
    for key, marker in zip(keys, parts.MARKERS, strict=False):
        estimate = key if key in ESTIMATES else "dfs_self"
        colour = COLOURS[list(ESTIMATES).index(estimate)]
        label = ESTIMATES[estimate] if has_totals else "median analysis"
        axes.plot(
            range(1, len(cycles[key]) + 1), cycles[key], marker + "-", color=colour, label=label
        )
    axes.set(xlabel="cycle", ylabel="total DFS" if has_totals else "DFS")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
