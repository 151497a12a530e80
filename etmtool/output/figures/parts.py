"""Panels that several figures use."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from etmtool.arrays import Floats
from etmtool.output.cells import shortened
from etmtool.output.figures.style import COLOURS
from etmtool.output.text import printable
from etmtool.report.tables import Table

Draw: TypeAlias = Callable[[Axes], object]  # a panel; None stands for one with nothing to show
MARKERS = "osD^vPX"
_MOST_BARS = 15
_MOST_DOTS = 20_000


def literal(text: str) -> str:
    """Escape a text so that Matplotlib will not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def short_name(text: str) -> str:
    """Return a name from the user's data as a Matplotlib label, shortened if it is long."""
    return literal(shortened(text, 26))


def arrange(figure: Figure, width: float, *lines: tuple[float, Sequence[Draw | None]]) -> None:
    """Draw lines of panels, each with its height in inches, and close up where a panel is None."""
    kept = [(height, [*filter(None, panels)]) for height, panels in lines if any(panels)]
    if not kept:
        say(figure.subplots(), "there is nothing to draw")
        return
    heights = [height for height, _ in kept]
    is_narrow = all(len(panels) == 1 for _, panels in kept)
    figure.set_size_inches(min(width, 8) if is_narrow else width, sum(heights) + 0.4)
    areas = figure.subfigures(len(kept), squeeze=False, height_ratios=heights)[:, 0]
    for area, (_, panels) in zip(areas, kept, strict=True):
        for axes, draw in zip(area.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            draw(axes)


def say(axes: Axes, message: str) -> None:
    """Write a message in the place of a figure that has nothing to show."""
    axes.text(0.5, 0.5, message, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


def log_scale(axes: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with plain labels that stay apart."""
    axes.set(**{f"{which}scale": "log"})
    plain_log_ticks(getattr(axes, f"{which}axis"))


def plain_log_ticks(axis: Any) -> None:
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades < 2.5:
        axis.set_major_locator(MaxNLocator(4) if decades < 0.7 else LogLocator(subs=(1, 2, 5)))
    if decades < 2.5 or (low > 1e-4 and high < 1e5):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def thinned(count: int) -> slice:
    """Return a strided slice that thins `count` points to few enough to plot quickly."""
    return np.s_[:: max(1, count // _MOST_DOTS)]


def matrix(axes: Axes, transform: Floats, title: str) -> AxesImage:
    """Draw an ensemble transform matrix as a heat map, and return the image.

    The colour scale is symmetric-logarithmic from −1 to 1, so that small entries show.
    """
    k = len(transform)
    norm = SymLogNorm(0.03, vmin=-1, vmax=1)
    extent = (0.5, k + 0.5, k + 0.5, 0.5)
    image = axes.imshow(transform, "RdBu_r", norm, extent=extent, interpolation="nearest")
    axes.set_title("\n".join(map(literal, title.split("\n"))))
    axes.set(xlabel="analysis member", ylabel="background member")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
    axes.spines[:].set_visible(True)
    return image


def matrix_scale(image: AxesImage, axes: Any, **placing: Any) -> None:
    ticks = [-1, -0.1, 0, 0.1, 1]
    image.figure.colorbar(image, ax=axes, label="entry of T", ticks=ticks, format="%g", **placing)


def bars_of(table: Table, names: str, series: Mapping[str, str], label: str) -> Draw | None:
    """Return the panel of `bars`, unless no bar would have a length."""
    if not any(np.nan_to_num(table[key]).any() for key in series if key in table):
        return None
    return lambda axes: bars(axes, table, names, series, label)


def bars(axes: Axes, table: Table, names: str, series: Mapping[str, str], label: str) -> None:
    """Draw a horizontal bar chart of a table's largest rows, labelled by its column `names`.

    `series` maps the columns to plot to their legend entries, and `label` is for the x axis. A
    column `<column>_stderr`, if present, gives the error bars.
    """
    present = {key: name for key, name in series.items() if key in table}
    sizes = np.nan_to_num(np.abs(table[next(iter(present))]))
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_BARS])
    height = 0.8 / len(present)
    for i, (key, name) in enumerate(present.items()):
        errors = table[f"{key}_stderr"][shown] if f"{key}_stderr" in table else None
        places = np.arange(len(shown)) + (i + 0.5) * height - 0.4
        colour = COLOURS[list(series).index(key)]
        axes.barh(places, table[key][shown], height, xerr=errors, label=name, color=colour)
    axes.set_yticks(range(len(shown)), list(map(short_name, table[names][shown])), fontsize=8)
    middle, half = (len(shown) - 1) / 2, max(len(shown), 3) / 2
    axes.set(
        xlabel=label + (f" (largest {len(shown)})" if len(shown) < len(sizes) else ""),
        ylim=(middle + half, middle - half),
    )
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.axvline(0, color="black", linewidth=0.8)
    if len(present) > 1:
        legend_above(axes, min(len(present), 2))


def legend_above(axes: Axes, columns: int) -> None:
    """Put the legend above the panel, where it covers nothing."""
    compact: dict[str, Any] = {"borderaxespad": 0.1, "columnspacing": 1, "handlelength": 1.5}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **compact)
