"""Which axis of an ensemble holds the members."""

import re
from collections.abc import Mapping

from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.members import named_axis
from etmtool.dumps.datasets.views import MEMBER_NUMBERS, is_repeated
from etmtool.dumps.grids.coordinates import coordinate_kind
from etmtool.dumps.table import OBS_VECTORS
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

ANALYSIS_NAME = re.compile(r"analys|point|patch|grid|column|cell|domain", re.IGNORECASE)
_FURTHER_OBS_NAME = re.compile(r"chan|time|cycle|lev|var|band|freq|depth|pixel|scan", re.IGNORECASE)
_HORIZONTAL_NAME = re.compile(
    r"n?_?(lat|lon)(itude|gitude)?s?|[xy]|south_north|west_east", re.IGNORECASE
)
_OBS_NAME = re.compile(r"n?_?(obs|loc)", re.IGNORECASE)


def horizontal_axes(stored: Field) -> set[str]:
    """Return the names of a gridded dataset's horizontal axes; empty unless it has two or more."""
    axes = {name for name in stored.dimensions if _HORIZONTAL_NAME.fullmatch(name)}
    for path, found in stored.beside.items():
        is_within = set(found.dimensions) < set(stored.dimensions)
        if is_within and coordinate_kind(path, found) in ("lat", "lon"):
            axes |= set(found.dimensions)
    is_of_matrices = any(map(ANALYSIS_NAME.search, axes)) and any(
        map(_OBS_NAME.match, stored.dimensions)
    )
    return axes if len(axes) > 1 and len(stored.shape) > 2 and not is_of_matrices else set()


def is_grid_of_observations(stored: Field) -> bool:
    """Return True if an ensemble's observations span several dimensions, as location × channel.

    Return False for a plain matrix, or for a stack of one matrix per local analysis.
    """
    names = stored.dimensions
    if len(stored.shape) > 3 or horizontal_axes(stored):
        return True
    if len(names) > 2 and (MEMBER_NUMBERS in stored.attributes or any(map(stored.is_dated, names))):
        return True
    if len(names) < 3 or any(map(ANALYSIS_NAME.search, names)):
        return False
    return any(map(_FURTHER_OBS_NAME.search, names))


def background_axis(
    found: Mapping[str, Field], option: str | int | None, warnings: list[Notice]
) -> int:
    """Return the index of the member dimension of `found["Yb"]`, the background ensemble.

    `option` is the user's choice: "first", "last", an index or None. Failing that, dimension names
    decide, then the sizes of the other datasets in `found`, and otherwise it is the last. A guess
    adds to `warnings`.
    """
    stored = found["Yb"]
    if (last := len(stored.shape) - 1) < 1:
        raise InputError(
            f"{stored} must be (observations, members), or (analyses, observations, members)"
        )
    if option is not None and MEMBER_NUMBERS not in stored.attributes:
        axis = int({"first": 0, "last": last}.get(str(option), option))
        if axis > last:
            raise InputError(f"--member-axis {axis}: {stored} has only the axes 0 to {last}")
        return axis
    if (named := named_axis(stored)) is not None:
        return named
    if (left := _axis_left_over(stored)) is not None:
        return left
    fitting = _axis_that_fits(stored, found)
    if last > 1:
        axis = last if fitting is None else fitting
        rest = "the others for local analyses and their observations"
        if is_grid_of_observations(stored):
            rest = "made one analysis of all the others"
        warnings.append(
            Notice(
                Kind.GUESSED,
                f"took axis {axis} of {stored} for {stored.shape[axis]} members, and {rest}; "
                "--member-axis N (from 0) changes or confirms that",
                "member axis",
            )
        )
    elif fitting is None and min(stored.shape) > 1:
        hint = " (MATLAB's m-by-k is first)" if "MATLAB_class" in stored.attributes else ""
        warnings.append(
            Notice(
                Kind.GUESSED,
                f"took the last axis of {stored} for the members, which nothing confirms; "
                f"--member-axis first|last settles it{hint}",
                "member axis",
            )
        )
    return last if fitting is None else fitting


def _axis_left_over(stored: Field) -> int | None:
    """Guess the index of the member dimension of a dataset with three or more dimensions.

    It is the only one that is not horizontal, or else the only one that is not known as horizontal,
    time, observations or local analyses. Return None if no single dimension is left.
    """
    horizontal = horizontal_axes(stored)
    patterns = stored.is_dated, ANALYSIS_NAME.search, _FURTHER_OBS_NAME.search, _OBS_NAME.match
    others = [i for i, name in enumerate(stored.dimensions) if name not in horizontal]
    left = [i for i in others if not any(matches(stored.dimensions[i]) for matches in patterns)]
    if horizontal and len(others) == 1:
        return others[0]
    return left[0] if len(stored.shape) > 2 and len(left) == 1 else None


def _axis_that_fits(stored: Field, fields: Mapping[str, Field]) -> int | None:
    last = len(stored.shape) - 1
    vectors = [fields[name] for name in OBS_VECTORS if name in fields]
    vectors = [vector for vector in vectors if vector.size != 1 and not vector.is_text]
    obs_names = {name for vector in vectors for name in vector.dimensions if name}
    of_obs = [name in obs_names or bool(_OBS_NAME.match(name)) for name in stored.dimensions]
    tests = [{axis for axis in (0, last) if of_obs and not of_obs[axis]}]
    for vector in vectors:
        extents = {extent for extent in vector.shape if extent != 1}
        tests.append({axis for axis in (0, last) if extents <= set(_without(stored.shape, axis))})
    for name in ("obs_coords", "obs_type"):
        if name in fields:
            extents = set(fields[name].shape)
            tests.append({a for a in (0, last) if extents & set(_without(stored.shape, a))})
    for name in ("Xb", "Xf"):
        if name in fields:
            tests.append({axis for axis in (0, last) if stored.shape[axis] in fields[name].shape})
    for vector in vectors:
        if vector.shape == stored.shape and last == 1:
            tests.append({axis for axis in (0, last) if is_repeated(vector, axis)})
    return next((fitting.pop() for fitting in tests if len(fitting) == 1), None)


def _without(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]
