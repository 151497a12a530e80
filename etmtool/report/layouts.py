"""Where a report's values lie on a grid, and what its axes are called in a file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.bundles import bundle
from etmtool.report.glossary import KEYS
from etmtool.report.tables import MATRIX_DIMENSIONS

_RESERVED = {*MATRIX_DIMENSIONS, "summary", "distribution"}
_CF_POSITIONS = {
    "lat": {"standard_name": "latitude"},
    "lon": {"standard_name": "longitude"},
    "pressure": {"standard_name": "air_pressure", "positive": "down"},
    "height": {"positive": "up"},
}


@bundle
class Axis:
    """A dimension of a grid, with its coordinate if it has one."""

    name: str
    length: int
    values: Floats | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)  # of the coordinate, as in CF
    spare_name: str = "state"  # for a file in which `name` means something else

    def is_like(self, other: "Axis") -> bool:
        if self.values is None or other.values is None:
            return self.length == other.length
        return np.array_equal(self.values, other.values, equal_nan=True)


@bundle
class Layout:
    """The analyses of one variable, or of all, on their grid."""

    axes: Sequence[Axis]
    rows: Array  # for each cell, its row of the table `analyses`; −1 if it has none
    # Coordinates that no axis gives, such as a curved grid's `lat`. They broadcast to `rows`.
    positions: Mapping[str, Floats] = field(default_factory=dict)
    suffix: str = ""  # of the names of its keys


def position_attributes(name: str) -> dict[str, str]:
    """Return the CF attributes of a position in our own units, such as `lat` or `pressure`."""
    return {"units": KEYS[name].units, **_CF_POSITIONS[name]} if name in _CF_POSITIONS else {}


def name_axes(
    axes: Sequence[Axis], suffix: str, known: dict[str, Axis], taken: Collection[str]
) -> tuple[str, ...]:
    """Return a name for each of a variable's `axes`, and add them to the file's `known` axes.

    Variables share an axis if they agree in it; otherwise its name gets the variable's `suffix`.
    An axis whose name is `taken`, as by a group, gets its spare name.
    """
    names: list[str] = []
    for axis in axes:
        name = axis.spare_name if axis.name in {*_RESERVED, *taken} else axis.name
        while name in names or not known.get(name, axis).is_like(axis):
            name += suffix or "_"
        if name not in known or axis.values is not None:
            known[name] = axis
        names.append(name)
    return tuple(names)
