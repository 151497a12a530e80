"""Maps and sections of DFS, its profile, its bounds, the spectrum, and the estimates by type."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Array
from etmtool.output.figures import parts
from etmtool.output.figures.maps import map_of
from etmtool.output.figures.sections import section_of
from etmtool.output.figures.style import COLOURS, SHORTAGE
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
    keys = ("dfs", "dfs_shortfall")
    if report.analyses == 1:
        maps = [map_of(report, "dfs_self", "observations"), _against_members_of(report)]
    else:
        maps = [map_of(report, key) for key in keys]
    by_type = parts.bars_of(report.tables.get("types", {}), "type", ESTIMATES, "DFS")
    parts.arrange(
        figure,
        11.5,
        (3.3, maps),
        (2.8, [section_of(report, key) for key in keys]),
        (2.9, _profiles(report)),
        (3.6, [bounds_of(report), _spectra_of(report), by_type]),
    )


def _profiles(report: Report) -> list[parts.Draw]:
    """Return DFS by level: its sum, its mean, and for local analyses the share short of members."""
    levels = report.plot_data.get("levels", {})
    if "dfs_self" not in levels or len(set(levels["level"]) - {"unknown"}) < 2:
        return []
    panels = [
        ("DFS in the layer", levels["dfs_self"], COLOURS[0]),
        ("DFS of each observation", levels["dfs_per_obs"], COLOURS[0]),
    ]
    if report.settings["at"] != "global":
        shares = 100 * levels["share_ensemble_limited"]
        panels.append(("analyses short of members (%)", shares, SHORTAGE))
    return [
        partial(profile, layers=levels["level"], values=values, label=label, colour=colour)
        for label, values, colour in panels
        if (values > 0).any()
    ]


def profile(axes: Axes, layers: Array, values: Array, label: str, colour: str) -> None:
    """Draw a bar for each of the `layers`, with the highest at the top."""
    axes.barh(np.arange(len(layers)), values, color=colour)
    axes.set_yticks(np.arange(len(layers)), layers, fontsize=7)
    axes.set(xlabel=label, xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if any("hPa" in name for name in layers):
        axes.invert_yaxis()


def bounds_of(report: Report) -> parts.Draw | None:
    analyses = report.tables["analyses"]
    if not (analyses["dfs"] > 0).any():
        return None
    if report.analyses > 1 and np.ptp(analyses["n_obs"]) == 0:
        return partial(_along_position, analyses=analyses)
    return partial(_against_count, report=report)


def _against_members_of(report: Report) -> parts.Draw | None:
    curve = report.plot_data["by_members"]
    return partial(_against_members, report=report) if curve and (curve[1] > 0).any() else None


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


def _spectra_of(report: Report) -> parts.Draw | None:
    spectra = {label: gamma for label, gamma in report.plot_data["spectra"].items() if len(gamma)}
    return partial(_spectra, spectra=spectra) if spectra else None


def _spectra(axes: Axes, spectra: dict[str, Array]) -> None:
    for (label, gamma), (marker, fill) in zip(spectra.items(), _MARKS, strict=False):
        modes, name = np.arange(1, len(gamma) + 1), parts.literal(label.replace("\n", ": "))
        axes.plot(modes, gamma, f"k{marker}-", ms=3.5, lw=0.7, mew=0.7, mfc=fill, label=name)
    axes.axhline(0.01, color="grey", linestyle="--", linewidth=1, label="negligible below 0.01")
    axes.set(xlabel="mode", ylabel=r"eigenvalue $\gamma$ of G")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    parts.log_scale(axes, "y")
    parts.legend_above(axes, 1)
