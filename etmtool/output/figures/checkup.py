"""Small panels for each check of a checkup: of its one cycle, or over the cycles of its run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Floats
from etmtool.output.figures import audit, conditioning, dfs, parts, sweep
from etmtool.output.figures.maps import where
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import CheckResult, Report
from etmtool.report.severity import Severity

SIZE = (4.8, 3.2)  # of a panel, in inches
_MOST_TYPES, _MOST_CURVES = 15, 5
_GRADES = (1e-4, 0.1)  # the misfits up to which a match is exact, and close
_MOST_MARKED = 60  # cycles


@dataclass(frozen=True)
class Panel:
    caption: str
    draw: Callable[[Axes], object]


def draw(figure: Figure, report: Report) -> None:
    panels = [(check, panel) for check in report.checks for panel in panels_of(report, check)]
    columns = min(3, len(panels))
    rows = ceil(len(panels) / columns)
    figure.set_size_inches(SIZE[0] * columns, SIZE[1] * rows + 0.4)
    cells = figure.subfigures(rows, columns, squeeze=False).flat
    for cell, (check, panel) in zip(cells, panels, strict=False):
        cell.suptitle(f"{check.name}: {check.severity}", fontsize=9.5, fontweight="bold")
        panel.draw(cell.subplots())


def panels_of(report: Report, check: CheckResult) -> list[Panel]:
    if "cycles" not in report.tables:
        return [panel for part in check.parts for panel in _of_part(part)]
    pooled = [part for part in check.parts if part.command in ("innovations", "sweep")]
    panels = [panel for part in pooled for panel in _of_part(part)]
    if check.severity is Severity.SKIPPED or check.name not in _OVER_TIME:
        return panels
    return [*_OVER_TIME[check.name](_Run(report, check)), *panels]


def _of_part(part: Report) -> Iterator[Panel]:
    analyses, is_local = part.tables.get("analyses", {}), part.analyses > 1
    if part.command == "inspect":
        series = {"n_obs_total": "in the file", "n_obs": "used"}
        table = part.tables["types"]
        bars = partial(parts.bars, table=table, names="type", series=series, label="observations")
        yield Panel("The observations of each type.", bars)
    elif part.command == "audit":
        yield Panel(
            "What your filter did against what these settings do. A match lies on the line.",
            partial(audit.updates, report=part),
        )
        if audit.has_map(part):
            caption = "The misfit of each sampled row, and the rows that were set aside."
            yield Panel(caption, partial(audit.misfit_map, report=part))
        if part.plot_data["by_length"]:
            caption = "The misfit under other lengths of the taper."
            yield Panel(caption, partial(audit.by_length, report=part))
    elif part.command == "innovations":
        caption = "The consistency of each type, with two standard errors."
        yield Panel(caption, partial(_consistencies, report=part))
    elif part.command == "dfs" and is_local:
        caption = "The DFS that each analysis loses for want of members."
        yield Panel(caption, partial(dfs.shortfall, analyses=analyses))
        yield Panel(
            "The DFS of each analysis, between its bounds.", partial(dfs.bounds, report=part)
        )
    elif part.command == "sweep":
        yield from _of_sweep(part)
    elif part.command == "dpp-report":
        portraits = part.plot_data["portraits"]
        shown = portraits[len(portraits) // 2]
        caption = "A typical T. Column j says how new member j is made from the old ones."
        yield Panel(
            caption,
            lambda axes: parts.matrix_scale(parts.matrix(axes, shown.matrix, shown.title), axes),
        )
        if is_local:
            ratios = partial(
                where, table=analyses, key="dpp_ratio", label="diagonal ratio", scale="log"
            )
            yield Panel("The diagonal ratio of each analysis.", ratios)
    elif part.command == "conditioning":
        caption = "The error of T in single precision, by each way to compute it."
        yield Panel(caption, partial(_errors, report=part))


def _of_sweep(part: Report) -> Iterator[Panel]:
    which = "vertical" if part.settings["over"] == "vertical" else "horizontal"
    captions = {
        "member_score": f"The error under each {which} length, with a member as the truth.",
        "cv_score": f"The error under each {which} length, on held-out observations.",
    }
    for key, caption in captions.items():
        if np.isfinite(part.tables["sweep"].get(key, np.nan)).any():
            yield Panel(caption, partial(sweep.against_length, report=part, key=key))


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


@dataclass(frozen=True)
class _Run:
    """Plots the quantities behind one check of a filter's health, over its assimilation cycles."""

    report: Report
    check: CheckResult

    def panel(
        self, caption: str, label: str, *, is_misfit: bool = False, **names: str
    ) -> list[Panel]:
        """Return a list of one plot, of columns of the report's table `cycles` against the cycle.

        `names` maps columns to legend entries, and `label` is for the y axis. `is_misfit` gives a
        log scale with the grades' thresholds. The list is empty if no column has a positive value.
        """
        table = self.report.tables["cycles"]
        series = {name: table[key].astype(float) for key, name in names.items()}
        series = {name: values for name, values in series.items() if (values > 0).any()}
        return (
            [Panel(caption, partial(self.plot, series=series, label=label, is_misfit=is_misfit))]
            if series
            else []
        )

    def plot(
        self, axes: Axes, series: Mapping[str, Floats], label: str, is_misfit: bool = False
    ) -> None:
        for (name, values), marker in zip(series.items(), parts.MARKERS, strict=False):
            style = "-" if len(values) > _MOST_MARKED else f"{marker}-"
            axes.plot(np.arange(len(values)) + 1, values, style, ms=3.5, lw=1.2, label=f" {name}")
        for name, cycle in self.report.plot_data["changes"]:
            if name == self.check.name:
                axes.axvline(cycle + 1, color=COLOURS[3], linestyle=":")
        cycles = len(self.report.tables["cycles"]["dump"])
        axes.set(xlabel="cycle", ylabel=label, xlim=(0.5, cycles + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if is_misfit:
            axes.set_yscale("log")
            axes.set_ylim(top=3)
            for limit in _GRADES:
                axes.axhline(limit, color="grey", linestyle="--", linewidth=0.8)
        else:
            axes.set_ylim(
                0, 1.08 * max(values[np.isfinite(values)].max() for values in series.values())
            )
        if len(series) > 1:
            parts.legend_above(axes, 3)

    def consistencies(self) -> list[Panel]:
        series = self.report.plot_data["consistencies"]
        series = {name: values for name, values in series.items() if (values > 0).any()}
        worst = sorted(series, key=lambda n: -np.abs(np.log(series[n][series[n] > 0])).mean())
        shown = {parts.short_name(name): series[name] for name in worst[:_MOST_CURVES]}

        def draw(axes: Axes) -> None:
            self.plot(axes, shown, "consistency")
            axes.axhline(1, color="black", linewidth=0.8)

        which = f"the {len(shown)} worst types" if len(shown) < len(series) else "each type"
        return [Panel(f"The consistency of {which}, cycle by cycle.", draw)] if shown else []


_OVER_TIME: dict[str, Callable[[_Run], list[Panel]]] = {
    "input": lambda run: run.panel("The observations used.", "observations", obs_used="used"),
    "filter": lambda run: run.panel(
        "How far the settings miss each cycle. Under 0.0001 is exact, and under 0.1 close.",
        "misfit",
        is_misfit=True,
        filter_misfit="misfit",
    ),
    "spread and errors": _Run.consistencies,
    "ensemble size": lambda run: [
        *run.panel(
            "The median DFS, between its bounds.",
            "DFS",
            dfs="DFS",
            dfs_upper="upper bound",
            dfs_lower="lower bound",
        ),
        *run.panel("The members that would draw 90%.", "members", members_needed="needed"),
    ],
    "transform": lambda run: [
        *run.panel("The median distance of T from I.", "distance", distance_identity="distance"),
        *run.panel("The median diagonal ratio.", "diagonal ratio", dpp_ratio="ratio"),
    ],
    "precision": lambda run: run.panel(
        "The median condition number.", "condition number", cond_analysis="condition"
    ),
    "localization": lambda run: run.panel(
        "The length that each cycle alone would recommend.", "length", recommended_length="length"
    ),
}
