"""A pooled run: the four figures against time, or means by type and each cycle's totals."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.arrays import Floats
from etmtool.output.charts import charts_of
from etmtool.output.figures import history, parts
from etmtool.output.figures.dfs import ESTIMATES, profile
from etmtool.output.figures.efso import impact_label
from etmtool.output.figures.style import COLOURS
from etmtool.output.time_axis import TimeAxis, axis_of
from etmtool.report.report import Report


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
    of_cycles = _estimated_against_actual if report.command == "efso" else _totals
    panels = [_means_by_type(report), partial(of_cycles, report=report)]
    if levels := report.tables.get("levels"):
        label = "mean DFS in the layer"
        panels.append(
            lambda axes: profile(axes, levels["level"], levels["dfs_self"], label, COLOURS[0])
        )
    parts.arrange(figure, 2.5 + 3.5 * sum(map(bool, panels)), (3.6, panels))


def _means_by_type(report: Report) -> parts.Draw | None:
    types = dict(report.tables.get("types", {}))
    if "lead_time" in types:
        types["type"] = types["type"] + [f" +{lead:g}" for lead in types["lead_time"]]
    series, what = ESTIMATES, "DFS"
    if report.command == "efso":
        series, what = {"impact": ""}, impact_label(report)
    return parts.bars_of(types, "type", series, f"mean {what} of a cycle, with its standard error")


def _estimated_against_actual(axes: Axes, report: Report) -> None:
    cycles, label = report.tables["cycles"], impact_label(report)
    axes.plot(cycles["actual"], cycles["estimated"], "ko", label="cycles")
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="equal")
    axes.set(xlabel=f"actual {label}", ylabel=f"estimated {label}")
    parts.legend_above(axes, 3)


def _totals(axes: Axes, report: Report) -> None:
    timeline = report.plot_data["totals"]
    axis, has_totals = axis_of(timeline), "dfs" not in timeline.figures
    for (key, series), marker in zip(timeline.figures.items(), parts.MARKERS, strict=False):
        estimate = key if key in ESTIMATES else "dfs_self"
        colour = COLOURS[list(ESTIMATES).index(estimate)]
        label = ESTIMATES[estimate] if has_totals else "median analysis"
        (line,) = axes.plot(axis.places, series.values, marker + "-", color=colour, label=label)
        if estimate == "dfs_self":  # which the others often equal, and would hide
            line.set(zorder=3, markersize=3.5)
    axes.set_xticks(list(axis.ticks), axis.ticks.values())
    axes.set(xlim=axis.limits, xlabel=axis.label, ylabel="total DFS" if has_totals else "DFS")
    parts.legend_above(axes, 3)
