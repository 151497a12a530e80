"""The plain data in which figures are held: values, tables, and the keys that name them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from etmtool.arrays import Array

LONG_TABLES = ("analyses", "observations", "route_errors", "shares", "history")
GROUPED_TABLES = ("types", "levels", "latitudes", "times")
MATRIX_DIMENSIONS = ("analysis", "member", "new_member")
DROP_REASONS = ("qc", "missing", "bad_error", "no_location", "excluded", "duplicate")

Scalar: TypeAlias = float | int | bool | str
Summary: TypeAlias = Mapping[str, Scalar]
Table: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Key:
    """The description and units of one named quantity in a report."""

    description: str
    units: str = "1"


@dataclass(frozen=True)
class Columns:
    """Columns that a table has in CSV whatever the values are, so that appended rows line up.

    They follow the table's other columns, and are empty where a report lacks them.
    """

    usual: tuple[str, ...] = ()
    last: tuple[str, ...] = ()  # those that most reports lack, which follow even the settings
