"""What every command returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from etmtool.arrays import Array, Floats

SCHEMA = 1
LONG_TABLES = ("analyses", "observations")
DROP_REASONS = ("qc", "missing", "bad_error", "no_location", "excluded")

Scalar: TypeAlias = float | int | bool | str
Table: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Key:
    """The meaning of a name in a summary, a table or the arrays."""

    description: str
    units: str = "1"


@dataclass(frozen=True)
class Figures:
    """Show these keys of the summary, with their spread over the analyses if they have one."""

    keys: tuple[str, ...]


@dataclass(frozen=True)
class Listing:
    """Show some columns of a table, under their headings, with a bar for the column `bars`."""

    table: str
    title: str
    headings: Mapping[str, str]
    bars: str | None = None
    most_rows: int = 14


@dataclass(frozen=True)
class Portrait:
    """Show a transform as a heat map, beside the histogram of its entries if there is one."""

    title: str
    matrix: Floats
    histogram: Mapping[int, float] | None
    estimate_bin: int | None


Panel: TypeAlias = Figures | Listing | Portrait | str


@dataclass
class Report:
    """The result of one command on one dump.

    `observations`, `settings`, `warnings`, `summary` and `distribution` are as in the JSON output,
    but hold inf and NaN where that has null. A table maps its columns' names to equally long
    arrays. `arrays` has the names of the HDF5 output, and `findings` is the answer in plain words.
    The fields from `keys` on serve the output formats and are not public.
    """

    command: str
    source: str
    members: int
    analyses: int
    observations: dict[str, Any]
    settings: dict[str, Any]
    warnings: list[str]
    summary: dict[str, Scalar] = field(default_factory=dict)
    distribution: dict[str, dict[str, float]] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict, repr=False)
    arrays: dict[str, Array] = field(default_factory=dict, repr=False)

    keys: Mapping[str, Key] = field(default_factory=dict, repr=False)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    setup: list[str] = field(default_factory=list, repr=False)  # the settings in words
    panels: list[Panel] = field(default_factory=list, repr=False)

    def key(self, name: str) -> Key:
        """The meaning of a name, also behind a prefix as in `symmetric/Xa`."""
        return self.keys[name.rpartition("/")[2]]
