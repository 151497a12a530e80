"""The figure of a checkup: its history, if it has one, and small panels for each check."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Floats
from etmtool.output.charts import history_of
from etmtool.output.figures import audit, conditioning, dfs, history, parts, sweep
from etmtool.output.figures.maps import map_of
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import CheckResult, Report
from etmtool.report.severity import Severity

SIZE = (4.8, 3.2)  # of a panel, in inches
_MOST_TYPES = 15
_MOST_MARKED = 60  # cycles
# By check, the advice of each cycle of a run, which a history lacks: its key, label and caption.
_ADVICE = {
    "ensemble size": ("members_needed", "members needed", "The members that would draw 90%."),
    "localization": (
        "recommended_length",
        "recommended length",
        "The length that each cycle alone would recommend.",
    ),
}


@dataclass(frozen=True)
class Panel:
    caption: str
    draw: parts.Draw


def draw(figure: Figure, report: Report) -> None:
    panels = [(check, panel) for check in report.checks for panel in panels_of(report, check)]
    charts = history_of(report, history.MOST_TYPES)
    if not charts and not panels:
        parts.arrange(figure, SIZE[0])
        return
    columns = 3 if charts else min(3, len(panels))
    rows = ceil(len(panels) / columns)
    heights = [history.height_of(charts)] if charts else []
    heights += [SIZE[1] * rows] if panels else []
    figure.set_size_inches(SIZE[0] * columns, sum(heights) + 0.4)
    areas = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if charts:
        history.draw(areas[0], charts)
    cells = areas[-1].subfigures(rows, columns, squeeze=False).flat if panels else []
    for cell, (check, panel) in zip(cells, panels, strict=False):
        cell.suptitle(f"{check.name}: {check.severity}", fontsize=9.5, fontweight="bold")
        panel.draw(cell.subplots())


def panels_of(report: Report, check: CheckResult) -> list[Panel]:
    if "cycles" not in report.tables:
        return [panel for part in check.parts for panel in _of_part(part)]
    pooled = [part for part in check.parts if part.command in ("innovations", "sweep")]
    panels = [panel for part in pooled for panel in _of_part(part)]
    if check.severity is not Severity.SKIPPED and check.name in _ADVICE:
        key, label, caption = _ADVICE[check.name]
        values = report.tables["cycles"][key].astype(float)
        if np.isfinite(values).any():
            panels.insert(0, Panel(caption, partial(_by_cycle, values=values, label=label)))
    return panels


def _of_part(part: Report) -> list[Panel]:
    return [Panel(caption, draw) for caption, draw in _candidates(part) if draw]


def _candidates(part: Report) -> Iterator[tuple[str, parts.Draw | None]]:
    """Yield the caption and the panel of each thing that a check's report might show."""
    if part.command == "inspect":
        series = {"n_obs_total": "in the file", "n_obs": "used"}
        bars = parts.bars_of(part.tables["types"], "type", series, "observations")
        yield "The observations of each type.", bars
    elif part.command == "audit":
        caption = "What your filter did against what these settings do. A match lies on the line."
        yield caption, partial(audit.updates, report=part)
        yield (
            "The misfit of each sampled row, and the rows that were set aside.",
            audit.map_of(part),
        )
        yield "The misfit under other lengths of the taper.", audit.by_length_of(part)
    elif part.command == "innovations" and (part.tables["types"]["consistency_weighted"] > 0).any():
        caption = "The consistency of each type, with two standard errors."
        yield caption, partial(_consistencies, report=part)
    elif part.command == "dfs" and part.analyses > 1:
        yield "The DFS that the analyses lose for want of members.", map_of(part, "dfs_shortfall")
        yield "The DFS of each analysis, between its bounds.", dfs.bounds_of(part)
    elif part.command == "sweep":
        yield from _of_sweep(part)
    elif part.command == "dpp-report":
        portraits = part.plot_data["portraits"]
        shown = portraits[len(portraits) // 2]
        yield (
            "A typical T. Column j says how new member j is made from the old ones.",
            lambda axes: parts.matrix_scale(parts.matrix(axes, shown.matrix, shown.title), axes),
        )
        if part.analyses > 1:
            yield "The diagonal ratio of the analyses.", map_of(part, "dpp_ratio")
    elif part.command == "conditioning":
        caption = "The error of T in single precision, by each way to compute it."
        yield caption, partial(_errors, report=part)


def _of_sweep(part: Report) -> Iterator[tuple[str, parts.Draw]]:
    which = "vertical" if part.settings["over"] == "vertical" else "horizontal"
    captions = {
        "member_score": f"The error under each {which} length, with a member as the truth.",
        "cv_score": f"The error under each {which} length, on held-out observations.",
    }
    for key, caption in captions.items():
        if np.isfinite(part.tables["sweep"].get(key, np.nan)).any():
            yield caption, partial(sweep.against_length, report=part, key=key)


def _errors(axes: Axes, report: Report) -> None:
    conditioning.errors(axes, report, "float32")
    axes.set_title("")
    parts.legend_above(axes, 4)


def _consistencies(axes: Axes, report: Report) -> None:
    types = report.tables["types"]
    ratios = types["consistency_weighted"]
    known = np.flatnonzero(ratios > 0)
    shown = np.sort(known[np.argsort(-np.abs(np.log(ratios[known])))[:_MOST_TYPES]])
    for place, row in enumerate(shown):
        colour = COLOURS[3 if str(types["fit"][row]).startswith("too") else 0]
        error = 2 * np.nan_to_num(types["consistency_weighted_stderr"][row])
        axes.errorbar(ratios[row], place, xerr=error, fmt="o", color=colour, capsize=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(
        range(len(shown)), list(map(parts.short_name, types["type"][shown])), fontsize=8
    )
    worst = f" (worst {len(shown)} types)" if len(shown) < len(known) else ""
    axes.set(xlabel=f"innovations over their predicted size{worst}", ylim=(len(shown), -1))


def _by_cycle(axes: Axes, values: Floats, label: str) -> None:
    style = "-" if len(values) > _MOST_MARKED else "o-"
    axes.plot(np.arange(len(values)) + 1, values, style, ms=3.5, lw=1.2)
    axes.set(xlabel="cycle", ylabel=label, xlim=(0.5, len(values) + 0.5))
    axes.set_ylim(0, 1.08 * values[np.isfinite(values)].max())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
