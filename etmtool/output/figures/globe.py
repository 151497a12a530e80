"""The frame of a map of the sphere: its projection, its labels and its coastlines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from etmtool.arrays import Floats
from etmtool.output.figures.coastlines import coastlines

_POLAR_FROM = 40  # degrees of latitude


def unwrapped(longitudes: Floats) -> Floats:
    """Return the longitudes from 180W to 180E, or from 0 to 360 if that keeps a region whole."""
    centred, eastward = (longitudes + 180) % 360 - 180, longitudes % 360
    return eastward if np.ptp(eastward) < np.ptp(centred) - 30 else centred


def pole_of(places: Floats) -> int:
    """Return 1 if the (lon, lat) rows surround the north pole closely, −1 the south, or else 0."""
    around = np.sort(places[:, 0])
    if np.diff(around, append=around[0] + 360).max() >= 180:
        return 0
    return int((places[:, 1] > _POLAR_FROM).all()) - int((places[:, 1] < -_POLAR_FROM).all())


def from_above(lon: Floats, lat: Floats, pole: int) -> tuple[Floats, Floats]:
    """Return x and y on a polar map, for the north `pole` (1) or the south (−1).

    The radius is the distance from the pole in degrees. Greenwich points down in the north, and up
    in the south.
    """
    distance, angle = 90 - pole * lat, np.radians(lon)
    return distance * np.sin(angle), -pole * distance * np.cos(angle)


def frame_flat(axes: Axes) -> None:
    """Add coastlines and labels around what was drawn against longitude and latitude."""
    (west, east), (south, north) = (
        _at_least(2, *ends) for ends in (axes.get_xlim(), axes.get_ylim())
    )
    south, north = max(south, -90), min(north, 90)
    shores = coastlines(max(east - west, 2 * (north - south)), south, north)
    for turn in (-360, 0, 360):
        if west < 180 + turn and east > turn - 180:
            _draw_shores(axes, shores[:, 0] + turn, shores[:, 1])
    axes.set(xlim=(west, east), ylim=(south, north), xlabel="longitude", ylabel="latitude")
    aspect = 1 / np.cos(np.radians(np.clip((south + north) / 2, -70, 70)))
    if 0.3 < aspect * (north - south) / (east - west) < 1.5:
        axes.set_aspect(aspect)
    for axis, sides in ((axes.xaxis, "WE"), (axes.yaxis, "SN")):
        label_degrees(axis, sides, 5 if east - west < 300 else 6)


def label_degrees(axis: Axis, sides: str, most: int) -> None:
    """Give an axis round ticks of longitude (`sides` is "WE") or latitude ("SN")."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 3, 6, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _label(value, sides)))


def frame_polar(axes: Axes, pole: int, reach: float) -> None:
    """Add coastlines and latitude circles to a polar map, out to `reach` degrees from the pole.

    `pole` is 1 for north and −1 for south.
    """
    reach = max(1.08 * reach, 1)
    edge = pole * (90 - 1.5 * reach)
    shores = coastlines(3 * reach, min(edge, 90 * pole), max(edge, 90 * pole))
    shores[pole * shores[:, 1] < 0] = np.nan
    _draw_shores(axes, *from_above(shores[:, 0], shores[:, 1], pole))
    circle = np.linspace(0, 360, 181)
    for distance in MaxNLocator(3).tick_values(0, reach):
        if 0 < distance <= reach:
            latitude = pole * (90 - distance)
            x, y = from_above(circle, np.full(len(circle), latitude), pole)
            axes.plot(x, y, ":", color="grey", linewidth=0.6)
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            axes.text(x[22], y[22], _label(latitude, "SN"), fontsize=7, ha="center", bbox=box)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect=1)
    axes.set(xlabel="0°" if pole > 0 else "180°", ylabel="90°W")
    axes.spines[:].set_visible(True)


def _at_least(span: float, low: float, high: float) -> tuple[float, float]:
    margin = max(span - (high - low), 0) / 2
    return low - margin, high + margin


def _draw_shores(axes: Axes, x: Floats, y: Floats) -> None:
    # A pale edge keeps the line visible on the dark end of a colour scale.
    halo = [withStroke(linewidth=1.4, foreground="white", alpha=0.6)]
    axes.plot(x, y, color="0.1", linewidth=0.5, path_effects=halo, zorder=1.5, gid="coastlines")


def _label(degrees: float, sides: str) -> str:
    """Return a longitude or latitude as a tick label.

    `sides` holds the letters for negative and positive values: "WE" or "SN".

    >>> [_label(value, "WE") for value in (-30, 0, 180, 190)]
    ['30°W', '0°', '180°', '170°W']
    """
    degrees = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°" + ("" if abs(degrees) in (0, 180) else sides[int(degrees > 0)])
