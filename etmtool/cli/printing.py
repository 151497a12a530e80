"""Reports to standard output, one after the other, in the format that was asked for."""

import shlex
import sys
from collections.abc import Sequence

import click
from click.core import ParameterSource

from etmtool.errors import UsageError
from etmtool.output.csv_table import CsvWriter
from etmtool.output.json_lines import write_json
from etmtool.report.report import Command, Report
from etmtool.report.tables import Scalar

_CHANGE_NO_FIGURE = (
    *("dumps", "merge", "strict", "pool", "by", "rank", "worst", "dump-cycles", "lead"),
    *("format", "table", "no-header", "fail-if", "verbose", "quiet", "workers", "scheduler"),
    *("output", "plot", "html", "force", "save-matrices", "detrimental"),
)
_COLUMNS = {name: f"selected_{name}" for name in ("members", "time")}  # as those are keys too


class Printer:
    def __init__(
        self, format: str, tables: Sequence[str], *, verbose: bool, with_header: bool
    ) -> None:
        self._verbose = verbose
        if format != "csv" and not with_header:
            raise UsageError("--no-header needs --format csv")
        if format == "csv" and len(tables) > 1:
            raise UsageError("CSV holds one table; give --table once, or use --format json")
        self.tables, self._format, self._printed = tables, format, False
        table = tables[0] if tables else "summary"
        self._csv = CsvWriter(sys.stdout, table, with_header, _typed_settings())

    @property
    def prints_summaries(self) -> bool:
        return self._format == "table"

    def add(self, report: Report, next_command: Command | None, lines_used: int) -> None:
        """Print a report. `lines_used` counts the screen lines that warnings have already taken."""
        if self._format == "csv":
            self._csv.add(report)
        elif self._format == "json":
            write_json(report, sys.stdout, self.tables)
        else:
            from etmtool.output.terminal import write_summary  # Rich is slow to import

            sys.stdout.write("\n" if self._printed else "")
            write_summary(
                report,
                sys.stdout,
                self.tables,
                verbose=self._verbose,
                next_command=next_command,
                lines_used=lines_used,
            )
        sys.stdout.flush()
        self._printed = True

    def close(self) -> None:
        self._csv.close()


def _typed_settings() -> dict[str, Scalar]:
    """Return the value of each typed option that can change the figures, by the option's name."""
    context, settings = click.get_current_context(), {}
    for option in context.command.params:
        name, value = option.opts[-1].lstrip("-"), context.params[option.name or ""]
        is_typed = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if is_typed and name not in _CHANGE_NO_FIGURE:
            is_list = isinstance(value, tuple)
            settings[_COLUMNS.get(name, name.replace("-", "_"))] = (
                shlex.join(value) if is_list else value
            )
    return settings
