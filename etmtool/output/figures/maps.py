"""A value at each position, drawn as its geometry allows: a map, a line or a histogram."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from etmtool.arrays import Floats
from etmtool.output.figures import globe
from etmtool.output.figures.parts import legend_above, log_scale, plain_log_ticks, say
from etmtool.output.figures.style import SHORTAGE
from etmtool.report.tables import Table

Scale = Literal["linear", "log", "signed"]


def where(
    axes: Axes,
    table: Table,
    key: str,
    label: str,
    scale: Scale = "linear",
    undefined: str = "",
    colours: str = "viridis",
) -> None:
    """Draw a table's column `key` as a map or a curve, or as a histogram if it has no positions.

    `label` names the quantity. Rows that share a position are summed if `scale` is "signed", and
    otherwise averaged. If `undefined` is given, NaN values are marked, under that legend entry.
    `colours` names the colour map, unless the scale is signed.
    """
    names = next(
        (pair for pair in (("lon", "lat"), ("x", "y"), ("x",)) if set(pair) <= table.keys()), ()
    )
    values = table[key]
    known = np.isfinite(values) | (np.isnan(values) & bool(undefined and names))
    known &= np.isfinite([table[name] for name in names]).all(axis=0)
    known &= values > 0 if scale == "log" else True
    if not known.any():
        say(axes, f"{undefined} everywhere" if undefined and len(values) else f"no finite {label}")
    elif not names:
        is_varied = np.ptp(values[known]) > 1e-9 * np.abs(values[known]).max()
        axes.hist(values[known], bins=30 if is_varied else 1, color="0.5")
        rest = f"; {(~known).sum():,} more are {undefined}" if undefined and not known.all() else ""
        axes.set(xlabel=label + rest, ylabel="count")
    else:
        points = np.column_stack(
            [globe.unwrapped(table[n][known]) if n == "lon" else table[n][known] for n in names]
        )
        places, inverse = np.unique(points, axis=0, return_inverse=True)
        shown = np.bincount(inverse.ravel(), values[known]).astype(float)
        shown /= 1 if scale == "signed" else np.bincount(inverse.ravel())
        pole = globe.pole_of(places) if names[0] == "lon" else 0
        flat = (
            np.column_stack(globe.from_above(places[:, 0], places[:, 1], pole)) if pole else places
        )
        if len(names) == 1:
            _on_line(axes, places[:, 0], shown, label, scale)
        else:
            _on_map(axes, places, shown, label, scale, pole, colours)
        if np.isnan(shown).any():
            _mark(axes, flat[np.isnan(shown)], undefined, _dot_size(len(shown)))
        if pole:
            globe.frame_polar(axes, pole, 90 - np.abs(places[:, 1]).min())
        elif names[0] == "lon":
            globe.frame_flat(axes)


def _mark(axes: Axes, places: Floats, word: str, size: float) -> None:
    style: dict[str, Any] = {"s": size, "color": SHORTAGE, "linewidths": 0, "rasterized": True}
    if places.shape[1] == 1:  # along the top of a line's panel
        places = np.column_stack([places, np.full(len(places), 0.97)])
        style["transform"] = axes.get_xaxis_transform()
    axes.scatter(places[:, 0], places[:, 1], **style)
    axes.plot([], [], "o", color=SHORTAGE, label=word)
    legend_above(axes, 1)


def _edges(centres: Floats) -> Floats:
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - between[:1], between, 2 * centres[-1:] - between[-1:]])


def _dot_size(count: int) -> float:
    return float(np.clip(12_000 / count, 1, 30))


def _on_line(axes: Axes, places: Floats, values: Floats, label: str, scale: Scale) -> None:
    axes.plot(places, values, "ko" if scale == "signed" else "ko-", markersize=3, linewidth=1)
    axes.set(xlabel="position x", ylabel=label)
    if scale == "signed":
        axes.vlines(places, 0, values, color="black", linewidth=1)
        axes.axhline(0, color="black", linewidth=0.8)
    elif scale == "log":
        log_scale(axes, "y")


def _on_map(
    axes: Axes, places: Floats, values: Floats, label: str, scale: Scale, pole: int, colours: str
) -> None:
    norm = {
        "linear": Normalize(),
        "log": LogNorm(),
        "signed": CenteredNorm(halfrange=np.quantile(np.abs(values), 0.99) or 1),
    }[scale]
    style: dict[str, Any] = {
        "cmap": "RdBu_r" if scale == "signed" else colours,
        "norm": norm,
        "rasterized": True,
    }
    (xs, columns), (ys, rows) = (np.unique(axis, return_inverse=True) for axis in places.T)
    if min(len(xs), len(ys)) > 3 and len(xs) * len(ys) <= 1.5 * len(values):
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[rows, columns] = values
        lon, lat = np.meshgrid(_edges(xs), _edges(ys))
        corners = globe.from_above(lon, lat.clip(-90, 90), pole) if pole else (lon, lat)
        drawn: Any = axes.pcolormesh(*corners, grid, **style)
    else:
        order = np.argsort(np.abs(values))  # the largest on top
        edge = 0.2 if scale == "signed" and len(values) < 3000 else 0
        style |= {"s": _dot_size(len(values)), "linewidths": edge, "edgecolors": "grey"}
        x, y = places[order].T
        x, y = globe.from_above(x, y, pole) if pole else (x, y)
        drawn = axes.scatter(x, y, c=values[order], **style)
    axes.set(xlabel="x", ylabel="y")
    if np.isnan(values).all():
        return
    bar = axes.figure.colorbar(
        drawn, ax=axes, label=label, pad=0.02, extend="both" if scale == "signed" else "neither"
    )
    if scale == "log":
        plain_log_ticks(bar.ax.yaxis)
