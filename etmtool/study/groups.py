"""The one table of groupings: by type, standard layer, band of latitude or time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from etmtool.arrays import Ints
from etmtool.bundles import bundle
from etmtool.dumps.contents import Cycles
from etmtool.dumps.datasets.fields import Labels, natural
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.dumps.times import Window
from etmtool.errors import UsageError
from etmtool.study.options import listed

_STANDARD_HPA = (10, 20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 700, 850, 925, 1000)
_HEIGHTS_KM = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30)
_DEPTHS_M = (0, 10, 50, 100, 200, 500, 1000, 2000, 4000)
_WINDOWS = (60, 600, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 10 * 86400, 365 * 86400)  # seconds
_MOST_PERIODS = 48
_UNKNOWN = "unknown"


def _layer_names(edges: tuple[int, ...], unit: str) -> tuple[str, ...]:
    inner = [f"{low}-{high} {unit}" for low, high in pairwise(edges)]
    return (f"under {edges[0]} {unit}", *inner, f"from {edges[-1]} {unit}")


_BY_PRESSURE = _layer_names(_STANDARD_HPA, "hPa")
_BY_DEPTH = (*_layer_names(_DEPTHS_M, "m deep")[1:-1], f"over {_DEPTHS_M[-1]} m deep")
_LAYERS = (*_BY_PRESSURE, *reversed(_BY_DEPTH), *_layer_names(_HEIGHTS_KM, "km")[1:], _UNKNOWN)
_HEIGHT_EDGES = (*(-depth for depth in reversed(_DEPTHS_M[1:])), *(1e3 * km for km in _HEIGHTS_KM))
_BANDS = ("90S-60S", "60S-30S", "30S-0", "0-30N", "30N-60N", "60N-90N", _UNKNOWN)


@bundle
class Groups(Labels):
    """A group label for each observation, such as its layer or its time window.

    `places` holds a sort key for each group, which can be compared between assimilation cycles.
    """

    places: Sequence[Any]

    @property
    def order(self) -> dict[str, Any]:
        return dict(zip(self.names, self.places, strict=True))


def layers(positions: Positions) -> Groups | None:
    """Group positions into standard layers of pressure, or else of height or depth.

    A position on a boundary goes to the layer of larger pressures or heights. Return None if the
    positions have neither coordinate.
    """
    if positions.pressure is None and positions.height is None:
        return None
    bins = np.full(positions.count, _LAYERS.index(_UNKNOWN))
    if (height := positions.height) is not None:
        by_height = len(_BY_PRESSURE) + np.digitize(height, _HEIGHT_EDGES)
        bins = np.where(np.isnan(height), bins, by_height)
    if (pressure := positions.pressure) is not None:
        bins = np.where(np.isnan(pressure), bins, np.digitize(pressure / 100, _STANDARD_HPA))
    return _in_bins(bins, _LAYERS)


def _latitude_bands(dump: Dump) -> Groups | None:
    if dump.positions.horizontal is None or not dump.positions.on_sphere:
        return None
    latitude = dump.positions.horizontal[:, 0]
    bins = np.digitize(latitude, (-60, -30, 0, 30, 60))
    return _in_bins(np.where(np.isnan(latitude), _BANDS.index(_UNKNOWN), bins), _BANDS)


def _in_bins(bins: Ints, names: tuple[str, ...]) -> Groups:
    used, codes = np.unique(bins, return_inverse=True)
    return Groups(codes, tuple(names[i] for i in used), used.tolist())


def _periods(dump: Dump) -> Groups | None:
    """Group the observations by their time; return None if the dump has no times.

    If there are too many distinct times, the groups are time windows of a round length.
    """
    if (times := dump.times) is None:
        return None
    for length in (0, *_WINDOWS):
        centres, codes = np.unique(times.centres(length), return_inverse=True)
        if dump.file.cycles is Cycles.EACH_TIME or len(centres) <= _MOST_PERIODS:
            break
    names = [Window(t, t, times.epoch).label if np.isfinite(t) else _UNKNOWN for t in centres]
    return Groups(codes, tuple(names), np.nan_to_num(centres + times.start, nan=np.inf).tolist())


def _types(dump: Dump) -> Groups:
    return Groups(dump.types.codes, dump.types.names, list(map(natural, dump.types.names)))


@dataclass(frozen=True)
class Grouping:
    table: str  # the name of its table in a report
    groups: Callable[[Dump], Groups | None]
    needs: str = ""


GROUPINGS = {
    "type": Grouping("types", _types),
    "level": Grouping("levels", lambda dump: layers(dump.positions), "obs_pressure or obs_height"),
    "latitude": Grouping("latitudes", _latitude_bands, "obs_lat and obs_lon"),
    "time": Grouping("times", _periods, "obs_time"),
}


def asked_groupings(by: str | Sequence[str], tables: Sequence[str], *known: str) -> list[str]:
    """Return the names of the ways to group observations that the user asked for.

    A grouping among `known` is asked for if `by` (the option --by) names it, or if its table is
    among the requested `tables`. Raise UsageError if `by` names any other.
    """
    if unknown := set(listed(by)).difference(known):
        raise UsageError(f"--by takes {', '.join(known)}, not {min(unknown)!r}")
    return list(dict.fromkeys(listed(by) + [n for n in known if GROUPINGS[n].table in tables]))
