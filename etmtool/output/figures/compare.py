"""The trial's innovations as a percentage of the control's, for each type and layer."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Ints
from etmtool.output.figures import parts
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report
from etmtool.report.tables import Table

_STYLES = {
    "better": {"color": COLOURS[0], "marker": "o"},
    "worse": {"color": COLOURS[3], "marker": "s"},
    "unclear": {"color": "grey", "marker": "o", "markerfacecolor": "white"},
}
_SHOWN = ("verdict", "change", "change_low", "change_high")
_MOST_TYPES = 40
_MOST_PROFILES = 8
_COLUMNS = 3


def draw(figure: Figure, report: Report) -> None:
    types, levels = report.tables["types"], report.tables["levels"]
    shown = _largest(types, _MOST_TYPES)
    whole = {key: np.array([report.summary[key], *types[key][shown]]) for key in _SHOWN}
    title = "by type"
    if len(shown) < np.count_nonzero(types["n_paired"]):
        title = f"the {len(shown)} types with most pairs"
    panels = [(title, ["all observations", *types["type"][shown]], whole)]
    for name in types["type"][np.argsort(-types["n_paired"], kind="stable")]:
        rows = (levels["type"] == name) & (levels["n_paired"] > 0)
        if rows.sum() > 1 and len(panels) <= _MOST_PROFILES:
            profile = {key: levels[key][rows] for key in _SHOWN}
            panels.append((name, list(levels["level"][rows]), profile))
    columns = min(len(panels), _COLUMNS)
    lines = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    heights = [0.9 + 0.2 * max(3, *(len(names) for _, names, _ in line)) for line in lines]
    figure.set_size_inches(max(6.5, 3.6 * columns), 0.9 + sum(heights))
    grid = figure.add_gridspec(len(lines), columns, height_ratios=heights)
    for place, (title, names, table) in enumerate(panels):
        axes = figure.add_subplot(grid[place])
        axes.set_title(parts.short_name(title) if place else title)
        _dots(axes, names, table)
    marks = [Line2D([], [], label=verdict, **_style(verdict)) for verdict in _STYLES]
    figure.legend(
        handles=marks, loc="outside lower center", ncols=3, title="the trial, with its 95% interval"
    )


def _style(verdict: str) -> dict[str, Any]:
    return _STYLES[verdict] | {"markersize": 4.5}


def _largest(table: Table, most: int) -> Ints:
    rows = np.argsort(-table["n_paired"], kind="stable")[:most]
    return np.sort(rows[table["n_paired"][rows] > 0])


def _dots(axes: Axes, names: list[str], table: Table) -> None:
    for row, verdict in enumerate(table["verdict"]):
        value, low, high = (100 * (1 + table[key][row]) for key in _SHOWN[1:])
        axes.plot([low, high], [row, row], color=_style(verdict)["color"])
        axes.plot([value], [row], **_style(verdict))
    axes.axvline(100, color="black", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(names)), list(map(parts.short_name, names)), fontsize=8)
    axes.set(xlabel="rms O-B, % of the control", ylim=(len(names) - 0.5, -0.5))
    # Pressures are listed from the top down, but heights from the ground up.
    if names[0].endswith((" km", " m deep")):
        axes.invert_yaxis()
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(axis="x", useOffset=False)
