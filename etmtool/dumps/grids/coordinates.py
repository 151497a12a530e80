"""The positions of a grid, by the conventions of CF, WRF, ROMS, MPAS and DART."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np

from etmtool.arrays import Floats
from etmtool.dumps.datasets.ensembles import Grid
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.datasets.members import named_axis
from etmtool.dumps.datasets.views import at_index
from etmtool.dumps.grids.pressures import pressure_by_formula
from etmtool.dumps.grids.spreading import fitted, lies_on, on_rows
from etmtool.dumps.positions import level_factor

_NAMES = {
    "lat": ("lat", "latitude", "nav_lat", "latcell", "latedge", "latvertex"),
    "lon": ("lon", "longitude", "nav_lon", "loncell", "lonedge", "lonvertex"),
    "pressure": ("pressure", "air_pressure", "plev"),
    "height": ("height", "altitude"),
}
_DEGREES = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?"}


def coordinate_kind(path: str, found: Field) -> str | None:
    """Return "lat", "lon", "pressure", "height" or None, by name, standard name or units."""
    names = {path.lower(), found.text_attribute("standard_name")}
    kinds = [kind for kind, known in _NAMES.items() if names.intersection(known)]
    kinds += [kind for kind, units in _DEGREES.items() if re.fullmatch(units, found.units.lower())]
    return kinds[0] if kinds else None


def axes_of(grid: Grid, datasets: Mapping[str, Field]) -> dict[str, Field]:
    """Return the coordinate variables of a grid's axes, by name."""
    named = {name: datasets[name] for name in grid.dimensions if name in datasets}
    return {
        name: axis
        for name, axis in named.items()
        if axis.dimensions == (name,) and lies_on(axis, grid)
    }


def positions_on(stored: Field, grid: Grid, datasets: Mapping[str, Field]) -> dict[str, Field]:
    """Return the coordinates of the variable `stored`, on `grid`, from among `datasets`.

    The keys are "lat", "lon", "pressure", "height" or, on a plane, "coords". Datasets that the
    variable's `coordinates` attribute names are preferred.
    """
    axes, named = axes_of(grid, datasets), stored.text_attribute("coordinates").split()
    positions: dict[str, Field] = {}
    for path in [*named, *reversed(list(datasets))]:
        found = datasets.get(path)
        if found is None or found.name == stored.name or not lies_on(found, grid):
            continue
        kind = coordinate_kind(path, found)
        # Any other dataset in metres could be the depth of the sea floor.
        is_level = (path in axes and path.lower() not in ("x", "y")) or (
            path in named and "positive" in found.attributes
        )
        if kind is None and is_level and found.units:
            kind = next((k for k in ("pressure", "height") if level_factor(k, found.units)), None)
            if "depth" in (path.lower(), found.text_attribute("standard_name")):
                found = replace(found, attributes={"positive": "down", **found.attributes})
        if kind and (kind not in positions or _is_better(path, found, positions[kind], named)):
            positions[kind] = found
    if pressure := pressure_by_formula(grid, datasets):  # its axis may have nominal pressures
        positions["pressure"] = pressure
    if "pressure" not in positions and (pressure := _wrf_pressure(grid, datasets)):
        positions["pressure"] = pressure
    if "lat" not in positions and (coords := _plane(axes, grid)):
        positions["coords"] = coords
    return positions


def _is_better(path: str, found: Field, other: Field, named: list[str]) -> bool:
    """Return True if `found`, at `path`, should replace `other` as a coordinate such as latitude.

    It should if its name identifies it, whereas only units identify `other`, and `other` is not in
    `named`, the names in the variable's `coordinates` attribute.
    """
    own = other.name.rpartition(":")[2].rpartition("/")[2]
    by_name = [
        coordinate_kind(p, replace(f, attributes={**f.attributes, "units": ""}))
        for p, f in ((path, found), (own, other))
    ]
    return own not in named and bool(by_name[0]) and not by_name[1]


def _plane(axes: Mapping[str, Field], grid: Grid) -> Field | None:
    for axis in axes.values():
        if axis.text_attribute("location_type") == "loc1d":
            return replace(on_rows(axis, grid), attributes={"period": 1.0})
    plane = [on_rows(axes[name], grid) for name in ("x", "y", "z") if name in axes]
    shape = (prod(grid.shape), len(plane))
    coords = Computed(shape, lambda: np.column_stack([axis.numbers() for axis in plane]))
    return Field(", ".join(axis.name for axis in plane), coords) if plane else None


def _wrf_pressure(grid: Grid, datasets: Mapping[str, Field]) -> Field | None:
    """Return WRF's pressure on a grid, from the first member, or None if it is not there.

    Aloft it is P + PB, and at the surface PSFC. It is averaged onto any staggered axis.
    """
    is_aloft = any(name.startswith("bottom_top") for name in grid.dimensions)
    is_flat = all(name.startswith(("Time", "south_north", "west_east")) for name in grid.dimensions)
    names = ["P", "PB"] if is_aloft else ["PSFC"]
    if not (is_aloft or is_flat) or not datasets.keys() >= set(names):
        return None
    parts = [datasets[name] for name in names]
    parts = [
        part if (axis := named_axis(part)) is None else at_index(part, axis, 0) for part in parts
    ]
    if {part.dimensions for part in parts} != {
        tuple(name.removesuffix("_stag") for name in grid.dimensions)
    }:
        return None

    def total() -> Floats:
        values = np.sum([part.numbers() for part in parts], axis=0)
        for axis in np.flatnonzero([name.endswith("_stag") for name in grid.dimensions]):
            ends = np.arange(-1, values.shape[axis] + 1).clip(0, values.shape[axis] - 1)
            values = (values.take(ends[1:], axis) + values.take(ends[:-1], axis)) / 2
        return values

    return Field(" + ".join(names), Computed(grid.shape, total), {"units": "Pa"}, grid.dimensions)


def from_grid_file(kind: str, grid: Grid, datasets: Mapping[str, Field]) -> Field | None:
    """Return the one `lat` or `lon` among a grid file's `datasets` that fits `grid`, or None."""
    found = [
        f for path, f in datasets.items() if coordinate_kind(path, f) == kind and fitted(f, grid)
    ]
    found = [each for each in found if lies_on(each, grid)] or found
    return fitted(found[0], grid) if len(found) == 1 else None


def land_mask(latitude: Field, grid: Grid, datasets: Mapping[str, Field]) -> Field | None:
    """Return ROMS's mask for a latitude, such as mask_rho for lat_rho, or None. It is 0 on land."""
    staggering = re.search(r"\blat_(rho|u|v|psi)$", latitude.name)
    mask = datasets.get(f"mask_{staggering[1]}") if staggering else None
    return mask and fitted(mask, grid)
