"""Means by type with their standard errors, and each cycle's totals."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.output.figures import parts
from etmtool.output.figures.dfs import ESTIMATES
from etmtool.output.figures.efso import impact_label
from etmtool.report.report import Report


def draw(figure: Figure, report: Report) -> None:
    figure.set_size_inches(9.5, 4)
    left, right = figure.subplots(1, 2)
    types, cycles = dict(report.tables["types"]), report.tables["cycles"]
    if "lead_time" in types:
        types["type"] = types["type"] + [f" +{lead:g}" for lead in types["lead_time"]]
    if report.command == "efso":
        label = impact_label(report)
        parts.bars(
            left, types, "type", {"impact": ""}, f"mean {label} of a cycle, with its standard error"
        )
        right.plot(cycles["actual"], cycles["estimated"], "o", label="cycles")
        right.axline((0, 0), slope=1, color="grey", linewidth=0.8, label="equal")
        right.set(xlabel=f"actual {label}", ylabel=f"estimated {label}")
    else:
        parts.bars(left, types, "type", ESTIMATES, "mean DFS of a cycle, with its standard error")
        for key, marker in zip(list(cycles)[1:], parts.MARKERS, strict=False):
            numbers = range(1, len(cycles[key]) + 1)
            right.plot(numbers, cycles[key], marker + "-", label=ESTIMATES.get(key, "DFS"))
        right.set(xlabel="cycle", ylabel="total DFS")
        right.xaxis.set_major_locator(MaxNLocator(integer=True))
    parts.legend_above(right, 3)
