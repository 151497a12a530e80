"""Each check's verdict in words, with the reports and the command that show more of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from etmtool.checks import CHECKS, filter
from etmtool.checks.examination import SWEEPS, Examination
from etmtool.checks.prerequisites import Lack, words_for_lack
from etmtool.checks.verdict import Check, Severity, Verdict
from etmtool.diagnostics.audit import findings as audit
from etmtool.diagnostics.checkup.changes import Change, What
from etmtool.diagnostics.checkup.numbers import CheckupNumbers, Run
from etmtool.diagnostics.checkup.pooling import Alarm
from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.conditioning import findings as conditioning
from etmtool.diagnostics.dfs import findings as dfs
from etmtool.diagnostics.dpp_report import findings as dpp
from etmtool.diagnostics.innovations import findings as innovations
from etmtool.diagnostics.inspect import BY_TYPE
from etmtool.diagnostics.sweep import findings as sweep
from etmtool.report.report import CheckResult, Listing, NextStep, Report
from etmtool.report.wording import counted_noun, number

_WORD: dict[str, Callable[[Any], Report]] = {
    **dict.fromkeys(SWEEPS, sweep.word),
    "innovations": innovations.word,
    "dfs": dfs.word,
    "dpp-report": dpp.word,
    "conditioning": conditioning.word,
}
_POOLING = ("innovations", "dfs", "sweep")
_OF_ONE_DUMP = ("inspect", "audit")  # commands that take no settings, and cannot pool
_OF_A_RUN = Listing(
    "types", "Observations of all cycles", {"type": "type", "n_obs_total": "total", "n_obs": "used"}
)
_CHANGING = {
    What.CONSISTENCY: "the consistency",
    What.COUNT: "the count of observations",
    What.DFS: "DFS",
}


def reports_of(examined: Examination) -> dict[str, Report]:
    """Return the report of each diagnostic, by its command or by what a sweep varies."""
    of_input = start_report("inspect", examined.account)
    of_input.tables["types"] = examined.types
    of_input.panels = [_OF_A_RUN if examined.account.cycles else BY_TYPE]
    reports = {"inspect": of_input}
    if examined.search.audit:
        reports["audit"] = audit.word(examined.search.audit)
    return reports | {name: _WORD[name](numbers) for name, numbers in examined.parts.items()}


def results_of(numbers: CheckupNumbers, reports: Mapping[str, Report]) -> list[CheckResult]:
    results = []
    for check in CHECKS:
        result = _result(check, numbers.verdicts[check.name], numbers.examined, reports)
        if numbers.run:
            if check.command == "audit":
                result = replace(result, step=replace(result.step, dump=numbers.run.audited))
            for alarm in reversed(numbers.alarms.get(check.name, ())):
                result = _alarmed(result, alarm, numbers.run)
        results.append(result)
    return results


def change_in_words(change: Change, run: Run) -> str:
    if change.examined:
        finding = filter.words(filter.judge(change.examined), change.examined).finding
        clause = f"as in {change.after:,} of {change.before:,} cycles: {finding.rstrip('.')}"
    elif change.what is What.MEMBERS:
        clause = f"the members go from {change.before} to {change.after}"
    elif change.what is What.NO_OBSERVATIONS:
        clause = "no observation is usable"
    else:
        subject = _CHANGING[change.what] + (f" of {change.type}" if change.type else "")
        clause = f"{subject} goes from {number(change.before)} to {number(change.after)}"
    # The names of cycles differ at their ends.
    source = run.cycles["dump"][change.cycle]
    short = source if len(source) <= 40 else f"...{source[-37:]}"
    return f"In cycle {change.cycle + 1} ({short}), {clause}."


def _result(
    check: Check, verdict: Verdict, examined: Examination, reports: Mapping[str, Report]
) -> CheckResult:
    if isinstance(verdict.reason, Lack):
        words = words_for_lack(verdict.reason, verdict)
    else:
        words = check.words(verdict, examined)
    shown = [name for name in words.parts or [check.command] if name in reports]
    if verdict.severity is Severity.SKIPPED:
        shown = []
    return CheckResult(
        check.name,
        check.question,
        verdict.severity,
        words.finding,
        _step(examined, check.command, shown),
        [reports[name] for name in shown],
        words.advice,
        words.remarks,
    )


def _step(examined: Examination, command: str, shown: Sequence[str]) -> NextStep:
    """Return the etmtool `command` to suggest for the details of a check, with its options.

    They reproduce the first of the diagnostics `shown`, on the same sample of analyses.
    """
    if command in _OF_ONE_DUMP:
        return NextStep("see more", command)
    settings = examined.parts[shown[0]].account.settings if shown else {}
    words = [f"--over {settings.get('over', 'localization')}"] if command == "sweep" else []
    if command in ("dpp-report", "conditioning") and settings.get("at") == "obs":
        words.append("--at obs")
    if command == "innovations" and settings.get("analysis_mean") == "computed":
        settings = examined.dfs.account.settings
    if "sample" in settings and command != "conditioning":
        words.append(f"--sample {settings['sample']}")
        words += [f"--seed {settings['seed']}"] if settings["seed"] else []
    if command in _POOLING and examined.account.cycles:
        words.append("--pool")
    scheme = examined.options if examined.search.settings else None
    return NextStep("see more", command, " ".join(words), scheme)


def _alarmed(result: CheckResult, alarm: Verdict, run: Run) -> CheckResult:
    """Return the result under an alarm. A finding that needed attention becomes a remark."""
    if alarm.reason is Alarm.UNREAD:
        dump, *others = alarm.values["dumps"]
        cycles = counted_noun(1 + len(others), "cycle")
        finding = f"{cycles} could not be read, {'first' if others else 'namely'} {dump}."
    else:
        change = alarm.values["change"]
        dump = run.cycles["dump"][change.cycle]
        finding = change_in_words(change, run)
    step, remarks = result.step, list(result.remarks)
    if step.command in _OF_ONE_DUMP:
        step = replace(step, dump=dump)
    if result.severity.needs_attention:
        remarks.insert(0, f"{result.finding} {result.advice}".strip())
    return replace(
        result, severity=alarm.severity, finding=finding, step=step, advice="", remarks=remarks
    )
