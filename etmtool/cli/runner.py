"""Make a report for each dump and deliver it, going on after a dump that fails."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from etmtool.cli.process import complain, say
from etmtool.cli.progress_bar import progress_bar
from etmtool.errors import UsageError
from etmtool.output.csv_table import CsvWriter
from etmtool.output.files import check_target, whole_file
from etmtool.output.hdf5 import write_hdf5
from etmtool.output.json_lines import write_json
from etmtool.output.tables import named_table
from etmtool.output.terminal import write_summary
from etmtool.reports.report import Report


def run(
    make: Callable[..., Report],
    *,
    dumps: Sequence[str],
    format: str,
    tables: Sequence[str],
    output: Path | None,
    force: bool,
    quiet: bool,
    **options: Any,
) -> int:
    """Returns the exit status."""
    if format == "csv" and len(tables) > 1:
        raise UsageError("CSV holds one table; give --table once, or use --format json")
    targets = _targets(output, dumps, force)
    csv = CsvWriter(sys.stdout, tables[0] if tables else "summary")
    status, printed = 0, False
    for dump, target in zip(dumps, targets, strict=True):
        try:
            with progress_bar(quiet=quiet):
                report = make(dump, tables=tables, arrays=target is not None, **options)
                for name in tables:
                    named_table(report, name)
                if target:
                    with whole_file(target) as file:
                        write_hdf5(report, file)
        except Exception as error:
            status = max(status, complain(error, dump))
            continue
        for warning in report.warnings:
            say("warning", warning, dump)
        if format == "csv":
            csv.add(report)
        elif format == "json":
            write_json(report, sys.stdout, tables)
        else:
            sys.stdout.write("\n" if printed else "")
            write_summary(report, sys.stdout, tables)
        sys.stdout.flush()
        printed = True
    csv.close()
    return status


def _targets(pattern: Path | None, dumps: Sequence[str], force: bool) -> Sequence[Path | None]:
    if pattern is None:
        return [None] * len(dumps)
    targets = [Path(str(pattern).replace("{stem}", Path(dump).stem)) for dump in dumps]
    if len(set(targets)) < len(targets):
        raise UsageError(
            f"several dumps would be written to {pattern}; each needs its own {{stem}}"
        )
    for target in targets:
        check_target(target, force=force, inputs=dumps)
    return targets
