"""Means by type with their standard errors, and each cycle's totals."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.output.figures import parts
from etmtool.output.figures.dfs import ESTIMATES, profile
from etmtool.output.figures.efso import impact_label
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report


def draw(figure: Figure, report: Report) -> None:
    levels = report.tables.get("levels")
    figure.set_size_inches(13 if levels else 9.5, 4)
    left, right, *last = figure.subplots(1, 3 if levels else 2)
    if levels:
        profile(last[0], levels["level"], levels["dfs_self"], "mean DFS in the layer", COLOURS[0])
    types, cycles = dict(report.tables["types"]), report.tables["cycles"]
    if "lead_time" in types:
        types["type"] = types["type"] + [f" +{lead:g}" for lead in types["lead_time"]]
    if report.command == "efso":
        label = impact_label(report)
        parts.bars(
            left, types, "type", {"impact": ""}, f"mean {label} of a cycle, with its standard error"
        )
        right.plot(cycles["actual"], cycles["estimated"], "ko", label="cycles")
        right.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="equal")
        right.set(xlabel=f"actual {label}", ylabel=f"estimated {label}")
    else:
        parts.bars(left, types, "type", ESTIMATES, "mean DFS of a cycle, with its standard error")
        for key, marker in zip(list(cycles)[1:], parts.MARKERS, strict=False):
            numbers = range(1, len(cycles[key]) + 1)
            estimate = key if key in ESTIMATES else "dfs_self"
            colour, label = COLOURS[list(ESTIMATES).index(estimate)], ESTIMATES[estimate]
            right.plot(numbers, cycles[key], marker + "-", color=colour, label=label)
        right.set(xlabel="cycle", ylabel="total DFS")
        right.xaxis.set_major_locator(MaxNLocator(integer=True))
    parts.legend_above(right, 3)
