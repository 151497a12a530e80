"""A dump of N local analyses, each with its own p rows, padded."""

import re
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import Grid, from_field
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.formats.native.member_axis import ANALYSIS_NAME
from etmtool.dumps.grids.spreading import lies_on, on_rows
from etmtool.dumps.table import OBS_VECTORS
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice


def as_local_matrices(contents: Contents, stored: Field, axis: int) -> Contents:
    """Return `contents` with the observations of N local analyses, p each, as N·p rows.

    `stored` is the 3-D background ensemble in observation space, and `axis` is its member
    dimension. The other datasets of those observations are flattened alike.
    """
    vectors = {name: found for name, found in contents.fields.items() if name in OBS_VECTORS}
    lengths = {found.size for found in vectors.values() if len(found.shape) == 1}
    reverse = _has_analyses_last(stored, axis, lengths)
    if reverse is None and not contents.warnings:  # a warning on the members' axis covers this
        contents = contents.with_warnings(
            Notice(
                Kind.GUESSED,
                f"took {stored} for (members, observations, analyses); name a dimension analysis, "
                "or save (analyses, observations, members), to settle it",
                "local axes",
            )
        )
    reverse = reverse is not False
    ensembles = {"Yb": from_field(stored, axis, reverse=reverse)}
    if (posterior := contents.fields.get("Ya")) and posterior.shape == stored.shape:
        ensembles["Ya"] = from_field(posterior, axis, reverse=reverse)
        contents = contents.without("Ya")
    elif posterior:
        contents = contents.setting_aside("Ya", f"{posterior} must match {stored}")
    grid = ensembles["Yb"].grid
    assert grid is not None
    for name, each in vectors.items():
        is_named = lies_on(each, grid)
        vectors[name] = on_rows(each, grid) if is_named else _by_shape(each, grid, reverse, stored)
    contents = replace(contents, layout="native, local matrices", ensembles=ensembles)
    return replace(contents, local_matrices=(grid.shape[0], grid.shape[1])).with_fields(vectors)


def _has_analyses_last(stored: Field, axis: int, lengths: set[int]) -> bool | None:
    """Tell whether a 3-D ensemble's dimension of local analyses follows that of observations.

    `axis` is the member dimension of `stored`. Dimension names decide first. Failing that, the
    result is False unless the members come first. If they do, the observations' dimension is the
    one whose size is in `lengths`, the sizes of the per-observation vectors; None if that is
    unclear.
    """
    outer, inner = (extent for i, extent in enumerate(stored.shape) if i != axis)
    names = [name for i, name in enumerate(stored.dimensions) if i != axis]
    is_obs = [bool(re.search("obs", name, re.IGNORECASE)) for name in names]
    is_analysis = [bool(ANALYSIS_NAME.search(name)) for name in names]
    if sum(is_obs) == 1:
        return is_obs[0]
    if sum(is_analysis) == 1:
        return is_analysis[1]
    if axis == 0 and (outer in lengths) != (inner in lengths):
        return outer in lengths
    return None if axis == 0 else False


def _by_shape(given: Field, grid: Grid, reverse: bool, stored: Field) -> Field:
    shape = grid.shape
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
