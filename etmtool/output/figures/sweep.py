"""The curves of a sweep."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.output.figures import parts
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report
from etmtool.report.tables import Table

_DENSITIES = {"_sparse": "sparse", "_middling": "middling", "_dense": "dense"}
_AGAINST_LENGTH = {
    "member_score": "error with a member as the truth",
    "cv_score": "cross-validation score",
    "dfs": "median DFS",
    "dfs_total": "total DFS",
    "dfs_total_estimate": "total DFS, from a sample",
    "n_obs": "median local observations",
    "saturation": "median DFS / (members - 1)",
}


def draw(figure: Figure, report: Report) -> None:
    drawers = {"localization": _localization, "members": _members, "thinning": _thinning}
    drawers["vertical"] = _localization
    drawers.get(report.settings["over"], _inflation)(figure, report, _ordered(report))


def _ordered(report: Report) -> Table:
    table = report.tables["sweep"]
    return {key: values[np.argsort(table["value"])] for key, values in table.items()}


def _curves(axes: Axes, table: Table, x: str, series: Mapping[str, str], **labels: str) -> None:
    present = {key: name for key, name in series.items() if key in table}
    for (key, name), marker in zip(present.items(), parts.MARKERS, strict=False):
        axes.plot(table[x], table[key], marker + "-", markersize=4, label=name)
    axes.set(**labels)
    if len(present) > 1:
        parts.legend_above(axes, len(present))


def _scores(axes: Axes, table: Table, xlabel: str) -> None:
    """Plot the cross-validation score against the swept parameter, and star the lowest.

    Error bars are the standard errors of each score's difference from the lowest.
    """
    values, scores, errors = table["value"], table["cv_score"], table["cv_excess_stderr"]
    axes.errorbar(values, scores, errors, fmt="o-", color="0.4", capsize=3, label="score")
    best = scores.argmin()
    axes.plot(values[best], scores[best], "k*", ms=13, label="least", zorder=3)
    axes.set(xlabel=xlabel, ylabel="cross-validation score")
    axes.ticklabel_format(axis="y", useOffset=False)
    parts.legend_above(axes, 3)


def _localization(figure: Figure, report: Report, table: Table) -> None:
    """Fill a figure with up to four results of a sweep, each against the localization length.

    The results are error scores and DFS statistics, whichever the sweep has.
    """
    shown = [key for key in _AGAINST_LENGTH if np.isfinite(table.get(key, np.nan)).any()][:4]
    panels = [
        partial(against_length, report=report, key=key, names_lengths=key == shown[0])
        for key in shown
    ]
    parts.arrange(figure, 9, (2.9, panels[:2]), (2.9, panels[2:]))


def against_length(axes: Axes, report: Report, key: str, *, names_lengths: bool = True) -> None:
    """Plot the column `key` of a localization sweep against the localization length.

    Vertical lines mark the present and the recommended length; `names_lengths` adds their legend.
    """
    table, best = _ordered(report), float(report.summary["recommended_length"])
    length = f"length ({unit})" if (unit := report.key("value").units) else "length"
    names = ("present", "recommended") if names_lengths else (None, None)
    axes.axvline(report.plot_data["present"], color="grey", linestyle=":", label=names[0])
    if np.isfinite(best):
        axes.axvline(best, color=COLOURS[1], linewidth=1, label=names[1])
    if key == "cv_score":
        _scores(axes, table, length)
    else:
        _curves(axes, table, "value", {key: ""}, xlabel=length, ylabel=_AGAINST_LENGTH[key])
    if names_lengths:
        parts.legend_above(axes, 4)
    parts.log_scale(axes, "x")


def _members(figure: Figure, report: Report, table: Table) -> None:
    figure.set_size_inches(7, 4.4)
    axes, larger = figure.subplots(), report.tables.get("larger")
    sizes, predicted = (
        np.append(table[key], larger[key] if larger else []) for key in ("value", "dfs_predicted")
    )
    axes.plot(sizes, predicted, ".-", color=COLOURS[1], label="predicted", zorder=3)
    label = "subsets: mean and scatter"
    axes.errorbar(table["value"], table["dfs"], table["dfs_std"], fmt="o", capsize=3, label=label)
    if np.isfinite(unlimited := float(report.summary["dfs_unlimited"])):
        axes.axhline(unlimited, color="black", linewidth=1, label="unlimited")
        axes.axhline(0.9 * unlimited, color="grey", linestyle="--", linewidth=1, label="90% of it")
    axes.set(xlabel="members", ylabel="DFS" if report.analyses == 1 else "median DFS")
    axes.set_ylim(0, None)
    parts.log_scale(axes, "x")
    parts.legend_above(axes, 4)


def _thinning(figure: Figure, report: Report, table: Table) -> None:
    figure.set_size_inches(9, 3.8)
    left, right = figure.subplots(1, 2)
    ways = {"dfs_kept_dfs": "by DFS", "dfs_kept_nearest": "nearest", "dfs_kept_random": "at random"}
    kept = "share of DFS kept"
    _curves(left, table, "value", ways, xlabel="most observations of each type", ylabel=kept)
    parts.log_scale(left, "x")
    _curves(right, table, "obs_kept", ways, xlabel="share of observations kept", ylabel=kept)
    right.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    left.set_ylim(right.get_ylim())


def _inflation(figure: Figure, report: Report, table: Table) -> None:
    figure.set_size_inches(11, 6.2)
    grid: Any = figure
    if "cv_score" in table:
        figure.set_size_inches(11, 8.6)
        top, grid = figure.subfigures(2, squeeze=False, height_ratios=(1, 2.2))[:, 0]
        _scores(top.subplots(), table, "inflation")
    relaxed = report.tables.get("relaxation", {})  # none if cycles tried different --alphas
    cases = [(table, "value", "inflation")]
    for method in ("rtpp", "rtps") if relaxed else ():
        rows = np.flatnonzero(relaxed["method"] == method)
        rows = rows[np.argsort(relaxed["alpha"][rows])]
        ordered = {key: values[rows] for key, values in relaxed.items()}
        cases.append((ordered, "alpha", f"strength of {method.upper()}"))
    labels = {"spread_ratio": "posterior / background spread", "dfs_stored_predicted": "dfs_stored"}
    panels = grid.subplots(2, len(cases), sharey="row", squeeze=False)
    for row, (key, label) in zip(panels, labels.items(), strict=True):
        for axes, (curves, x, name) in zip(row, cases, strict=True):
            series = {key + ending: density for ending, density in _DENSITIES.items()}
            series = series if series.keys() & curves.keys() else {key: ""}
            _curves(axes, curves, x, series, xlabel=name, ylabel=label)
        if key != "spread_ratio" and table[key].min() > 0:
            parts.log_scale(row[0], "y")
