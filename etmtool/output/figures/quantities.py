"""What the maps and sections show, and how the values that share a place become one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.output.figures import globe
from etmtool.output.figures.style import WARM
from etmtool.report.tables import Table


@dataclass(frozen=True)
class Quantity:
    label: str
    combined: Literal["least", "largest", "sum"]  # never a mean, which would hide the worst
    scale: Literal["linear", "log", "signed"] = "linear"
    colours: str = "viridis"
    blank: str = ""  # why a place may have no colour
    undefined: str = ""  # what NaN means, if it is to be marked; it outranks every number


QUANTITIES = {
    "dpp_ratio": Quantity("diagonal ratio", "least", "log", blank="blank if infinite"),
    "dfs": Quantity("DFS of the analysis", "largest"),
    "dfs_shortfall": Quantity(
        "DFS lost for want of members (%)",
        "largest",
        colours=WARM,
        blank="blank if unobserved",
        undefined="full",
    ),
    "dfs_self": Quantity("self-sensitivity", "sum"),
    "impact": Quantity("impact", "sum", "signed", "RdBu_r"),
}


def values_of(table: Table, key: str) -> Floats:
    """Return a column as it is drawn: inf where there is nothing to show, NaN for a mark."""
    values, quantity = table[key].astype(float), QUANTITIES[key]
    if key == "dfs_shortfall":
        return np.where(table["n_obs"] > 0, 100 * values, np.inf)
    is_shown = values > 0 if quantity.scale == "log" else np.isfinite(values)
    return np.where(is_shown, values, np.inf)


def shows_something(values: Floats) -> bool:
    return bool((~np.isinf(values) & (values != 0)).any())


def combine(values: Floats, cells: Ints, count: int, quantity: Quantity) -> Floats:
    """Return one value for each of `count` cells, given the cell of each value; inf if empty."""
    operation, start = {
        "least": (np.minimum, np.inf),
        "largest": (np.maximum, -np.inf),
        "sum": (np.add, 0.0),
    }[quantity.combined]
    known, combined = ~np.isinf(values), np.full(count, start)
    with np.errstate(invalid="ignore"):
        operation.at(combined, cells[known], values[known])
    return np.where(np.bincount(cells[known], minlength=count) > 0, combined, np.inf)


def horizontal_names(table: Table) -> tuple[str, ...]:
    known = (("lon", "lat"), ("x", "y"), ("x",))
    return next((names for names in known if set(names) <= table.keys()), ())


def located(table: Table) -> Table:
    """Return the rows that have a horizontal position, or all if the table has no such columns."""
    rows = np.isfinite([table[name] for name in horizontal_names(table)]).all(axis=0)
    return table if rows.all() else {key: values[rows] for key, values in table.items()}


def places_of(table: Table) -> tuple[Floats, Ints]:
    """Return the distinct horizontal positions of located rows, and each row's index in them."""
    axes = [globe.unwrapped(table[n]) if n == "lon" else table[n] for n in horizontal_names(table)]
    # As complex numbers, pairs sort many times faster than as rows.
    pairs = axes[0] + 1j * axes[-1]
    _, firsts, of_row = np.unique(pairs, return_index=True, return_inverse=True)
    return np.column_stack(axes)[firsts], of_row


def levels_of(table: Table) -> tuple[str, str, Floats]:
    """Return the name, unit and values of the vertical coordinate; all NaN if there is none."""
    if np.isfinite(table.get("pressure", np.nan)).any():
        return "pressure", "hPa", table["pressure"] / 100
    heights = table.get("height", np.full(1, np.nan))
    if (heights < 0).any() and not (heights > 0).any():
        return "depth", "m", 0 - heights
    return (
        ("z", "", table["z"])
        if "z" in table and "height" not in table
        else ("height", "m", heights)
    )
