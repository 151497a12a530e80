"""Each route's measured error against the condition number."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.output.figures import parts
from etmtool.report.report import Report


def draw(figure: Figure, report: Report) -> None:
    figure.set_size_inches(10, 4.2)
    single, double = figure.subplots(1, 2)
    errors(single, report, "float32")
    errors(double, report, "float64")
    figure.legend(*single.get_legend_handles_labels(), loc="outside right center")


def errors(axes: Axes, report: Report, dtype: str) -> None:
    table = report.tables["route_errors"]
    measured, rounding = table[f"error_{dtype}"], float(np.finfo(dtype).eps)
    for route, marker in zip(dict.fromkeys(table["route"]), parts.MARKERS, strict=False):
        shown = (table["route"] == route) & np.isfinite(measured) & (measured > 0)
        points = table["cond_analysis"][shown], measured[shown]
        axes.plot(*points, marker, markersize=5, fillstyle="none", label=route)
    ends = np.array([1, 2 * table["cond_analysis"].max()])
    axes.plot(ends, rounding * ends, color="grey", linewidth=1, label="eps x condition")
    if dtype == "float32":
        axes.axhline(1e-3, color="black", linestyle="--", linewidth=1, label="safe below")
    failed = np.isinf(measured).sum()
    title = f"{dtype} ({failed} failed outright)" if failed else dtype
    axes.set(xlabel="condition number of I + G", ylabel="relative error of T", title=title)
    parts.log_scale(axes, "x")
    axes.set_yscale("log")
    axes.set_ylim(top=max(axes.get_ylim()[1], 30 * axes.get_ylim()[0]))
    axes.yaxis.set_minor_formatter("")
