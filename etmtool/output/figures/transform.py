"""Each variant's T in one analysis, and what it does to the members at one observation."""

from functools import partial
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.output.figures import parts
from etmtool.output.figures.maps import map_of
from etmtool.output.figures.sections import section_of
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report
from etmtool.report.wording import number

_MOST_COLUMNS = 4


def draw(figure: Figure, report: Report) -> None:
    if "transforms" not in report.plot_data:  # a modulated ensemble has no k×k transform
        _modulated(figure, report)
        return
    transforms, before = report.plot_data["transforms"], report.plot_data["members"]
    columns = min(len(transforms), _MOST_COLUMNS)
    rows = ceil(len(transforms) / columns)
    if len(transforms) == 1:
        figure.set_size_inches(8, 4.5)
        grid = figure.subplots(1, 2, squeeze=False).T
    else:
        figure.set_size_inches(2.6 * columns + 1, 5.2 * rows + 0.7)
        grid = figure.subplots(2 * rows, columns, squeeze=False)
    after = {name: before @ transform for name, transform in transforms.items()}
    limit = 1.1 * np.nanmax(np.abs([before, *after.values()])) or 1
    for i, (above, below) in enumerate(zip(grid[::2].flat, grid[1::2].flat, strict=True)):
        if i >= len(transforms):
            above.set_axis_off()
            below.set_axis_off()
            continue
        name = list(transforms)[i]
        image = parts.matrix(above, transforms[name], _title(name, report))
        below.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        below.axhline(after[name].mean(), color=COLOURS[1], linewidth=1)
        below.plot(before, after[name], "o", markersize=3, color=COLOURS[0])
        below.set(xlabel="background / error", ylabel="analysis / error")
        below.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect=1)
    beside = grid[0, 0] if len(transforms) == 1 else grid.ravel().tolist()
    parts.matrix_scale(image, beside, shrink=0.8 / rows, aspect=30)
    place = parts.literal(report.plot_data["place"])
    caption = f"T of the {place} analysis, and the members' perturbations at its most\n"
    caption += "informative observation (grey: unchanged; orange: their mean)"
    figure.supxlabel(caption, fontsize=9)


def _title(variant: str, report: Report) -> str:
    measured = report.plot_data["diagonality"][variant]
    distance, ratio = (number(measured[key][0]) for key in ("distance_identity", "dpp_ratio"))
    return f"{variant}\ndistance from I: {distance}\ndiagonal ratio: {ratio}"


def _modulated(figure: Figure, report: Report) -> None:
    if report.analyses == 1:
        figure.set_size_inches(6.5, 2.6)
        values = [report.summary["dfs_unmodulated"], report.members - 1, report.summary["dfs"]]
        names = ["without modulation", "members - 1", "with modulation"]
        bars = {"case": np.array(names), "dfs": np.array(values, float)}
        parts.bars(figure.subplots(), bars, "case", {"dfs": ""}, "DFS")
        return
    gain = partial(_gain_by_modulation, report=report)
    where = map_of(report, "dfs", label="DFS with modulation")
    parts.arrange(figure, 10, (3.4, [gain, where]), (3, [section_of(report, "dfs")]))


def _gain_by_modulation(axes: Axes, report: Report) -> None:
    table = report.tables["analyses"]
    rows = parts.thinned(report.analyses)
    axes.plot(
        table["dfs_unmodulated"][rows], table["dfs"][rows], "o", markersize=4, label="analyses"
    )
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="equal")
    axes.axhline(report.members - 1, color=COLOURS[1], linestyle="--", label="members - 1")
    axes.set(xlabel="DFS without modulation", ylabel="DFS with modulation")
    parts.legend_above(axes, 3)
