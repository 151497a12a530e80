"""What --map takes from outside the dump: other files, a file for each member, or a number."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import filter as matching
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.dumps.containers.neighbours import Neighbours
from etmtool.dumps.containers.references import Reference
from etmtool.dumps.containers.tree import within
from etmtool.dumps.contents import Contents, Variable
from etmtool.dumps.datasets.ensembles import from_field
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.members import in_numerical_order, named_axis
from etmtool.dumps.datasets.views import stacked
from etmtool.dumps.grids.pressures import formula_terms
from etmtool.dumps.grids.spreading import on_rows
from etmtool.dumps.table import (
    DATASETS,
    ENSEMBLES,
    OBS_VECTORS,
    POSITIONS,
    STATES,
    plain,
    rivals_of,
)
from etmtool.errors import InputError, UsageError

_SHARED = ("time", "lat", "lon", "latitude", "longitude", "obs_id")
_HORIZONTAL = [name for name in POSITIONS if name.endswith(("lat", "lon", "coords"))]
_IN_FULL = {"lat": "latitude", "lon": "longitude"}
# For each position, those of the dump that take its place.
_OVERRIDDEN_BY = {
    "lat": ("lat", "coords"),
    "lon": ("lon", "coords"),
    "coords": ("lat", "lon", "coords"),
    "pressure": ("pressure",),
    "height": ("height", "depth"),
    "depth": ("height", "depth"),
}


def borrow(name: str, reference: Reference | float, files: Neighbours) -> list[Variable]:
    if not isinstance(reference, Reference):
        return [Variable(name, Field(f"{reference:g}", np.array(reference)))]
    pattern = reference.file
    paths = [pattern] if os.path.exists(pattern) else glob.glob(pattern)
    if not paths:
        raise InputError(f"--map {name}: there is no file {pattern}")
    if len(paths) > 1 and name not in ENSEMBLES:
        raise InputError(f"--map {name}: {pattern} matches {len(paths)} files, not one")
    if len(set(reference.datasets)) < len(reference.datasets):
        raise UsageError(f"--map {name} names a variable twice")
    numbered = in_numerical_order(paths, pattern) if len(paths) > 1 else {1: paths[0]}
    tree = files.tree(next(iter(numbered.values())))
    by_file = [
        [_in_file(name, path, each, files) for each in reference.datasets]
        for path in numbered.values()
    ]
    _check_coordinates(list(numbered.values()), by_file[0], files)
    variables = []
    for dataset, members in zip(reference.datasets, zip(*by_file, strict=True), strict=True):
        group, _, own = dataset.rpartition("/")
        beside = {path: found for path, found in tree.datasets.items() if "/" not in path}
        beside |= within(tree.datasets, f"{group}/") if group else {}
        for owner in (f"{group}/", ""):
            beside |= _with_period(beside, tree.attributes.get(owner, {}))
        found = members[0]
        if len(members) > 1:
            found = stacked(f"{pattern}:{dataset}", members, list(numbered))
            beside |= _surface_pressures(beside, f"{group}/" if group else "", numbered, files)
        variables.append(Variable(own, replace(found, beside=beside)))
    return variables


def _with_period(beside: Mapping[str, Field], attributes: Mapping[str, Any]) -> dict[str, Field]:
    """Return the coordinates with their own file's period, which may not be the dump's."""
    period = {"period": attributes["period"]} if "period" in attributes else {}
    return {
        path: replace(found, attributes={**period, **found.attributes})
        for path, found in beside.items()
        if path.lower().endswith("coords")
    }


def _surface_pressures(
    beside: Mapping[str, Field], group: str, paths: Mapping[int, str], files: Neighbours
) -> dict[str, Field]:
    """Return the members' surface pressures, stacked, for each name that a level formula uses.

    The datasets `beside` a state variable define its sigma or hybrid levels. `paths` maps member
    numbers to files, and `group` is the path prefix in each. A name that any file lacks is left
    out.
    """
    found = {}
    for name in {terms["ps"] for terms in formula_terms(beside).values()}:
        if all(group + name in files.opened(path).datasets for path in paths.values()):
            members = [files.dataset(path, group + name) for path in paths.values()]
            found[name] = stacked(members[0].name, members, list(paths))
    return found


def _check_coordinates(paths: Sequence[str], firsts: Sequence[Field], files: Neighbours) -> None:
    """Raise InputError if the members' files, `paths`, differ in a scalar or 1-D coordinate.

    Times, positions and observation ids are compared, and so is the coordinate of each dimension of
    `firsts`, the first member's datasets.
    """
    axes = {n for f in firsts for i, n in enumerate(f.dimensions) if i != named_axis(f)}
    compared = {*axes, *_SHARED, *_HORIZONTAL}

    def coordinates(path: str) -> dict[tuple[str, str], Floats]:
        return {
            (name, found.units): found.numbers()
            for name, found in files.opened(path).datasets.items()
            if name in compared and len(found.shape) <= 1 and not found.is_text
        }

    wanted = coordinates(paths[0]) if len(paths) > 1 else {}
    for path in paths[1:] if wanted else ():
        for key, values in coordinates(path).items():
            other = wanted.get(key, values)
            if other.shape == values.shape and not np.allclose(
                values, other, 2e-7 * (" since " not in key[1]), equal_nan=True
            ):
                raise InputError(
                    f"the members differ in their {key[0]}: compare {paths[0]} and {path}"
                )


def _in_file(name: str, path: str, dataset: str, files: Neighbours) -> Field:
    known = files.opened(path).datasets
    matches = [dataset] if dataset in known else matching(known, dataset) or [dataset]
    if len(matches) == 1:
        return files.dataset(path, matches[0])
    if name not in ENSEMBLES:
        raise InputError(f"--map {name}={path}:{dataset} matches {len(matches)} datasets, not one")
    numbered = in_numerical_order(matches, dataset)
    members = [files.dataset(path, match) for match in numbered.values()]
    return stacked(f"{path}:{dataset}", members, list(numbered))


def with_borrowed(contents: Contents, borrowed: Mapping[str, list[Variable]]) -> Contents:
    """Return `contents` plus the `borrowed` datasets, which --map takes from other files.

    Each replaces any dataset of the same name or of the same role, as obs_std replaces R.
    """
    grid, rows = contents.ensembles["Yb"].grid, contents.rows
    contents = contents.without(*borrowed, *rivals_of(borrowed))
    if "obs_qc" in borrowed:
        contents = replace(contents, flag_meanings={})
    ensembles = dict(contents.ensembles)
    fields = dict(contents.fields)
    states = dict(contents.states)
    for name, variables in borrowed.items():
        found = variables[0].stored
        if name in STATES:
            states[name] = variables
        elif name == "Yb" or name.endswith("_mod"):
            has_rows_last = name != "Xb_mod" and found.shape[-1:] == (rows,)
            is_first = has_rows_last or found.dimensions[:1] == ("member",)
            ensembles[name] = from_field(found, 0 if is_first else len(found.shape) - 1)
        else:
            fields[name] = on_rows(found, grid) if grid and name in OBS_VECTORS else found
    return replace(contents, ensembles=ensembles, fields=fields, states=states)


def with_their_positions(contents: Contents, borrowed: Mapping[str, list[Variable]]) -> Contents:
    """Add the positions, such as state_lat, that a borrowed state's file has and the dump lacks."""
    fields = {}
    for state in filter(borrowed.__contains__, ("Xb", "Xf")):
        prefix, stored = DATASETS[state].rows, [each.stored for each in borrowed[state]]
        for suffix, others in _OVERRIDDEN_BY.items():
            spellings = (prefix + suffix, prefix + _IN_FULL.get(suffix, suffix))
            found = [each for path, each in stored[0].beside.items() if plain(path) in spellings]
            if len(found) != 1 or any(contents.has(f"{prefix}_{each}") for each in others):
                continue
            if _may_place(found[0], stored, contents.members):
                fields[f"{prefix}_{suffix}"] = found[0]
    return contents.with_fields(fields)


def _may_place(position: Field, variables: Sequence[Field], members: int) -> bool:
    """Whether a position is as long as all the variables together, or an axis or all of each."""
    rows, lengths = [each.size // max(members, 1) for each in variables], set(position.shape)
    fits = (lengths & {count, *each.shape} for count, each in zip(rows, variables, strict=True))
    return sum(rows) in lengths or all(fits)
