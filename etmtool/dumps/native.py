"""The native dump, in the forms that people write it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array
from etmtool.dumps.contents import SETTINGS, Contents, ReadOptions
from etmtool.dumps.ensembles import Ensemble, check_members, from_field
from etmtool.dumps.fields import Computed, Field
from etmtool.dumps.grids import coordinate_kind, on_rows, with_coordinates
from etmtool.dumps.member_axis import background_axis, with_members, with_rows
from etmtool.dumps.names import (
    ENSEMBLES,
    FORECAST_VECTORS,
    OBS_VECTORS_WITH_POSITIONS,
    identify,
    parse_map,
)
from etmtool.dumps.obs_errors import ERROR_NAMES
from etmtool.errors import InputError


def read_native(
    source: str,
    datasets: Mapping[str, Field],
    attributes: Mapping[str, Any],
    options: ReadOptions,
    whole_file: Mapping[str, Field],
) -> Contents:
    found = identify(datasets, parse_map(options.get("map", ())), whole_file)
    fields = {
        n: item for n, item in found.items() if n not in ENSEMBLES and isinstance(item, Field)
    }
    contents = Contents(source, "native", {}, fields, _settings(datasets) | dict(attributes))
    stored, first = found["Yb"], False
    if isinstance(stored, Ensemble):
        contents.ensembles["Yb"] = stored
    else:
        if "y" in fields and fields["y"].dimensions == ("y",) and "y" not in stored.dimensions:
            del fields["y"], found["y"]  # an axis of the state's grid
        axis = background_axis(found, options.get("member_axis"), contents.warnings)
        first = axis == 0
        contents.ensembles["Yb"] = from_field(stored, axis)
        if len(stored.shape) == 3:
            _as_local_matrices(contents, found, axis)
    check_members(contents.ensembles["Yb"])
    _add_ensembles(contents, found, prefer_first=first)
    for name, prefix in (("Xb", "state_"), ("Xf", "forecast_")):
        if name in contents.ensembles:
            _spread_over_rows(contents, name, prefix, datasets)
    _adopt_bare_positions(contents, datasets)
    return contents


def _settings(datasets: Mapping[str, Field]) -> dict[str, Any]:
    """MATLAB cannot write attributes, so a setting may be a dataset."""
    settings = {}
    for name in datasets.keys() & SETTINGS:
        stored = datasets[name]
        if stored.is_text or stored.size == 1 or name == "period":
            settings[name] = stored.joined_characters(1).raw()
    return settings


def _add_ensembles(
    contents: Contents, found: Mapping[str, Field | Ensemble], *, prefer_first: bool
) -> None:
    ensembles, members = contents.ensembles, contents.ensembles["Yb"].members
    for name in ENSEMBLES:
        item = found.get(name)
        if item is None or name in ensembles or (name == "Xb_mod" and "Yb_mod" not in ensembles):
            continue
        if isinstance(item, Ensemble):
            ensembles[name] = item
        elif name == "Yb_mod":
            ensembles[name] = with_rows(item, contents.rows, prefer_first=prefer_first)
        else:
            count = ensembles["Yb_mod"].members if name == "Xb_mod" else members
            ensembles[name] = with_members(item, count, prefer_first=prefer_first)


def _spread_over_rows(
    contents: Contents, name: str, prefix: str, datasets: Mapping[str, Field]
) -> None:
    ensemble, positions = with_coordinates(contents.ensembles[name], datasets)
    contents.ensembles[name], fields = ensemble, contents.fields
    is_placed = fields.keys() & {f"{prefix}lat", f"{prefix}coords"}
    for suffix, found in positions.items():
        if not (is_placed and suffix in ("lat", "lon", "coords")):
            fields.setdefault(prefix + suffix, found)
    for key, found in fields.items():
        if ensemble.grid and (key.startswith(prefix) or (name == "Xf" and key in FORECAST_VECTORS)):
            fields[key] = found if key.endswith("coords") else on_rows(found, ensemble.grid)


def _adopt_bare_positions(contents: Contents, datasets: Mapping[str, Field]) -> None:
    """`lat` belongs to the observations if it can belong to nothing else."""
    grid, fields = contents.ensembles["Yb"].grid, contents.fields
    others = {contents.ensembles[name].shape[0] for name in ("Xb", "Xf") if contents.has(name)}
    taken = {found.name for found in fields.values()}
    for path, found in datasets.items():
        kind = coordinate_kind(path, found)
        if (
            kind is None
            or found.name in taken
            or (kind in ("lat", "lon") and "obs_coords" in fields)
        ):
            continue
        if grid and any(grid.dimensions) and found.dimensions:
            fits = found.dimensions == grid.dimensions
        else:
            fits = found.size == contents.rows and contents.rows not in others
        if fits and contents.local_matrices is None:
            fields.setdefault(f"obs_{kind}", found)


def _as_local_matrices(
    contents: Contents, found: Mapping[str, Field | Ensemble], axis: int
) -> None:
    """Flatten N analyses of p rows, and whatever is given for them, into N·p rows."""
    stored, fields = found["Yb"], contents.fields
    assert isinstance(stored, Field)
    names = [name for name in (*ERROR_NAMES, *OBS_VECTORS_WITH_POSITIONS) if name in fields]
    outer, inner = (extent for i, extent in enumerate(stored.shape) if i != axis)
    # Members first is taken for Fortran's order, (k, p, N), unless a name or length says otherwise.
    reverse = axis == 0
    lengths = {fields[name].size for name in names if len(fields[name].shape) == 1} & {outer, inner}
    if reverse and "obs" in "".join(stored.dimensions).lower():
        reverse = "obs" in stored.dimensions[1].lower()
    elif reverse and len(lengths) == 1 and outer != inner:
        reverse = outer in lengths
    elif reverse:
        contents.warnings.append(f"took {stored} for (members, observations, analyses)")
    shape = contents.local_matrices = (inner, outer) if reverse else (outer, inner)
    contents.layout = "native, local matrices"
    for name in ("Yb", "Ya"):
        if isinstance(item := found.get(name), Field):
            if item.shape != stored.shape:
                raise InputError(f"{item} must match {stored}")
            contents.ensembles[name] = from_field(item, axis, reverse=reverse)
    for name in names:
        fields[name] = _for_each_row(fields[name], shape, reverse, stored)


def _for_each_row(given: Field, shape: tuple[int, int], reverse: bool, stored: Field) -> Field:
    as_stored = shape[::-1] if reverse else shape
    given = given if given.shape == as_stored else given.joined_characters(shape[1])
    is_shared = given.size in (1, shape[1]) and sum(extent != 1 for extent in given.shape) <= 1
    if given.shape != as_stored and not is_shared:
        raise InputError(
            f"{given.name} has shape {given.shape}, but {stored} needs a scalar, ({shape[1]},) "
            f"or {as_stored}"
        )

    def flatten() -> Array:
        values = given.raw()
        if given.shape == as_stored:
            return (values.T if reverse else values).ravel()
        return np.broadcast_to(values.ravel(), shape).ravel()

    data = Computed((shape[0] * shape[1],), flatten, given.data.dtype)
    return replace(given, data=data, dimensions=given.dimensions[:1])
