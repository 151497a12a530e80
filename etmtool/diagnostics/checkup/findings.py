"""The report of `checkup`."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.diagnostics.checkup.checks import (
    ATTENTION,
    LOCALIZATION,
    SIZE,
    SKIPPED,
    checks_of,
    why_not_the_filter,
)
from etmtool.diagnostics.checkup.examination import Examination
from etmtool.notices import Kind
from etmtool.report.report import Check, Checklist, Columns, Report, Scalar
from etmtool.report.statistics import table_of
from etmtool.report.wording import number

# Each key of the summary, and the report that it comes from.
_SOURCES = {
    **dict.fromkeys(("filter_match", "filter_misfit"), "dfs"),
    **dict.fromkeys(("fit", "fit_type", "consistency_weighted"), "innovations"),
    **dict.fromkeys(("dfs", "dfs_lower", "dfs_upper", "members_needed"), "dfs"),
    **dict.fromkeys(("dpp_ratio", "distance_identity", "cond_analysis"), "dpp-report"),
    **dict.fromkeys(("filter_dpp_ratio", "filter_distance_identity"), "dpp-report"),
    "float32_safe": "conditioning",
    "recommended_length": "localization",
    "recommended_vertical_length": "vertical",
}
_ADVICE = {
    SIZE: ("members_needed",),
    LOCALIZATION: ("recommended_length", "recommended_vertical_length"),
}
_TABLES = {"types": ("innovations", "types")}
_TABLES |= {"sweep": ("localization", "sweep"), "vertical_sweep": ("vertical", "sweep")}
_OF_THE_SAMPLE = ("at", "engine", "sample", "sampled_from", "seed")


def word(examined: Examination, checks: Sequence[Check] = ()) -> Report:
    """Write the checkup's report from the results of its diagnostics.

    For a run of cycles, pass `checks` that already say what changed between the cycles.
    """
    account, parts = examined.account, examined.parts
    report = replace(
        account, summary={}, tables={}, columns={}, panels=[Checklist()], numbers=examined
    )
    report.checks = list(checks or checks_of(examined))
    report.warnings, report.warning_kinds, report.exhibits = [], {}, {}
    report.notes, report.distribution = list(account.notes), {}
    _summarize(report, examined)
    _gather_warnings(report, examined)
    if dfs := parts.get("dfs"):
        report.analyses = dfs.analyses
        sampling = {key: dfs.settings[key] for key in _OF_THE_SAMPLE if key in dfs.settings}
        report.settings = account.settings | sampling
    # The filter's check says the settings that it confirms, and local matrices show no taper.
    is_said = examined.found.fits or report.settings.get("at") == "matrices"
    report.setup = [] if is_said else account.setup[:1]
    if "sample" in report.settings:
        report.setup.append(f"a seeded sample of {report.settings['sample']:,} analyses")
    report.panels += [check.advice for check in report.checks if check.advice]
    report.tables["checks"] = table_of([_row(report, check) for check in report.checks])
    for name, (part, table) in _TABLES.items():
        if part in parts:
            report.tables[name] = parts[part].tables[table]
            report.columns[name] = parts[part].columns.get(table, Columns())
    report.findings = [_headline(report.checks), *_four_figures(report, examined)]
    if first := next((check for check in report.checks if check.status is ATTENTION), None):
        report.next_step = replace(first.step, purpose=f"see more on the {first.name}")
    return report


def _summarize(report: Report, examined: Examination) -> None:
    report.summary["options"] = examined.options
    for key, name in _SOURCES.items():
        part, own_key = examined.parts.get(name), key.replace("_vertical", "")
        report.summary[key] = part.summary.get(own_key, np.nan) if part else np.nan
        if part and own_key in part.distribution:
            report.distribution[key] = part.distribution[own_key]
    for check in report.checks:
        for key in _ADVICE.get(check.name, ()) if check.status is SKIPPED else ():
            report.summary[key] = np.nan
            report.distribution.pop(key, None)
    report.summary["attention"] = sum(check.status is ATTENTION for check in report.checks)


def _gather_warnings(report: Report, examined: Examination) -> None:
    """Copy to the checkup's report one warning of each kind from the diagnostics behind it.

    They come from the input, the DFS report, and the reports on which the checks rest. Those that
    only repeat a check's finding are also listed in `report.restated`.
    """
    parts = [examined.account, *(part for check in report.checks for part in check.parts)]
    parts += [examined.parts["dfs"]] if "dfs" in examined.parts else []
    seen: set[str] = set()
    for part in parts:
        for warning in part.warnings:
            kind = part.warning_kinds.get(warning, warning)
            if kind not in seen:
                seen.add(kind)
                report.warnings.append(warning)
                report.warning_kinds[warning] = kind
    findings = {check.finding.casefold().rstrip(".") for check in report.checks}
    report.restated = [
        warning
        for warning in report.warnings
        if warning.casefold() in findings
        or report.warning_kinds[warning] == (Kind.MISMATCH, "filter")
    ]


def _row(report: Report, check: Check) -> dict[str, Scalar]:
    """Return a row of the table `checks`: a check's name, status, finding and follow-up command.

    The command is an etmtool command line that shows the check's details. It omits the options that
    say how to read the dump.
    """
    step, dump = check.step, "DUMP..." if report.settings.get("pooled") else report.source
    scheme = report.summary["options"] if step.scheme is None else step.scheme
    scheme = "" if step.command in ("inspect", "audit") else scheme
    words = ["etmtool", step.command, shlex.quote(dump), str(scheme), step.options]
    row: dict[str, Scalar] = {"check": check.name, "status": check.status.value}
    return row | {"finding": check.finding, "command": " ".join(filter(None, words))}


def _headline(checks: Sequence[Check]) -> str:
    needy = sum(check.status is ATTENTION for check in checks)
    skipped = sum(check.status is SKIPPED for check in checks)
    if needy:
        return f"{needy} of {len(checks)} checks {'needs' if needy == 1 else 'need'} attention."
    if skipped:
        return f"Nothing needs attention, but {skipped} of {len(checks)} checks could not run."
    return "Nothing needs attention."


def _four_figures(report: Report, examined: Examination) -> list[str]:
    if not {"dfs", "dpp-report"} <= examined.parts.keys():
        return []
    summary = report.summary
    figures = {
        key: number(float(summary[key])) for key in _SOURCES if isinstance(summary[key], float)
    }
    is_own = summary["filter_dpp_ratio"] == summary["dpp_ratio"]
    if report.analyses == 1:
        subject = "T" if is_own else "The symmetric T"
    else:
        subject = "The median T" if is_own else "The median symmetric T"
    if why_not_the_filter(examined):
        subject += ", which may not be your filter's,"
    return [
        f"{subject} has a distance of {figures['distance_identity']} from I and a diagonal ratio "
        f"of {figures['dpp_ratio']}. DFS is {figures['dfs']}, between {figures['dfs_lower']} and "
        f"{figures['dfs_upper']}, and the condition number is {figures['cond_analysis']}."
    ]
