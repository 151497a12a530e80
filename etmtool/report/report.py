"""What every command returns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from etmtool.arrays import Array, Floats

SCHEMA = 1
LONG_TABLES = ("analyses", "observations", "route_errors", "shares", "history")
GROUPED_TABLES = ("types", "levels", "latitudes", "times")
MATRIX_DIMENSIONS = ("analysis", "member", "new_member")
DROP_REASONS = ("qc", "missing", "bad_error", "no_location", "excluded", "duplicate")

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
    brief: int = 5  # the first so many are the ones that a short summary needs
    is_detail: bool = False  # shown only if there is room, or with -v


@dataclass(frozen=True)
class Listing:
    """Show some columns of a table, under their headings, with a bar for the column `bars`."""

    table: str
    title: str
    headings: Mapping[str, str]
    bars: str | None = None
    most_rows: int = 14
    decimals: int | None = None  # round to these, so that rounding noise shows as 0
    is_detail: bool = False
    importance: Array | None = None  # of each row, if some must go; by default the size of `bars`


@dataclass(frozen=True)
class Portrait:
    """Show a transform as a heat map, beside the histogram of its entries if there is one."""

    title: str
    matrix: Floats
    histogram: Mapping[int, float] | None
    estimate: float | None  # σ/√k on the histogram's scale


@dataclass(frozen=True)
class Command:
    """Show words for a shell, broken into lines that can be pasted together."""

    lead: str
    words: str


@dataclass(frozen=True)
class NextStep:
    """The command worth running next. The command line adds the dump, and how it was read."""

    purpose: str  # completes "Next, to ..."
    command: str
    options: str = ""
    scheme: str | None = None  # the options that describe the filter, if not those given
    cycles: str | None = None  # the options that choose the cycles, if not those given


Panel: TypeAlias = Figures | Listing | Portrait | Command | str


@dataclass
class Report:
    """The result of one command on one dump.

    `observations`, `settings`, `warnings`, `summary` and `distribution` are as in the JSON output,
    but hold inf and NaN where that has null. A table maps its columns' names to equally long
    arrays. `arrays` has the names of the HDF5 output, `findings` is the answer in plain words,
    and `notes` says what was left out and how to read the rest.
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
    notes: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict, repr=False)
    arrays: dict[str, Array] = field(default_factory=dict, repr=False)

    keys: dict[str, Key] = field(default_factory=dict, repr=False)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    # For gates: each variant's own part of the summary, as it would be with that variant alone.
    by_variant: dict[str, dict[str, Scalar]] = field(default_factory=dict, repr=False)
    setup: list[str] = field(default_factory=list, repr=False)  # the settings in words
    failure: str | None = field(default=None, repr=False)  # why it is only a partial answer
    exhibits: dict[str, Any] = field(default_factory=dict, repr=False)  # for the figure
    panels: list[Panel] = field(default_factory=list, repr=False)
    layout: str = field(default="", repr=False)  # the format of the dump
    next_step: NextStep | None = field(default=None, repr=False)

    def key(self, name: str) -> Key:
        """The meaning of a name, also behind a variant's as in `gain/Xa` or `gain.valid`."""
        return self.keys.get(name) or self.keys[re.split(r"[/.]", name)[-1]]

    def warn(self, *messages: str) -> None:
        self.warnings += [new for new in dict.fromkeys(messages) if new not in self.warnings]

    def add_array(
        self, name: str, values: Array, dimensions: tuple[str, ...], units: str | None = None
    ) -> None:
        """`units` declares an array that the dump named, such as a coordinate."""
        self.arrays[name], self.dimensions[name] = values, dimensions
        if units is not None:
            self.keys[name] = Key(self.keys[name].description if name in self.keys else name, units)
