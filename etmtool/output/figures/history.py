"""A history of cycles: a row of panels for the transform, one for the filter, one for each type."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure, SubFigure

from etmtool.output.charts import Chart, History, Row
from etmtool.output.figures import parts
from etmtool.output.figures.style import COLOURS, FAULT
from etmtool.report.wording import counted_noun

MOST_TYPES = 6
_COLUMNS = 4
_ROW_HEIGHT = 1.7  # in inches
_USUAL = "#D0EAF9"
_MISSING = "#D4D4D4"


def height_of(history: History) -> float:
    return _ROW_HEIGHT * (len(history.overall) + len(history.types)) + 0.6


def draw(figure: SubFigure, history: History) -> None:
    rows = [*history.overall, *history.types]
    grid = figure.subplots(len(rows), _COLUMNS, squeeze=False)
    for row, panels in zip(rows, grid, strict=True):
        panels[0].set_title(parts.short_name(row.title), loc="left", fontweight="bold")
        for chart, axes in zip(row.charts, panels, strict=False):
            draw_chart(axes, history, row, chart, "each cycle")
        for axes in panels[len(row.charts) :]:
            axes.set_axis_off()
    legend(figure, grid.flat, title_of(history), "outside upper center")


def title_of(history: History) -> str:
    names = history.axis.names
    title = f"{counted_noun(len(names), 'cycle')}, from {names[0]} to {names[-1]}"
    if history.types_left_out:
        title += f"; {counted_noun(history.types_left_out, 'more type')} on the page of --html"
    return parts.literal(title)


def legend(figure: Figure | SubFigure, panels: Iterable[Axes], title: str, place: Any) -> None:
    """Give the figure one legend, with each label of the `panels` once."""
    keys: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    figure.legend(list(keys.values()), list(keys), loc=place, ncols=5, title=title)


def draw_chart(axes: Axes, history: History, row: Row, chart: Chart, label: str) -> None:
    axis = history.axis
    if len(chart.usual):
        corners = list(chart.usual[:, [[0, 2], [1, 2], [1, 3], [0, 3]]])
        axes.add_collection(PolyCollection(corners, color=_USUAL, lw=0.3, label="usual range"))
    if len(axis.gaps):
        spans = [(start, end - start) for start, end in axis.gaps]
        across = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, color=_MISSING, label="missing cycles")
    for bound in chart.bounds:
        axes.plot(*bound.T, "--", color="grey", lw=0.8, label="bounds of DFS")
    axes.plot(*chart.line.T, color=COLOURS[0], lw=1, label=label)
    axes.plot(*chart.dots.T, "o", color=COLOURS[0], ms=2.5)
    if len(row.faulty):
        flags = axis.places[row.faulty], np.full(len(row.faulty), chart.limits[1])
        axes.plot(*flags, "|", color=FAULT, mew=1.5, label="a cycle with a fault")
    if len(chart.faults):
        axes.plot(*chart.faults.T, "o", color=FAULT, label="the figure at fault")
    for line in axes.lines:  # so that a value of 0 shows above the axis
        line.set(clip_on=False, zorder=3, in_layout=False)
    if chart.is_log:
        axes.set_yscale("log")
        axes.minorticks_off()
    axes.set_xticks(list(axis.ticks), axis.ticks.values())
    axes.set_yticks(list(chart.ticks), chart.ticks.values())
    axes.set(xlim=axis.limits, ylim=chart.limits, xlabel=axis.label)
    axes.set_ylabel(chart.title, fontsize=8)
