"""The pressures of CF's sigma and hybrid levels, from their `formula_terms`."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.dumps.datasets.ensembles import Grid
from etmtool.dumps.datasets.fields import Computed, Field
from etmtool.dumps.datasets.members import named_axis
from etmtool.dumps.datasets.views import at_index
from etmtool.dumps.grids.spreading import lies_on, on_rows
from etmtool.dumps.positions import level_factor
from etmtool.errors import InputError

# For each kind of coordinate, the sets of terms that give a pressure. A missing `ptop` is 0.
_FORMULAS = {
    "atmosphere_sigma_coordinate": [{"sigma", "ps"}],
    "atmosphere_hybrid_sigma_pressure_coordinate": [{"ap", "b", "ps"}, {"a", "p0", "b", "ps"}],
}
_PRESSURES = ("ps", "ptop", "p0", "ap")


def formula_terms(datasets: Mapping[str, Field]) -> dict[str, dict[str, str]]:
    """Find the CF sigma or hybrid coordinates in `datasets` from which pressure can be computed.

    Return {coordinate's path: {term: dataset's name}}, for the terms in its `formula_terms`.
    """
    found = {}
    for path, axis in datasets.items():
        named = re.findall(r"(\w+)\s*:\s*(\S+)", axis.text_attribute("formula_terms"))
        terms = {term: name for term, name in named if name in datasets}
        enough = _FORMULAS.get(axis.text_attribute("standard_name"), [])
        if any(terms.keys() >= needed for needed in enough):
            found[path] = terms
    return found


def pressure_by_formula(grid: Grid, datasets: Mapping[str, Field]) -> Field | None:
    """Return the pressure in Pa on a grid of sigma or hybrid levels; None if no formula fits.

    It uses the members' mean surface pressure. A variable without levels is at the surface.
    """
    formulas = formula_terms(datasets)
    own = next((path for path in formulas if lies_on(datasets[path], grid)), None)
    if not formulas:
        return None
    names = formulas[own] if own else {"ps": next(iter(formulas.values()))["ps"]}
    terms = {term: mean_over_members(datasets[name]) for term, name in names.items()}
    terms["ps"] = _staggered(terms["ps"], grid)
    is_flat = set(grid.dimensions) == set(terms["ps"].dimensions)
    if not (own or is_flat) or not all(t.size == 1 or lies_on(t, grid) for t in terms.values()):
        return None

    def pressures() -> Floats:
        values = {term: _on_grid(term, found, grid) for term, found in terms.items()}
        if "sigma" in values:
            top = values.get("ptop", 0)
            return top + values["sigma"] * (values["ps"] - top)
        if "b" in values:
            fixed = values["ap"] if "ap" in values else values["a"] * values["p0"]
            return fixed + values["b"] * values["ps"]
        return values["ps"]

    computed = Computed(grid.shape, pressures)
    return Field(own or terms["ps"].name, computed, {"units": "Pa"}, grid.dimensions)


def mean_over_members(found: Field) -> Field:
    if (axis := named_axis(found)) is None:
        return found
    members = [at_index(found, axis, i) for i in range(found.shape[axis])]

    def mean() -> Floats:
        return np.asarray(sum(member.numbers() for member in members)) / len(members)

    first = members[0]
    return replace(first, data=Computed(first.shape, mean), attributes={"units": first.units})


def _staggered(found: Field, grid: Grid) -> Field:
    """Average a field onto CAM's `slat` or `slon`, if the grid has that axis in place of its own.

    Each `slat` lies north of its `lat`, and each `slon` west of its `lon`.
    """
    names = found.dimensions
    own = next((n for n in ("lat", "lon") if n in names and f"s{n}" in grid.dimensions), None)
    if own is None:
        return found
    axis = names.index(own)
    here = np.arange(own == "lat", found.shape[axis])

    def between() -> Floats:
        values = found.numbers()
        return (values.take(here - 1, axis) + values.take(here, axis)) / 2

    shape = (*found.shape[:axis], len(here), *found.shape[axis + 1 :])
    dimensions = (*names[:axis], f"s{own}", *names[axis + 1 :])
    return Field(found.name, Computed(shape, between), {"units": found.units}, dimensions)


def _on_grid(term: str, found: Field, grid: Grid) -> Floats:
    """Broadcast `found`, the dataset for one `term` of a CF level formula, to the grid's shape.

    A term that is a pressure, such as "ps", is converted to Pa.
    """
    factor = level_factor("pressure", found.units) if term in _PRESSURES else 1
    if factor is None:
        raise InputError(f"{found.name} has units {found.units!r}; use Pa or hPa")
    values = factor * on_rows(found, grid).numbers()
    return np.full(grid.shape, values.item()) if values.size == 1 else values.reshape(grid.shape)
