"""One table of one or more reports as CSV, under a single header."""

import csv
import io
import os
import shlex
from collections.abc import Mapping
from math import isnan
from typing import Any, BinaryIO, TextIO

import numpy as np

from etmtool.errors import InputError
from etmtool.output.tables import length_of, named_table, rows_of
from etmtool.output.text import spreadsheet_safe
from etmtool.report.report import Report
from etmtool.report.tables import LONG_TABLES, Scalar, Table

_CHANGE_NO_FIGURE = (
    *("dumps", "merge", "strict", "pool", "by", "rank", "worst", "dump_cycles", "lead"),
    *("format", "table", "no_header", "fail_if", "verbose", "quiet", "workers", "scheduler"),
    *("output", "plot", "html", "force", "save_matrices", "detrimental"),
    *("tables", "arrays", "after"),  # which only Python has
)
_COLUMNS = {name: f"selected_{name}" for name in ("members", "time")}  # as those are keys too
_COLUMNS |= {"points": "point", "levels": "level"}  # as the command line names Python's lists
_TYPED_WITH_COMMAS = ("members", "exclude_obs", "qc_good", "values", "alphas", "region", "variant")


def setting_columns(options: Mapping[str, Any]) -> dict[str, Scalar]:
    """Return those of the given options that can change the figures, as they would be typed.

    >>> setting_columns({"points": [(45, 15), (0, 5)], "members": [1, 3], "workers": 2})
    {'point': '45,15 0,5', 'selected_members': '1,3'}
    """
    return {
        _COLUMNS.get(name, name): _as_typed(name, value)
        for name, value in options.items()
        if name not in _CHANGE_NO_FIGURE and value is not None
    }


def _as_typed(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, list | tuple | range | np.ndarray):
        return value
    words = [
        each if isinstance(each, str) else ",".join(map(str, np.ravel(each))) for each in value
    ]
    return ",".join(words) if name in _TYPED_WITH_COMMAS else shlex.join(words)


class CsvWriter:
    """Writes the table named `table` from each of several reports into one CSV stream.

    Small tables are held until `close`, so that the header has every report's columns. Long tables
    are written at once, under the columns of the first report. A summary ends with the settings
    that are `given` as options, and those that its dump states. A cycle's rows end with its `time`.
    """

    def __init__(
        self,
        stream: TextIO,
        table: str,
        with_header: bool = True,
        given: Mapping[str, Scalar] | None = None,
    ) -> None:
        self._given = given or {}
        self._writer = csv.writer(stream, lineterminator="\n")
        self._table, self._with_header = table, with_header
        self._columns: list[str] = []
        self._waiting: list[tuple[str, Table]] = []

    def add(self, report: Report) -> None:
        table = named_table(report, self._table)
        if self._table == "summary":
            for name, value in {**self._given, **report.stated}.items():
                table.setdefault(name, np.array([value], dtype=object))
        if report.time is not None:  # last, so that it shifts no column that came before it
            table.setdefault(
                "time", np.broadcast_to(np.array(report.time, object), length_of(table))
            )
        if self._table not in LONG_TABLES:
            self._waiting.append((report.source, table))
            return
        self._start(list(table))
        if extra := [name for name in table if name not in self._columns]:
            raise InputError(
                f"its {self._table} table has the column {extra[0]}, which the CSV header lacks; "
                "give this dump first or alone, or use --format json"
            )
        self._write(report.source, table)

    def close(self) -> None:
        names = list(dict.fromkeys(name for _, table in self._waiting for name in table))
        if all(list(table)[-1:] == ["time"] for _, table in self._waiting):
            names.sort(key=lambda name: name == "time")  # also after those of a later report
        self._start(names)
        for source, table in self._waiting:
            self._write(source, table)

    def _start(self, columns: list[str]) -> None:
        if columns and not self._columns:
            self._columns = columns
            if self._with_header:
                self._writer.writerow(["source", *map(spreadsheet_safe, columns)])

    def _write(self, source: str, table: Table) -> None:
        places = [list(table).index(name) if name in table else None for name in self._columns]
        first = spreadsheet_safe(source)
        for row in rows_of(table):
            self._writer.writerow([first, *("" if i is None else _cell(row[i]) for i in places)])


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if isnan(value) else repr(float(value))
    if isinstance(value, bool):
        return str(value).lower()
    return spreadsheet_safe(value) if isinstance(value, str) else value


def write_detrimental(report: Report, target: BinaryIO) -> None:
    """Write the report's table of the observations that most harm the forecast, as CSV.

    The option --exclude-obs reads such a file.
    """
    text = io.StringIO()
    writer = CsvWriter(text, "detrimental")
    writer.add(report)
    writer.close()
    target.write(text.getvalue().encode())
