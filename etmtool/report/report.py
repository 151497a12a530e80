"""What every command returns."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, TypeAlias

from etmtool.arrays import Array, Floats
from etmtool.notices import Notice
from etmtool.report.layouts import Axis, Layout
from etmtool.report.origin import Origin
from etmtool.report.severity import Severity
from etmtool.report.tables import Columns, Key, Scalar, Table

SCHEMA = 1


class Need(Enum):
    """A panel's priority when the screen is too short for all of them. With -v, all are shown."""

    ASKED = auto()  # an option asked for it, so it is whole, past the screen's end if need be
    ALWAYS = auto()  # with its fewest rows at least
    USUALLY = auto()
    IF_ROOM = auto()  # once the usual ones have their rows
    IF_VERBOSE = auto()


@dataclass(frozen=True)
class Figures:
    """A panel of output that shows the values named by `keys` from a report's summary.

    A value that varies between the local analyses is shown with its distribution over them.
    """

    keys: tuple[str, ...]
    brief: int = 5  # the first so many are the ones that a short summary needs
    need: Need = Need.USUALLY
    fewest_rows: int = 3

    @classmethod
    def led_by(cls, always: Sequence[str], others: Sequence[str], brief: int = 0) -> "Figures":
        """Return a panel of summary values, in which those named in `always` are never cut.

        Those named in `others` follow. On a short screen the first `brief` of these take priority
        over the optional rows of all panels.
        """
        return cls((*always, *others), len(always) + brief, Need.ALWAYS, len(always))


@dataclass(frozen=True)
class Listing:
    """A panel of output that shows the report's table named `table`.

    `headings` maps the columns to show to their headings. `bars` names a column to draw as bars
    too.
    """

    table: str
    title: str
    headings: Mapping[str, str]
    bars: str | None = None
    most_rows: int = 14
    decimals: int | None = None  # round to these, so that rounding noise shows as 0
    need: Need = Need.USUALLY
    fewest_rows: int = 3  # that are worth the table's room
    importance: Array | None = None  # of each row, if some must go; by default the size of `bars`


@dataclass(frozen=True)
class Portrait:
    """A panel of output that shows an ensemble transform matrix as a heat map.

    A `histogram` of its entries, unless None, is drawn beside it.
    """

    title: str
    matrix: Floats
    histogram: Mapping[int, float] | None
    estimate: float | None  # σ/√k on the histogram's scale
    need: Need = Need.USUALLY


@dataclass(frozen=True)
class Command:
    """A panel of output that shows the shell command `words`, after the introduction `lead`.

    A long command is broken into lines that can be pasted together.
    """

    lead: str
    words: str


@dataclass(frozen=True)
class NextStep:
    """An etmtool command to suggest that the user runs next.

    The input files and the options for reading them are added when it is printed.
    """

    purpose: str  # completes "Next, to ..."
    command: str
    options: str = ""
    scheme: str | None = None  # the options that describe the filter, if not those given
    cycles: str | None = None  # the options that choose the cycles, if not those given
    dump: str | None = None  # the one dump of a run to look at
    maps: Mapping[str, str] = field(default_factory=dict)  # to add to --map, or to change in it


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one test of a filter's health by the command `checkup`."""

    name: str
    question: str
    severity: Severity
    finding: str
    step: NextStep  # which shows more
    parts: Sequence["Report"] = ()  # on which the answer rests
    advice: str = ""  # what to change, if the finding does not say
    remarks: Sequence[str] = ()  # that a page has room for

    @property
    def status(self) -> str:
        return self.severity.status


@dataclass(frozen=True)
class Checklist:
    """A panel of output that lists each check's severity and finding, with the faults first."""


Panel: TypeAlias = Figures | Listing | Portrait | Command | Checklist | str


@dataclass
class Report:
    """The result of one command on one dump.

    Attributes
    ----------
    command, source : str
        What was run, and on which dump.
    members, analyses : int
        The size of the ensemble, and how many analyses were made.
    observations : dict
        The counts `total`, `used`, and `dropped` by reason.
    settings : dict
        The filter's settings and the options that were in force.
    findings, notes, warnings : list of str
        The answer in words; what was left out; and what may be wrong. None of them is printed.
    summary, distribution : dict
        Each figure, as a median if analyses differ in it; and then its quantiles and mean.
        Where JSON has null, these hold inf or NaN.
    tables : dict
        For each name, equally long arrays by their column's name.
    arrays : dict
        The arrays of the HDF5 output, such as "symmetric/Xa".

    `save` writes it to a file. The other fields and methods are not public.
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
    columns: dict[str, Columns] = field(default_factory=dict, repr=False)  # by table
    stated: dict[str, Scalar] = field(default_factory=dict, repr=False)  # by the dump's attributes
    time: str | None = field(default=None, repr=False)  # of its one cycle; empty if unknown
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    axes: dict[str, Axis] = field(default_factory=dict, repr=False)  # of the state's arrays
    layouts: Sequence[Layout] = field(default=(), repr=False)  # of the table `analyses`
    # For gates: each variant's own part of the summary, as it would be with that variant alone.
    by_variant: dict[str, dict[str, Scalar]] = field(default_factory=dict, repr=False)
    setup: list[str] = field(default_factory=list, repr=False)  # the settings in words
    scales: dict[str, str] = field(default_factory=dict, repr=False)  # to read a figure against
    note_needs: dict[str, Need] = field(default_factory=dict, repr=False)  # if not IF_ROOM
    # Warnings that the summary states as well, so that they need not be said beside it.
    restated: list[str] = field(default_factory=list, repr=False)
    failure: str | None = field(default=None, repr=False)  # why it is only a partial answer
    plot_data: dict[str, Any] = field(default_factory=dict, repr=False)  # for the figure
    panels: list[Panel] = field(default_factory=list, repr=False)
    match_line: str | None = field(default=None, repr=False)  # how well the scheme fits the filter
    numbers: Any = field(default=None, repr=False)  # what pooling needs of its diagnostic, frozen
    notices: list[Notice] = field(default_factory=list, repr=False)  # the warnings, with kinds
    next_step: NextStep | None = field(default=None, repr=False)
    checks: list[CheckResult] = field(default_factory=list, repr=False)
    origin: Origin = field(default=Origin(), repr=False, compare=False)

    def save(self, path: str | os.PathLike[str], *, tables: Sequence[str] = ()) -> None:
        """Write the report as the command line would, in the format that the ending names.

        Parameters
        ----------
        path
            It ends in .h5 or .nc, .json, .csv, .png, .svg, .pdf or .html. An existing file is
            replaced once the new one is complete, unless the report was made from it.
        tables
            As `--table`: the long tables to add to JSON, or the one that CSV holds instead of the
            summary.

        Notes
        -----
        Most figures and pages show more than a report holds, unless it was made with `plot=True`.
        Without that, its files are analysed once more.
        """
        from etmtool.output.saving import save

        save(self, Path(path).expanduser(), tables)

    def _repr_html_(self) -> str:
        from etmtool.output.notebook import html_of

        return html_of(self)

    def key(self, name: str) -> Key:
        """Return the description and units of the quantity `name` in this report.

        If the whole name is unknown, only its last part is looked up, as `valid` in `gain.valid`.
        """
        return self.keys.get(name) or self.keys[re.split(r"[/.]", name)[-1]]

    def expect(self, table: str, *usual: str, last: Sequence[str] = ()) -> None:
        """Add to the columns that `table` has in CSV, even where odd values leave them out."""
        known = self.columns.get(table, Columns())
        self.columns[table] = Columns((*known.usual, *usual), (*known.last, *last))

    def expect_all(self, columns: Mapping[str, Columns]) -> None:
        for table, each in columns.items():
            self.expect(table, *each.usual, last=each.last)

    def warn(self, *notices: Notice) -> None:
        for notice in notices:
            if notice not in self.warnings:
                self.notices.append(notice)
                self.warnings.append(str(notice))

    def caution(self, *caveats: str) -> None:
        """Add caveats that could overturn the report's findings, as notes that are always shown."""
        for caveat in caveats:
            self.add_note(caveat, Need.ALWAYS)

    def add_note(self, note: str, need: Need) -> None:
        if note not in self.notes:
            self.notes.append(note)
        self.note_needs[note] = need

    def add_array(self, name: str, values: Array, dimensions: tuple[str, ...]) -> None:
        """Add an array for the HDF5 output, with the names of its `dimensions`."""
        self.arrays[name], self.dimensions[name] = values, dimensions


def caveats_of(report: Report) -> list[str]:
    """Return the report's notes that may reverse a finding, and so must be shown beside it."""
    return [note for note in report.notes if report.note_needs.get(note) is Need.ALWAYS]


def for_pooling(report: Report) -> Report:
    """Return the report without its tables, arrays and pictures, so that many fit in memory."""
    return replace(report, tables={}, arrays={}, plot_data={}, panels=[], layouts=())
