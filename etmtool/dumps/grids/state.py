"""Turn the variables of a model into `Xb`, `Xa` or `Xf`, with a position for each row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from etmtool.arrays import Floats, Mask, spans
from etmtool.dumps.contents import Contents, Variable
from etmtool.dumps.datasets.ensembles import Ensemble, Grid, joined
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.datasets.fills import FILLS, FillLog, without_fills
from etmtool.dumps.datasets.members import with_members
from etmtool.dumps.datasets.views import at_index, collapsed
from etmtool.dumps.grids.coordinates import (
    axes_of,
    coordinate_kind,
    from_grid_file,
    land_mask,
    positions_on,
)
from etmtool.dumps.grids.spreading import fitted, on_rows
from etmtool.dumps.positions import read_positions
from etmtool.dumps.table import DATASETS, SUFFIXES
from etmtool.dumps.time.time_axis import time_axis
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice


def with_states(contents: Contents, log: FillLog | None) -> Contents:
    """Turn the stored model states Xb, Xa and Xf into ensembles with positions.

    If a `log` is given, undeclared fill values read as NaN and are recorded in it.
    """
    analysed, contents = contents.states.get("Xa"), contents.without("Xa")
    ensembles, fields, warnings = dict(contents.ensembles), dict(contents.fields), []
    for name, variables in contents.states.items():
        prefix = DATASETS[name].rows
        given = {s: fields[f"{prefix}_{s}"] for s in SUFFIXES if f"{prefix}_{s}" in fields}
        placed = [_placed(variable, ensembles["Yb"], given, log) for variable in variables]
        ensemble, positions = placed[0]
        if len(placed) > 1:
            ensemble = _joined(variables, [ensemble for ensemble, _ in placed])
            positions = _joined_positions(contents, prefix, placed, given)
        elif grid := ensemble.grid:
            theirs = [key for key in fields if DATASETS[key].rows is prefix and "coords" not in key]
            fields |= {key: on_rows(fields[key], grid) for key in theirs}
        fields |= {f"{prefix}_{suffix}": found for suffix, found in positions.items()}
        if (steps := max(_steps(variable.stored) for variable in variables)) > 1:
            warnings.append(
                Notice(
                    Kind.TIMES,
                    f"{name} has {steps} times, which all take the same analysis; --time or "
                    "--split chooses one",
                )
            )
        ensembles[name] = replace(ensemble, is_stepped=steps > 1)
    contents = replace(contents, ensembles=ensembles, fields=fields, states={})
    contents = contents.with_warnings(*warnings)
    return _with_analysis(contents, analysed, log) if analysed else contents


def _with_analysis(
    contents: Contents, variables: Sequence[Variable], log: FillLog | None
) -> Contents:
    """Add Xa, which shares the positions of Xb, or mark it unusable if it is not on Xb's grid."""
    if (state := contents.ensembles.get("Xb")) is None:
        return contents.setting_aside("Xa", "there is no Xb to compare it with")
    try:
        parts = [_placed(variable, contents.ensembles["Yb"], {}, log)[0] for variable in variables]
        analysed = _joined(variables, parts) if len(parts) > 1 else parts[0]
        if not _lie_alike(analysed, state):
            raise InputError(f"{analysed} does not lie on the grid of {state}")
    except InputError as error:
        return contents.setting_aside("Xa", error)
    analysed = replace(analysed, is_stepped=state.is_stepped)
    return replace(contents, ensembles={**contents.ensembles, "Xa": analysed})


def _lie_alike(one: Ensemble, other: Ensemble) -> bool:
    """Return True if two ensembles have the same grid, so that their rows correspond.

    Their shapes must be equal, and axes or variables of the same names must be in the same order.
    """

    def is_shuffled(ours: Sequence[str], theirs: Sequence[str]) -> bool:
        return set(ours) == set(theirs) and list(ours) != list(theirs)

    grids = [[*each.variables.values()] or [each.grid or Grid((), 0)] for each in (one, other)]
    for ours, theirs in zip(*grids, strict=False):
        shapes = [[extent for extent in grid.shape if extent > 1] for grid in (ours, theirs)]
        if min(map(len, shapes)) < 2:
            continue
        if shapes[0] != shapes[1] or is_shuffled(ours.dimensions, theirs.dimensions):
            return False
    return one.shape == other.shape and not is_shuffled([*one.variables], [*other.variables])


def _steps(stored: Field) -> int:
    return stored.shape[stored.dimensions.index(axis)] if (axis := time_axis(stored)) else 1


def _placed(
    variable: Variable, background: Ensemble, given: Mapping[str, Field], log: FillLog | None
) -> tuple[Ensemble, dict[str, Field]]:
    """Return a state variable as an ensemble, and its positions by coordinate name, such as `lat`.

    It must have as many members as `background`. The `given` positions take precedence, then others
    from their file, then the variable's own. With a `log`, undeclared fill values read as NaN and
    are recorded there.
    """
    stored, grid_file = variable.stored, given["lat"].beside if "lat" in given else {}
    ensemble = with_members(stored, background.members, background.has_members_first)
    ensemble = without_fills(ensemble, log) if log else ensemble
    grid = ensemble.grid
    assert grid is not None
    coordinates = {
        p: f for p, f in stored.beside.items() if coordinate_kind(p, f) in ("lat", "lon")
    }
    beside = {**stored.beside, **collapsed(coordinates, stored, grid.member_axis, set())}
    own = positions_on(stored, grid, beside) | dict(variable.positions)
    if given.keys() & {"lat", "coords"}:
        kept = ("pressure", "height", "lon") if "lat" in given else ("pressure", "height")
        own = {suffix: found for suffix, found in own.items() if suffix in kept}
    fitting = {
        s: fits for s, found in given.items() if s != "coords" and (fits := fitted(found, grid))
    }
    others = {
        kind: found for kind in ("lat", "lon") if (found := from_grid_file(kind, grid, grid_file))
    }
    positions = own | dict(given) | others | fitting
    mask = variable.mask or (
        "lat" in positions and land_mask(positions["lat"], grid, {**stored.beside, **grid_file})
    )
    numeric = {
        name: each for name, each in axes_of(grid, stored.beside).items() if not each.is_text
    }
    ensemble = replace(ensemble, grid=replace(grid, coordinates=numeric))
    spread = {s: found if s == "coords" else on_rows(found, grid) for s, found in positions.items()}
    return _with_land(ensemble, stored, on_rows(mask, grid) if mask else None), spread


def _with_land(ensemble: Ensemble, stored: Field, mask: Field | None) -> Ensemble:
    grid = ensemble.grid
    assert grid is not None

    @cache
    def masked() -> Mask:
        return (
            np.asarray(mask.numbers().ravel() == 0) if mask else np.zeros(ensemble.shape[0], bool)
        )

    def read(rows: slice) -> Floats:
        values = ensemble.read(rows)
        values[masked()[rows]] = np.nan
        return values

    @cache
    def land() -> Mask:
        """Mark the rows that are masked or that every member lacks.

        The first member alone settles that for most grids, which spares reading the others.
        """
        first = at_index(stored, grid.member_axis, 0).numbers().ravel()
        unsure = (np.isnan(first) | np.isin(first, FILLS)) & ~masked()
        for rows in spans(*ensemble.shape):
            if unsure[rows].any():
                unsure[rows] &= np.isnan(ensemble.read(rows)).all(axis=1)
        return unsure | masked()

    return replace(ensemble, read=read if mask else ensemble.read, land=land)


def _joined(variables: Sequence[Variable], parts: Sequence[Ensemble]) -> Ensemble:
    for part in parts:
        if part.numbers != parts[0].numbers:
            raise InputError(f"{part.name} and {parts[0].name} differ in their members")
    grids = {v.name: part.grid or Grid((), 0) for v, part in zip(variables, parts, strict=True)}
    if len(grids) < len(parts):
        raise InputError("two variables of the state have the same name")
    names = [parts[0].name, *list(grids)[1:]]
    return replace(
        joined(parts),
        name=",".join(names),
        variables=grids,
        land=lambda: np.concatenate([part.land() for part in parts if part.land]),
    )


def _joined_positions(
    contents: Contents,
    prefix: str,
    placed: Sequence[tuple[Ensemble, dict[str, Field]]],
    given: Mapping[str, Field],
) -> dict[str, Field]:
    """Concatenate the positions of several state variables, and return them by coordinate name.

    `placed` has each variable's ensemble and positions, and `prefix` is "state" or "forecast". A
    variable that lacks a coordinate gets NaN. A coordinate that `given` already has for all the
    rows is left out.
    """
    total = sum(ensemble.shape[0] for ensemble, _ in placed)
    whole = {suffix for suffix, found in given.items() if total in found.shape}
    suffixes = {suffix for _, positions in placed for suffix in positions} - whole
    if {"lat", "coords"} <= suffixes:
        raise InputError("some variables of the state are on the sphere, and others are not")

    def column(suffix: str) -> Floats:
        parts = []
        for ensemble, own in placed:
            wanted = ("lat", "lon") if suffix in ("lat", "lon") else (suffix,)
            fields = {f"{prefix}_{s}": own[s] for s in wanted if s in own}
            found = read_positions(
                replace(contents, fields=fields), prefix, ensemble.shape[0], str(ensemble)
            )
            parts.append(found.horizontal if suffix == "coords" else found.columns().get(suffix))
        width = next(part.shape[1:] for part in parts if part is not None)
        blanks = [np.full((ensemble.shape[0], *width), np.nan) for ensemble, _ in placed]
        return np.concatenate([b if p is None else p for p, b in zip(parts, blanks, strict=True)])

    joined_fields = {}
    for suffix in sorted(suffixes):
        first = next(positions[suffix] for _, positions in placed if suffix in positions)
        shape = (total, *first.shape[1:2]) if suffix == "coords" else (total,)
        units = {"pressure": "Pa", "height": "m", "coords": ""}.get(suffix, "degrees")
        period = {"period": first.attributes["period"]} if "period" in first.attributes else {}
        values = Computed(shape, lambda s=suffix, shape=shape: column(s).reshape(shape))  # type: ignore[misc]
        joined_fields[suffix] = Field(first.name, values, {"units": units, **period})
    return joined_fields
