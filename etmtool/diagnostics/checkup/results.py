"""Each check's verdict in words, with the reports and the command that show more of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from etmtool.checks import CHECKS
from etmtool.checks.examination import SWEEPS, Examination
from etmtool.checks.prerequisites import Lack, words_for_lack
from etmtool.checks.verdict import Check, Verdict
from etmtool.diagnostics.audit import findings as audit
from etmtool.diagnostics.checkup.changes import Change
from etmtool.diagnostics.checkup.numbers import Alarm, CheckupNumbers, Event, Run
from etmtool.diagnostics.checkup.sentences import clause, findings
from etmtool.diagnostics.checkup.usual import Figure
from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.common.next_steps import POOLING
from etmtool.diagnostics.conditioning import findings as conditioning
from etmtool.diagnostics.dfs import findings as dfs
from etmtool.diagnostics.dpp_report import findings as dpp
from etmtool.diagnostics.innovations import findings as innovations
from etmtool.diagnostics.inspect import BY_TYPE
from etmtool.diagnostics.sweep import findings as sweep
from etmtool.report.report import CheckResult, Listing, NextStep, Report
from etmtool.report.severity import Severity
from etmtool.report.wording import counted_noun

_WORD: dict[str, Callable[[Any], Report]] = {
    **dict.fromkeys(SWEEPS, sweep.word),
    "innovations": innovations.word,
    "dfs": dfs.word,
    "dpp-report": dpp.word,
    "conditioning": conditioning.word,
}
_OF_ONE_DUMP = ("inspect", "audit")  # commands that take no settings, and cannot pool
_OF_A_TRANSFORM = ("dpp-report", "conditioning")  # commands that take no modulated members
_OF_A_RUN = Listing(
    "types", "Observations of all cycles", {"type": "type", "n_obs_total": "total", "n_obs": "used"}
)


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
        elif alarms := numbers.alarms.get(check.name):
            result = _changed(result, alarms[0].values["changes"])
        results.append(result)
    return results


def event_in_words(event: Event, run: Run) -> str:
    record = run.entries[event.cycle].record
    if event.change:
        text = f", {clause(event.change)}."
    elif event.cycles == 1:
        text = f": {record.faults[event.check]}"
    else:
        share = f"as in {event.cycles:,} of {len(run.entries):,} cycles"
        text = f", {share}: {record.faults[event.check]}"
    # The names of cycles differ at their ends.
    short = record.dump if len(record.dump) <= 40 else f"...{record.dump[-37:]}"
    return f"In cycle {event.cycle + 1} ({short}){text}"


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
    if command == "inspect":
        return NextStep("see more", command)
    if command == "audit":
        return NextStep("see more", command, examined.with_modulation(""))
    if examined.is_modulated and command in _OF_A_TRANSFORM:
        command = "transform"
    settings = examined.parts[shown[0]].account.settings if shown else {}
    words = [f"--over {settings.get('over', 'localization')}"] if command == "sweep" else []
    if command in _OF_A_TRANSFORM and settings.get("at") == "obs":
        words.append("--at obs")
    if command == "innovations" and settings.get("analysis_mean") == "computed":
        settings = examined.dfs.account.settings
    if "sample" in settings and command != "conditioning":
        words.append(f"--sample {settings['sample']}")
        words += [f"--seed {settings['seed']}"] if settings["seed"] else []
    if command in POOLING and examined.account.cycles:
        words.append("--pool")
    scheme = examined.options if examined.search.settings else None
    return NextStep("see more", command, examined.with_modulation(" ".join(words)), scheme)


def _alarmed(result: CheckResult, alarm: Verdict, run: Run) -> CheckResult:
    if alarm.reason is Alarm.UNREAD:
        dump, *others = alarm.values["dumps"]
        cycles = counted_noun(1 + len(others), "cycle")
        finding = f"{cycles} could not be read, {'first' if others else 'namely'} {dump}."
    else:
        event = alarm.values["event"]
        dump = run.cycles["dump"][event.cycle]
        finding = event_in_words(event, run)
    if result.step.command in _OF_ONE_DUMP:
        result = replace(result, step=replace(result.step, dump=dump))
    return _overruled(result, finding)


def _changed(result: CheckResult, changes: Sequence[Change]) -> CheckResult:
    """Return the result of a cycle that has changed, which may have a fault of its own as well."""
    if result.step.command == "audit" and result.severity is Severity.SKIPPED:
        result = replace(result, step=NextStep("see more", "inspect"))
    if result.severity is not Severity.FAULT:
        return _overruled(result, findings(changes))
    both = [findings(changes), result.finding]
    if changes[0].what == Figure.FILTER_MISFIT:  # which says less than the filter's own finding
        both.reverse()
    return replace(result, finding=" ".join(both))


def _overruled(result: CheckResult, finding: str) -> CheckResult:
    """Return the result as a fault. A finding that needed attention becomes a remark."""
    remarks = list(result.remarks)
    if result.severity.needs_attention:
        remarks.insert(0, f"{result.finding} {result.advice}".strip())
    return replace(result, severity=Severity.FAULT, finding=finding, advice="", remarks=remarks)
