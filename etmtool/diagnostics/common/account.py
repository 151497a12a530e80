"""What every report says of the dump itself: its observations and how they were chosen."""

from collections.abc import Callable
from functools import wraps
from itertools import chain
from typing import Any, ParamSpec

import numpy as np

from etmtool.dumps.dump import Dump
from etmtool.report.glossary import KEYS
from etmtool.report.report import Key, Report, Table

_Arguments = ParamSpec("_Arguments")
_VERDICTS = (
    "verdict",
    "share_predominant",
    "float32_safe",
    "valid",
    "all_valid",
    "suggested_length",
    "still_growing",
)
_MORE_AXES = {f"x{axis}": Key(f"Euclidean coordinate {axis}", "") for axis in range(4, 65)}


def base_report(command: str, dump: Dump, analyses: int, settings: dict[str, Any]) -> Report:
    account = {"total": dump.total, "used": dump.used, "dropped": dump.dropped}
    report = Report(command, dump.contents.source, dump.members, analyses, account, settings, [])
    report.warnings, report.keys = list(dump.warnings), _MORE_AXES | KEYS
    report.warn(*chain(*dump.contents.late_warnings))
    report.layout = dump.contents.layout
    report.settings |= dump.selection
    if dump.selection:
        chosen = dump.selection.items()
        report.setup.append(" ".join(f"--{n.replace('_', '-')} {text[:60]}" for n, text in chosen))
    if times := dump.times:
        span = report.settings["time_span"] = times.span()
        report.setup.append(f"observed at {span}")
    return report


def no_verdict_without_observations(
    command: Callable[_Arguments, Report],
) -> Callable[_Arguments, Report]:
    """The figures of T = I are kept, but they say nothing about a filter."""

    @wraps(command)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Report:
        report = command(*arguments, **options)
        if report.observations["used"] or report.settings.get("at") == "transforms":
            return report
        report.findings = ["No observation is usable, so there is nothing to judge: DFS is 0."]
        for summary in (report.summary, *report.by_variant.values()):
            summary |= dict.fromkeys(summary.keys() & _VERDICTS, np.nan)
        report.panels, report.notes, report.next_step = [], [], None
        return report

    return checked


def observation_table(dump: Dump) -> Table:
    table = {"index": dump.file_index, "type": dump.types.texts()}
    if ids := dump.contents.fields.get("obs_id"):
        shape = dump.contents.rows, dump.contents.owner
        if ids.is_text:
            table["id"] = ids.labels(*shape).texts()[dump.index]
        else:
            numbers = ids.vector(*shape)[dump.index]
            table["id"] = numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
    table |= dump.positions.columns()
    table |= {"error_std": dump.error_std, "spread": dump.background.spreads()}
    return table if dump.innovations is None else table | {"innovation": dump.innovations}
