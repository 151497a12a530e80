"""A row of panels for each type: its profile, its time series and its rank histogram."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etmtool.arrays import Array
from etmtool.output.figures import parts
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Report
from etmtool.report.tables import Table

_MOST_TYPES = 4
_SERIES = {"omb_rms": "O-B rms", "total_spread": "total spread", "oma_rms": "O-A rms"}
_SERIES["omb_mean"] = "O-B mean"


def draw(figure: Figure, report: Report) -> None:
    types, columns = report.tables["types"], _columns(report)
    distance = np.nan_to_num(np.abs(np.log(np.maximum(types["consistency_weighted"], 1e-9))))
    is_worst = types["type"] == report.summary.get("fit_type")
    order = [i for i in np.lexsort((distance, is_worst))[::-1] if types["n_obs"][i]]
    if not order:
        parts.say(figure.subplots(), "no usable observation")
        return
    shown = order[:_MOST_TYPES]
    figure.set_size_inches(max(3.7 * len(columns), 7), 0.6 + 2.6 * len(shown))
    grid = figure.add_gridspec(len(shown), len(columns))
    for line, row in enumerate(shown):
        name, panels = types["type"][row], []
        own = [(_of_type(table, name), draw_panel) for table, draw_panel in columns]
        # One layer, band or time is no curve, and says only what the type's bars do.
        own = [(table, draw_panel) for table, draw_panel in own if len(table["type"]) > 1]
        if all(draw_panel is _histogram for _, draw_panel in own):
            own.insert(0, (_of_type(types, name), _bars))
        for column, (table, draw_panel) in enumerate(own):
            panels.append(figure.add_subplot(grid[line, column]))
            draw_panel(panels[-1], table)
        ratio = types["consistency_weighted"][row]
        title = f"{name[:40]}: consistency {ratio:.2f}" if np.isfinite(ratio) else name[:40]
        panels[0].set_title(parts.literal(title), loc="left", fontweight="bold")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    left_out = f"the {len(shown)} of {len(order)} types that fit worst" * (len(order) > len(shown))
    drawn = [i for i, key in enumerate(_SERIES) if np.isfinite(types[key]).any()]
    figure.legend(
        [handles[i] for i in drawn],
        [labels[i] for i in drawn],
        loc="outside lower center",
        ncols=4,
        title=left_out or None,
    )


def _of_type(table: Table, name: str) -> Table:
    """Return the rows of one type that have observations."""
    rows = (table["type"] == name) & (table.get("n_obs", 1) > 0)
    return {key: cells[rows] for key, cells in table.items()}


def _columns(report: Report) -> list[tuple[Table, Callable[[Axes, Table], None]]]:
    """Choose the plots for an innovations report; return a (table, drawing function) for each.

    Statistics are shown by level, latitude and cycle or time where there are several, and failing
    those by observation type. A rank histogram is added if the report has one.
    """
    tables = report.tables
    columns: list[tuple[Table, Callable[[Axes, Table], None]]] = []
    for name, key in (("levels", "level"), ("latitudes", "latitude")):
        if len(set(tables.get(name, {}).get(key, ()))) > 1:
            columns.append((tables[name], partial(_profile, key=key)))
    if "cycles" in tables:
        columns.append((tables["cycles"] | {"cycle": report.plot_data["cycle"] + 1}, _over_cycles))
    elif len(set(tables.get("times", {}).get("time", ()))) > 1:
        columns.append((tables["times"], _over_time))
    columns = columns or [(tables["types"], _bars)]
    return columns + [(tables[name], _histogram) for name in tables.keys() & {"rank_histogram"}]


def _profile(axes: Axes, table: Table, key: str) -> None:
    places = np.arange(len(table[key]))
    for (column, label), marker in zip(_SERIES.items(), parts.MARKERS, strict=False):
        axes.plot(table[column], places, marker + "-", markersize=3, linewidth=1, label=label)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(places, table[key], fontsize=7)
    axes.set(xlabel="in the type's units", ylim=(-0.5, len(places) - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if any("hPa" in name for name in table[key]):
        axes.invert_yaxis()


def _series(axes: Axes, table: Table, places: Array) -> None:
    for (column, label), marker in zip(_SERIES.items(), parts.MARKERS, strict=False):
        axes.plot(places, table[column], marker + "-", markersize=3, linewidth=1, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(ylabel="in the type's units")


def _over_cycles(axes: Axes, table: Table) -> None:
    _series(axes, table, table["cycle"])
    axes.set(xlabel="cycle")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _over_time(axes: Axes, table: Table) -> None:
    places = np.arange(len(table["time"]))
    _series(axes, table, places)
    ticks = np.unique(np.linspace(0, len(places) - 1, 3).astype(int))
    axes.set_xlabel("time")
    axes.set_xticks(ticks, [name.replace("T", "\n") for name in table["time"][ticks]], fontsize=7)


def _bars(axes: Axes, table: Table) -> None:
    for place, (column, label) in enumerate(_SERIES.items()):
        axes.bar(place, np.nan_to_num(table[column][0]), color=COLOURS[place], label=label)
    axes.set(xticks=[], xlabel="all observations", ylabel="in the type's units")


def _histogram(axes: Axes, table: Table) -> None:
    ranks = len(table["rank"])
    # Few observations would leave single ranks to chance, so those are joined.
    bins = int(np.clip(table["count"].sum() // 15, min(3, ranks), ranks))
    edges = np.linspace(0, ranks, bins + 1).round().astype(int)
    heights = np.add.reduceat(table["share"], edges[:-1]) * ranks / np.diff(edges)
    axes.stairs(heights, edges - 0.5, fill=True, color=COLOURS[4])
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xlabel="rank among the members", ylabel="frequency (1 if flat)")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
