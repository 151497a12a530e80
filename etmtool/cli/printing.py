"""Reports to standard output, one after the other, in the format that was asked for."""

import sys
from collections.abc import Sequence

import click
from click.core import ParameterSource

from etmtool.errors import UsageError
from etmtool.output.csv_table import CsvWriter, setting_columns
from etmtool.output.json_lines import write_json
from etmtool.report.report import Command, Report
from etmtool.report.tables import Scalar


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
    context = click.get_current_context()
    typed = {
        option.opts[-1].lstrip("-").replace("-", "_"): context.params[option.name or ""]
        for option in context.command.params
        if context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
    }
    return setting_columns(typed)
