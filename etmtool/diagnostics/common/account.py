"""What every report says of the dump itself: its observations and how they were chosen."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from etmtool.dumps.dump import Dump
from etmtool.report.glossary import KEYS
from etmtool.report.report import Key, Report, Scalar, Table
from etmtool.report.wording import counted_noun
from etmtool.scheme.scheme import SCHEME_NAMES
from etmtool.study.case import Case
from etmtool.study.centres import vertical_coordinate

_Arguments = ParamSpec("_Arguments")
_VERDICTS = (
    *("verdict", "share_predominant", "float32_safe", "valid", "all_valid"),
    *("suggested_length", "recommended_length", "change_length", "still_growing"),
)
_MORE_AXES = {f"x{axis}": Key(f"Euclidean coordinate {axis}", "") for axis in range(4, 65)}


def base_report(command: str, dump: Dump, analyses: int, settings: dict[str, Any]) -> Report:
    account = {"total": dump.total, "used": dump.used, "dropped": dump.dropped}
    report = Report(command, dump.file.source, dump.members, analyses, account, settings, [])
    report.keys, report.system = _MORE_AXES | KEYS, dump.file.system
    report.warn(*dump.warnings, *dump.late_warnings)
    report.notes += dump.file.notes
    report.settings |= dump.selection
    if dump.selection:
        chosen = dump.selection.items()
        report.setup.append(" ".join(f"--{n.replace('_', '-')} {text[:60]}" for n, text in chosen))
    if times := dump.times:
        span = report.settings["time_span"] = times.span()
        report.setup.append(f"observed at {span}")
    return report


def case_report(command: str, case: Case, analyses: int, settings: dict[str, Any]) -> Report:
    """Start a report with a description of the dump, the filter settings and any warnings."""
    described = case.scheme.described()
    words = case.scheme.in_words(str(case.field) if case.field else None)
    if case.field:
        described |= {"inflation": case.field.mean, "inflation_field": True}
    if case.dump.has("r_factor") and "r_factor" not in case.declared.by_option:
        described["r_factor_field"], words = True, f"{words}; an R factor for each observation"
    report = base_report(command, case.dump, analyses, described | settings)
    report.stated = stated_settings(case)
    report.warn(*case.warnings)
    report.notes += notes_on_levels(case)
    report.setup.insert(0, words)
    return report


def stated_settings(case: Case) -> dict[str, Scalar]:
    """Return the filter's settings that the dump's own attributes state."""
    names = [name for name in SCHEME_NAMES if name in case.declared.by_attribute]
    return {name: case.declared.scheme.value_of(name) for name in names}


def no_verdict_without_observations(
    command: Callable[_Arguments, Report],
) -> Callable[_Arguments, Report]:
    """Decorate a command to withhold its verdicts when no observation is usable.

    The report's verdicts become NaN, and its findings say that there is nothing to judge. Its other
    numbers are kept; they describe an analysis that changes nothing.
    """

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
    if dump.has("obs_id"):
        ids = dump.values("obs_id")
        table["id"] = ids.astype(np.int64) if ids.dtype != object and (ids % 1 == 0).all() else ids
    table |= dump.positions.columns()
    table |= {"error_std": dump.error_std, "spread": dump.background.spreads()}
    return table if dump.innovations is None else table | {"innovation": dump.innovations}


def notes_on_levels(case: Case) -> list[str]:
    """Say if some observations' levels were converted for the vertical taper."""
    if (vertical := vertical_coordinate(case.scheme.localization())) is None:
        return []
    given = case.dump.positions
    before, after = (
        np.isfinite(each.columns().get(vertical, np.nan)).sum()
        for each in (given, given.converted_to(vertical))
    )
    if not (count := after - before):
        return []
    return [f"The standard atmosphere gave a {vertical} to {counted_noun(count, 'observation')}."]
