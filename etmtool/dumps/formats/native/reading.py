"""Read the datasets of one group into `Contents`."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.contents import Contents, Cycles, Variable
from etmtool.dumps.datasets.ensembles import Ensemble, check_members, from_field, with_rows
from etmtool.dumps.datasets.fields import Field, group_of
from etmtool.dumps.datasets.members import with_members
from etmtool.dumps.datasets.views import CovarianceOfCycles, collapsed
from etmtool.dumps.formats.native.finding import identify, unread, visible_datasets
from etmtool.dumps.formats.native.local_matrices import as_local_matrices
from etmtool.dumps.formats.native.member_axis import (
    background_axis,
    horizontal_axes,
    is_grid_of_observations,
)
from etmtool.dumps.formats.native.spellings import called
from etmtool.dumps.grids.coordinates import coordinate_kind, positions_on
from etmtool.dumps.grids.spreading import lies_on, matrix_on_rows, of_one_step, on_rows
from etmtool.dumps.options import ReadOptions, parse_units
from etmtool.dumps.proposal import as_options, possible_states
from etmtool.dumps.table import (
    ATTRIBUTES,
    ENSEMBLES,
    ERROR_NAMES,
    OBS_MATRICES,
    OBS_VECTORS,
    STATES,
    parse_map,
    with_typed_settings,
)
from etmtool.dumps.time.time_axis import time_axis, times_along
from etmtool.dumps.times import why_no_times
from etmtool.notices import Kind, Notice

_READ_APART = set(ENSEMBLES) - {"Ya"}  # Ya waits among the fields, until it is known to fit


def read_native(container: Container, options: ReadOptions) -> Contents:
    tree, group = container.tree, container.prefix
    assert tree is not None
    roles = identify(container, parse_map(options.get("map", ())))
    found, datasets, groups = dict(roles.found), visible_datasets(tree, group), ["", group]
    if roles.is_loose:
        datasets = _out_of_groups(datasets)
        groups += [group_of(item.name) for item in found.values()]
    attributes = _settings(datasets)
    for each in groups:
        stated = tree.attributes.get(each, {}).items()
        attributes |= {name: value for name, value in stated if name not in ERROR_NAMES}
    for name in ("inflation", "r_factor"):
        if (item := found.get(name)) and (item.size <= 1 or item.is_text):
            attributes = _settings({name: item}) | attributes  # a number, and not a field
            del found[name]
    for name, item in found.items():
        if name == "Yb" or name not in container.borrowed:
            placed = replace(item, beside={**item.beside, **datasets})
            found[name] = placed if name in (*ENSEMBLES, "T") or time_axis(placed) else item
    fields = {n: f for n, f in found.items() if n not in _READ_APART}
    attributes = with_typed_settings(attributes)
    contents = Contents(container.name.text, "native", {}, fields, attributes, notes=roles.notes)
    contents, datasets = _with_background(contents, found, datasets, options)
    check_members(contents.ensembles["Yb"])
    for reason in unread(tree, group, found):
        contents = contents.with_warnings(Notice(Kind.IGNORED_DATA, reason))
    if "Xb" not in found and (state := _loosely_named_state(contents, found, datasets)):
        found["Xb"] = state
    states = {n: container.borrowed.get(n) or [Variable(n, found[n])] for n in STATES if n in found}
    contents = replace(contents, ensembles=_ensembles(contents, found), states=states)
    if not contents.local_matrices:
        contents = _with_time_axis(contents, found["Yb"], options)
    return _with_unused(_with_bare_positions(contents, datasets), datasets)


def _out_of_groups(datasets: Mapping[str, Field]) -> dict[str, Field]:
    """Return the `datasets` with each name that occurs once in the place of its path."""
    names = {path: path.rpartition("/")[2] for path in datasets}
    counts = Counter(names.values())
    return {name if counts[name] == 1 else path: datasets[path] for path, name in names.items()}


def _loosely_named_state(
    contents: Contents, found: Mapping[str, Field], datasets: Mapping[str, Field]
) -> Field | None:
    """Return a matrix such as `X^b` beside a dump with the usual names, if it changes no figure.

    It must fit the members and the state's positions, and have no Xa to be compared with.
    """
    paths = called("Xb", datasets, loosely=True)
    if len(paths) != 1 or "Xa" in found:
        return None
    state = datasets[paths[0]]
    placed = [item for name, item in found.items() if name.startswith("state_")]
    fits = all(state.size // contents.members in item.shape for item in placed)
    is_free = all(item.name != state.name for item in found.values())
    is_matrix = len(state.shape) == 2 and possible_states([state], contents.members)
    return state if is_matrix and is_free and fits else None


def _with_background(
    contents: Contents,
    found: Mapping[str, Field],
    datasets: Mapping[str, Field],
    options: ReadOptions,
) -> tuple[Contents, dict[str, Field]]:
    """Add the background ensemble `found["Yb"]` to `contents`, as (observations, members).

    `found` has the file's datasets by role, and `datasets` by path. Return the new contents, and
    `datasets` with the member dimension dropped from latitudes and longitudes that repeat along it.
    """
    stored, warnings = found["Yb"], list[Notice]()
    is_grid, y = is_grid_of_observations(stored), contents.fields.get("y")
    if y and y.dimensions == ("y",) and (is_grid or "y" not in stored.dimensions):
        contents = contents.without("y")  # an axis of a grid
        found = {name: item for name, item in found.items() if name != "y"}
    axis = background_axis(found, options.get("member_axis"), warnings)
    contents = contents.with_fields(collapsed(contents.fields, stored, axis, OBS_VECTORS))
    contents = replace(contents, ensembles={"Yb": from_field(stored, axis)}, warnings=warnings)
    bare = {p: f for p, f in datasets.items() if set(f.dimensions) == set(stored.dimensions)}
    bare = {p: f for p, f in bare.items() if coordinate_kind(p, f) in ("lat", "lon")}
    bare = collapsed(bare, stored, axis, ())
    if is_grid:
        contents = _flattened(contents, stored, axis)
    elif len(stored.shape) == 3:
        contents = as_local_matrices(contents, stored, axis)
    return contents, {**datasets, **bare}


def _settings(datasets: Mapping[str, Field]) -> dict[str, Any]:
    """Return the settings that are stored as datasets, since MATLAB cannot write attributes."""
    settings = {}
    for path, stored in datasets.items():
        name = path.lower()
        if name in ATTRIBUTES and (stored.is_text or stored.size == 1 or name == "period"):
            settings[name] = stored.joined_characters(1).raw()
    return settings


def _ensembles(contents: Contents, found: Mapping[str, Field]) -> dict[str, Ensemble]:
    ensembles = dict(contents.ensembles)
    is_first = ensembles["Yb"].has_members_first
    if modulated := found.get("Yb_mod"):
        modulated = replace(modulated, lacks_unwritten=True)
        ensembles["Yb_mod"] = with_rows(modulated, contents.rows, prefer_first=is_first)
        if state := found.get("Xb_mod"):
            ensembles["Xb_mod"] = with_members(state, ensembles["Yb_mod"].members, is_first)
    return ensembles


def _with_time_axis(contents: Contents, stored: Field, options: ReadOptions) -> Contents:
    """Return `contents` with each time step of the background ensemble `stored` as one cycle.

    Observations without times get their step's, or 0, 1, 2… seconds if there is no time coordinate.
    An error covariance R of one step's size applies to each. Without a time axis, nothing changes.
    """
    grid, name = contents.ensembles["Yb"].grid, time_axis(stored)
    if grid is None or len(grid.shape) < 2 or name is None or name not in grid.dimensions:
        return contents
    count, times = grid.shape[grid.dimensions.index(name)], times_along(name, stored.beside)
    dated = steps = Field(name, np.arange(float(count)), {}, (name,))
    axis = stored.coordinate(name)
    axis = axis if axis and not axis.is_text and axis.size == count else None
    if axis and "obs_time" in parse_units(options.get("units", ())):
        dated = axis  # whose own values those units describe
    elif times and len(times.seconds) == count:
        dated = replace(steps, data=times.seconds, attributes=times.attributes)
    elif axis and not contents.has("obs_time"):
        text = f"the cycles are put at 0s, 1s and so on, since {why_no_times(axis)}"
        contents = contents.with_warnings(Notice(Kind.TIMES, text))
    fields = {"obs_time": on_rows(dated, grid), **contents.fields}
    if count > 1 and "R" in fields and fields["R"].shape == (contents.rows // count,) * 2:
        cycle = on_rows(steps, grid).numbers().astype(int)
        place = np.argsort(np.argsort(cycle, kind="stable")) % (contents.rows // count)
        fields["R"] = Field(fields["R"].name, CovarianceOfCycles(fields["R"], cycle, place))
    return replace(contents, fields=fields, cycles=Cycles.EACH_TIME)


def _with_bare_positions(contents: Contents, datasets: Mapping[str, Field]) -> Contents:
    """Return `contents` with coordinates such as a plain `lat` adopted as `obs_lat` and so on.

    One of `datasets` is adopted if it has the observations' dimensions or, lacking dimension names,
    if its size fits the observations and no model state.
    """
    grid, fields, members = contents.ensembles["Yb"].grid, dict(contents.fields), contents.members
    others = {variables[0].stored.size // members for variables in contents.states.values()}
    taken = {found.name for found in fields.values()}
    for path, found in datasets.items():
        kind = coordinate_kind(path, found) or (
            "depth" if path.lower() == "depth" and "obs_height" not in fields else None
        )
        if not kind or found.name in taken or (kind in ("lat", "lon") and "obs_coords" in fields):
            continue
        if grid and any(grid.dimensions) and found.dimensions:
            fits = found.dimensions == grid.dimensions or (
                contents.cycles is Cycles.EACH_TIME and lies_on(found, grid)
            )
            found = on_rows(found, grid) if fits else found
        else:
            fits = found.size == contents.rows and contents.rows not in others
        if fits and contents.local_matrices is None:
            fields.setdefault(f"obs_{kind}", found)
    return replace(contents, fields=fields)


def _flattened(contents: Contents, stored: Field, axis: int) -> Contents:
    """Return `contents` with observations that span several dimensions flattened into rows.

    `stored` is the background ensemble as in the file, and `axis` is its member dimension.
    """
    grid, fields = contents.ensembles["Yb"].grid, dict(contents.fields)
    assert grid is not None
    if horizontal_axes(stored) and not fields.keys() & {"obs_lat", "obs_coords"}:
        positions = positions_on(stored, grid, stored.beside)
        fields = {f"obs_{suffix}": found for suffix, found in positions.items()} | fields
    time = time_axis(stored)
    for name in filter(fields.__contains__, (*OBS_VECTORS, *OBS_MATRICES)):
        found, is_matrix = fields[name], name in OBS_MATRICES
        if time and time in grid.dimensions:
            found = of_one_step(found, grid, time, is_matrix=is_matrix)
            is_fixed = lies_on(found, grid) and time not in found.dimensions
            if name == "obs_time" and is_fixed and found.size < contents.rows:
                text = f"{fields.pop(name).name} is not used, since it lacks the axis {time}"
                contents = contents.with_warnings(Notice(Kind.IGNORED_DATA, text))
                continue
        fields[name] = (matrix_on_rows if is_matrix else on_rows)(found, grid)
    ensembles, posterior = dict(contents.ensembles), fields.get("Ya")
    if posterior and (posterior.shape, posterior.dimensions) == (stored.shape, stored.dimensions):
        ensembles["Ya"] = from_field(fields.pop("Ya"), axis)
    return replace(contents, ensembles=ensembles, fields=fields)


def _with_unused(contents: Contents, datasets: Mapping[str, Field]) -> Contents:
    used = {item.name for item in contents.fields.values()}
    patterns = [ensemble.name.strip("/") for ensemble in contents.ensembles.values()]
    for variable in (each for variables in contents.states.values() for each in variables):
        patterns += [variable.name, variable.stored.name.strip("/")]
        axes = set(variable.stored.dimensions)
        used |= {
            f.name
            for p, f in datasets.items()
            if coordinate_kind(p, f) and axes & set(f.dimensions)
        }
    for path, found in datasets.items():
        is_member = any(fnmatchcase(name, each) for name in (path, found.name) for each in patterns)
        if is_member or path.lower() in ATTRIBUTES or found.dimensions == (path,):
            used.add(found.name)
    unused = [found for found in datasets.values() if found.name not in used]
    flags = [found.name for found in unused if re.search(r"qc|quality", found.name, re.IGNORECASE)]
    if flags and "obs_qc" not in contents.fields:
        contents = contents.with_warnings(
            Notice(
                Kind.IGNORED_DATA,
                f"{flags[0]} is not used; if 0 in it means good, add "
                f"{as_options({'obs_qc': flags[0]})}",
            )
        )
    states = [found.name for found in possible_states(unused, contents.members)]
    if "Xf" in contents.states and not (contents.has("e_new") or contents.has("e_old")):
        states.insert(0, contents.states["Xf"][0].stored.name)  # many call the background Xf
    return replace(contents, unused=[found.name for found in unused], possible_states=states)
