"""Cut out a cycle: some observations of a file, and the matching step of its other datasets."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.dumps.contents import Contents, Cut
from etmtool.dumps.datasets.ensembles import Ensemble, Grid, with_rows
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.datasets.views import CovarianceOfCycles
from etmtool.dumps.positions import obs_positions
from etmtool.dumps.table import (
    DATASETS,
    ERROR_NAMES,
    OBS_MATRICES,
    Of,
    is_of_observations,
    with_typed_settings,
)
from etmtool.dumps.time.time_axis import at_time, check_stamp, time_axis
from etmtool.dumps.times import Window
from etmtool.errors import InputError

_MOST_VALUES_HELD = 2**16


def by_row(contents: Contents, name: str) -> Field:
    """Return the per-observation dataset `name` with the observations on its first dimension.

    A single error for all observations is repeated for each. Values are cached once they are read.
    """
    found, rows = contents.fields[name], contents.rows
    if found.is_broken or isinstance(found.data, CovarianceOfCycles):
        return found
    is_text = name == "obs_type" or found.is_text

    def read() -> Array:
        if name == "H":
            return with_rows(found, rows, prefer_first=False).values(np.s_[:])
        if name == "obs_coords":
            return np.asarray(obs_positions(contents).horizontal)
        if name == "R" and contents.has_full_covariance:
            return found.numbers()
        if name in ERROR_NAMES and found.size == 1:
            return np.full(rows, found.numbers().item())
        return found.labels(rows, contents.owner).texts() if is_text else contents.vector(name)

    is_matrix = name in OBS_MATRICES or (name == "R" and contents.has_full_covariance)
    shape = (rows, max(found.size // max(rows, 1), 1)) if is_matrix else (rows,)
    values = Computed(shape, read, np.dtype(object) if is_text else found.data.dtype)
    return Field(found.name, values, found.meaning)


def in_rows(contents: Contents) -> Contents:
    """Put the observations on the first axis of all their datasets, as `take_rows` needs."""
    names = filter(is_of_observations, contents.fields)
    return contents.with_fields({name: by_row(contents, name) for name in names})


def take_rows(contents: Contents, rows: Ints) -> Contents:
    """Keep only the observations with the ascending indices `rows`. Call `in_rows` first."""
    fields, ensembles = {}, dict(contents.ensembles)
    for name in filter(is_of_observations, contents.fields):
        if not (found := contents.fields[name]).is_broken:
            fields[name] = _taken(found, rows, name == "R" and contents.has_full_covariance)
    for name in filter(is_of_observations, ensembles):
        part = ensembles[name].keeping(rows)
        grid = Grid((len(rows),), 0 if part.has_members_first else 1)
        ensembles[name] = replace(ensembles[name], stored=part.shape, read=_reader(part), grid=grid)
    return replace(
        contents.with_fields(fields),
        ensembles=ensembles,
        late_warnings=lambda some: contents.late_warnings(rows[some]),
        cut=Cut(contents, rows),
    )


def _reader(part: Ensemble) -> Callable[[slice], Floats]:
    """Return what reads a cycle's rows. A small cycle is read from its file only once."""
    if prod(part.shape) > _MOST_VALUES_HELD:
        return part.values
    held = Computed(part.shape, lambda: part.values(np.s_[:]))
    return lambda rows: held[rows].copy()


def _taken(found: Field, rows: Ints, is_covariance: bool) -> Field:
    shape = (len(rows),) * 2 if is_covariance else (len(rows), *found.shape[1:])
    chosen = np.ix_(rows, rows) if is_covariance else rows
    return replace(found, data=Computed(shape, lambda: found.data[chosen], found.data.dtype))


def is_timed(contents: Contents, name: str) -> bool:
    """Return True if the state or field `name` is there and has a time axis."""
    stored = (
        contents.states[name][0].stored if name in contents.states else contents.fields.get(name)
    )
    return bool(stored and time_axis(stored))


def take_step(contents: Contents, window: Window) -> Contents:
    """Return `contents` with each dataset that has a time axis cut to the step in `window`.

    If no step matches, InputError is raised for the background state Xb, the forecast Xf and
    datasets on their grids. The analysis Xa and other datasets are only marked unusable.
    """
    cut, grids = contents, dict[Of, Mapping[str, Field]]()
    for name, variables in contents.states.items():
        try:
            steps = [replace(each, stored=_step(each.stored, window)) for each in variables]
            cut = replace(cut, states={**cut.states, name: steps})
        except InputError as error:
            if name != "Xa":
                raise
            cut = cut.setting_aside(name, error)
        grids.setdefault(DATASETS[name].rows, variables[0].stored.beside)
    for name, found in contents.fields.items():
        if (grid := grids.get(DATASETS[name].rows)) is not None:
            step = _step(replace(found, beside={**grid, **found.beside}), window)
            cut = cut.with_fields({name: replace(step, beside=found.beside)})
        elif DATASETS[name].may_have_time_axis:
            try:
                cut = cut.with_fields({name: at_time(found, window)})
            except InputError as error:
                cut = cut.setting_aside(name, error)
    if (inflation := cut.fields.get("inflation")) and inflation.size == 1:  # no field any more
        stated = with_typed_settings({"inflation": inflation.numbers().item()})
        attributes = {**cut.attributes, **stated}
        cut = replace(cut.without("inflation"), attributes=attributes)
    return cut


def _step(stored: Field, window: Window) -> Field:
    check_stamp(stored, window)
    return at_time(stored, window)
