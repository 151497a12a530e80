"""A map of DFS, its profile by level, its bounds, the spectrum, and the estimates by type."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Array
from etmtool.output.figures import parts
from etmtool.output.figures.maps import where
from etmtool.output.figures.style import COLOURS, SHORTAGE, WARM
from etmtool.report.report import Report
from etmtool.report.tables import Table

ESTIMATES = {
    "dfs_self": "DFS",
    "dfs_stored": "shown by Ya",
    "dfs_residual": "from residuals",
    "dfs_stored_predicted": "expected in Ya",
    "dfs_mean_over_analyses": "mean over analyses",
}
_MARKS = (("o", "black"), ("s", "white"), ("D", "0.6"))  # of the spectra; colours mean DFS
_POSITIONS = {
    "x": "position x",
    "y": "position y",
    "z": "position z",
    "lon": "longitude",
    "lat": "latitude",
    "pressure": "pressure (Pa)",
    "height": "height (m)",
}


def draw(figure: Figure, report: Report) -> None:
    levels = report.plot_data.get("levels")
    has_profile = levels is not None and len(levels["level"]) > 1 and "dfs_self" in levels
    figure.set_size_inches(11.5, 10.2 if has_profile else 7.4)
    top, *middle, bottom = parts.rows(figure, *([1, 0.9, 1.15] if has_profile else [1, 1]))
    (first, second), (third, fourth, fifth) = top.subplots(1, 2), bottom.subplots(1, 3)
    if levels and has_profile:
        _profiles(middle[0], levels, is_local=report.settings["at"] != "global")
    observations = report.tables.get("observations", {})
    if report.analyses == 1 and "dfs_self" in observations:
        where(first, observations, "dfs_self", "self-sensitivity")
        _against_members(second, report)
    else:
        where(first, report.tables["analyses"], "dfs", "DFS of the analysis")
        shortfall(second, report.tables["analyses"])
    bounds(third, report)
    _spectra(fourth, report)
    if "types" in report.tables:
        parts.bars(fifth, report.tables["types"], "type", ESTIMATES, "DFS")
    else:
        parts.say(fifth, "no figures by type; the summary says why")


def _profiles(row: SubFigure, levels: Table, *, is_local: bool) -> None:
    """Draw DFS by level: its sum, its mean, and for local analyses the share short of members."""
    panels = [
        ("DFS in the layer", levels["dfs_self"], COLOURS[0]),
        ("DFS of each observation", levels["dfs_per_obs"], COLOURS[0]),
    ]
    if is_local:
        shares = 100 * levels["share_ensemble_limited"]
        panels.append(("analyses short of members (%)", shares, SHORTAGE))
    for axes, (label, values, colour) in zip(row.subplots(1, len(panels)), panels, strict=True):
        profile(axes, levels["level"], values, label, colour)


def profile(axes: Axes, layers: Array, values: Array, label: str, colour: str) -> None:
    """Draw a bar for each of the `layers`, with the highest at the top."""
    axes.barh(np.arange(len(layers)), values, color=colour)
    axes.set_yticks(np.arange(len(layers)), layers, fontsize=7)
    axes.set(xlabel=label, xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if any("hPa" in name for name in layers):
        axes.invert_yaxis()


def bounds(axes: Axes, report: Report) -> None:
    if report.analyses > 1 and np.ptp(report.tables["analyses"]["n_obs"]) == 0:
        _along_position(axes, report.tables["analyses"])
    else:
        _against_count(axes, report)


def shortfall(axes: Axes, analyses: Table) -> None:
    seen = {key: values[analyses["n_obs"] > 0] for key, values in analyses.items()}
    seen["dfs_shortfall"] = 100 * seen["dfs_shortfall"]
    label = "DFS lost for want of members (%)"
    where(axes, seen, "dfs_shortfall", label, undefined="full", colours=WARM)


def _against_members(axes: Axes, report: Report) -> None:
    sizes, predicted = report.plot_data["by_members"]
    axes.plot(sizes, predicted, color=COLOURS[0], label="predicted DFS")
    drawn = report.summary.get("dfs_unmodulated", report.summary["dfs"])
    axes.plot(report.members, drawn, "o", color=COLOURS[0], label="this ensemble")
    if np.isfinite(unlimited := float(report.summary["dfs_unlimited"])):
        axes.axhline(unlimited, color="black", linewidth=1, label="unlimited")
    axes.set(xlabel="members", ylabel="DFS", ylim=(0, None))
    parts.log_scale(axes, "x")
    parts.legend_above(axes, 3)


def _along_position(axes: Axes, analyses: Table) -> None:
    """Plot each analysis' DFS against its position, in a band between its lower and upper bounds.

    Unless exactly one coordinate varies, they are sorted by DFS instead. All the analyses must have
    the same number of observations.
    """
    varying = [name for name in _POSITIONS if name in analyses and np.ptp(analyses[name]) > 0]
    if len(varying) == 1:
        rows = np.argsort(analyses[varying[0]], kind="stable")
        along, label = analyses[varying[0]][rows], _POSITIONS[varying[0]]
    else:  # no one line runs through them
        rows = np.argsort(analyses["dfs"], kind="stable")
        along, label = np.arange(1, len(rows) + 1), "analyses, in order of their DFS"
    shown = parts.thinned(len(rows))
    lower, dfs, upper = (analyses[key][rows][shown] for key in ("dfs_lower", "dfs", "dfs_upper"))
    axes.fill_between(along[shown], lower, upper, color="0.8", label="its bounds")
    axes.plot(along[shown], dfs, color=COLOURS[0], label="DFS")
    axes.set(xlabel=label, ylabel=f"DFS from {analyses['n_obs'][0]:,} observations", ylim=(0, None))
    parts.legend_above(axes, 2)


def _against_count(axes: Axes, report: Report) -> None:
    table = report.tables["analyses"]
    rows = np.flatnonzero(table["dfs"] > 0)
    if len(rows) == 0:
        parts.say(axes, "DFS is 0")
        return
    rows, size = rows[parts.thinned(len(rows))], 3 if len(rows) > 20 else 7
    series = (
        ("dfs_upper", "upper bound", "v", "0.7"),
        ("dfs_lower", "lower bound", "^", "0.4"),
        ("dfs", "DFS", "o", COLOURS[0]),
    )
    for key, label, marker, colour in series:
        points = table["n_obs"][rows], table[key][rows]
        axes.plot(*points, marker, c=colour, ms=size, mew=0, label=label, rasterized=True)
    counts = np.geomspace(max(1, table["n_obs"][rows].min() / 2), 2 * table["n_obs"].max(), 200)
    directions = (report.members - 1) * report.settings.get("modes", 1)
    axes.plot(counts, np.minimum(counts, directions), color="black", linewidth=1, label="cap")
    axes.set(xlabel="observations in the analysis", ylabel="DFS")
    parts.log_scale(axes, "x")
    parts.log_scale(axes, "y")
    parts.legend_above(axes, 2)


def _spectra(axes: Axes, report: Report) -> None:
    spectra = {label: gamma for label, gamma in report.plot_data["spectra"].items() if len(gamma)}
    if not spectra:
        parts.say(axes, "G is zero")
        return
    for (label, gamma), (marker, fill) in zip(spectra.items(), _MARKS, strict=False):
        modes, name = np.arange(1, len(gamma) + 1), parts.literal(label.replace("\n", ": "))
        axes.plot(modes, gamma, f"k{marker}-", ms=3.5, lw=0.7, mew=0.7, mfc=fill, label=name)
    axes.axhline(0.01, color="grey", linestyle="--", linewidth=1, label="negligible below 0.01")
    axes.set(xlabel="mode", ylabel=r"eigenvalue $\gamma$ of G")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    parts.log_scale(axes, "y")
    parts.legend_above(axes, 1)
