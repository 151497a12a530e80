"""The report of `checkup`."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool.checks import CHECKS
from etmtool.checks.examination import Examination
from etmtool.checks.experiment import next_experiment
from etmtool.diagnostics.checkup.numbers import EXPERIMENT_KEYS, MEDIANS, CheckupNumbers, Entry, Run
from etmtool.diagnostics.checkup.results import event_in_words, reports_of, results_of
from etmtool.diagnostics.checkup.sentences import findings
from etmtool.diagnostics.checkup.timeline import timeline_of
from etmtool.diagnostics.checkup.usual import FEWEST_CYCLES
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.diagnostics.common.findings import start_report, word_match
from etmtool.diagnostics.common.sentences import dfs_finding, scales_of, the_analysis
from etmtool.diagnostics.innovations.run_sentences import (
    spin_up_finding,
    step_finding,
    votes_finding,
)
from etmtool.history.file import HistoryFile
from etmtool.history.history import History
from etmtool.history.record import Record
from etmtool.notices import Kind, Notice
from etmtool.report.report import Checklist, CheckResult, Command, Need, Report
from etmtool.report.severity import Severity
from etmtool.report.statistics import table_of
from etmtool.report.tables import Columns, Scalar, Table
from etmtool.report.timeline import Timeline
from etmtool.report.wording import counted_noun, number

# Each table that is taken from a diagnostic's report: that diagnostic, and its name there.
_TABLES = {
    "types": ("innovations", "types"),
    "sweep": ("localization", "sweep"),
    "vertical_sweep": ("vertical", "sweep"),
}
_OF_THE_SAMPLE = ("at", "engine", "sample", "sampled_from", "seed")


def word(numbers: CheckupNumbers) -> Report:
    examined = numbers.examined
    reports = reports_of(examined)
    report = start_report("checkup", examined.account)
    report.numbers = numbers.without_long_tables()
    report.checks = results_of(numbers, reports)
    _describe_the_analyses(report, examined)
    _summarize(report, numbers)
    _gather_warnings(report, reports)
    report.panels = [Checklist(), *(check.advice for check in report.checks if check.advice)]
    report.tables["checks"] = table_of([_row(check, examined) for check in report.checks])
    for name, (part, table) in _TABLES.items():
        if part in reports:
            report.tables[name] = reports[part].tables[table]
            report.columns[name] = reports[part].columns.get(table, Columns())
    report.findings = [_headline(report.checks), *_four_figures(numbers, report.scales)]
    first = min(report.checks, key=lambda check: check.severity.place)
    if first.severity.needs_attention:
        report.next_step = replace(first.step, purpose=f"see more on the {first.name}")
    if numbers.run:
        _word_run(report, numbers.run)
        _word_experiment(report, numbers)
    if numbers.entry:
        _word_entry(report, numbers.entry)
    return report


def _describe_the_analyses(report: Report, examined: Examination) -> None:
    settings = examined.dfs.account.settings if "dfs" in examined.parts else {}
    if settings:
        report.analyses = examined.dfs.account.analyses
        report.settings |= {key: settings[key] for key in _OF_THE_SAMPLE if key in settings}
    # The filter's check says the settings that it confirms, and local matrices show no taper.
    is_said = examined.search.fits or settings.get("at") == "matrices"
    report.setup = [] if is_said else list(examined.account.setup[:1])
    if examined.is_modulated:
        report.setup.append("with the dump's modulated members")
    if "sample" in settings:
        report.setup.append(f"a seeded sample of {settings['sample']:,} analyses")


def _summarize(report: Report, numbers: CheckupNumbers) -> None:
    examined = numbers.examined
    report.summary = {"options": examined.in_full(examined.options), **numbers.figures}
    counts = Counter(check.severity for check in report.checks)
    faults, advice = counts[Severity.FAULT], counts[Severity.ADVICE]
    report.summary |= {"attention": faults + advice, "faults": faults, "advice": advice}
    report.expect("summary", last=["faults", "advice", "cond_transform"])
    withheld = {
        key
        for check in CHECKS
        if numbers.verdicts[check.name].severity is Severity.SKIPPED
        for key in check.advice_keys
    }
    for name, keys in MEDIANS.items():
        if part := examined.parts.get(name):
            known = part.analyses.distribution
            report.distribution |= {k: known[k] for k in keys if k in known and k not in withheld}
            scales = scales_of(part.account, part.analyses.summary)
            report.scales |= {key: scales[key] for key in keys if key in scales}


def _gather_warnings(report: Report, reports: Mapping[str, Report]) -> None:
    """Pass on each warning of the input, of DFS, and of the diagnostics on which the checks rest.

    Those that only repeat a check's finding are also listed in `report.restated`.
    """
    parts = [part for check in report.checks for part in check.parts]
    parts += [reports["dfs"]] if "dfs" in reports else []
    seen = {notice.identity for notice in report.notices}
    for notice in (notice for part in parts for notice in part.notices):
        if notice.identity not in seen:
            seen.add(notice.identity)
            report.warn(notice)
    findings = {check.finding.casefold().rstrip(".") for check in report.checks}
    report.restated = [
        notice
        for notice in report.notices
        if notice.kind is Kind.MISMATCH or notice.casefold() in findings
    ]


def _row(check: CheckResult, examined: Examination) -> dict[str, Scalar]:
    """Return a row of the table `checks`: a check's verdict, and the command that shows more.

    The command omits the options that say how to read the dump.
    """
    step, account = check.step, examined.account
    dump = "DUMP..." if account.cycles else account.source
    scheme = "" if step.command in ("inspect", "audit") else examined.options
    words = ["etmtool", step.command, shlex.quote(dump), examined.config, scheme, step.options]
    row: dict[str, Scalar] = {"check": check.name, "status": check.status}
    row |= {"finding": check.finding, "command": " ".join(filter(None, words))}
    return row | {"severity": check.severity.value}


def _headline(checks: Sequence[CheckResult]) -> str:
    counts = Counter(check.severity for check in checks)
    faults, advice, skipped = (
        counts[each] for each in (Severity.FAULT, Severity.ADVICE, Severity.SKIPPED)
    )
    has_advice = f"{'has' if advice == 1 else 'have'} advice to try"
    if faults:
        found = f"{faults} of {len(checks)} checks {'finds' if faults == 1 else 'find'} a fault"
        return f"{found}, and {advice} {has_advice}." if advice else f"{found}."
    if advice:
        return f"No fault; {advice} of {len(checks)} checks {has_advice}."
    if skipped:
        return f"Nothing needs attention, but {skipped} of {len(checks)} checks could not run."
    return "Nothing needs attention."


def _four_figures(numbers: CheckupNumbers, scales: Mapping[str, str]) -> list[str]:
    examined = numbers.examined
    if examined.is_modulated and "dfs" in examined.parts and not examined.are_settings_refuted:
        return [dfs_finding(examined.dfs.account, examined.dfs.analyses.summary)]
    if not MEDIANS.keys() <= examined.parts.keys():
        return []
    figures = {
        key: number(float(numbers.figures[key])) for keys in MEDIANS.values() for key in keys
    }
    figures |= {key: f"{figures[key]} ({scale})" for key, scale in scales.items()}
    subject = "the symmetric T" if examined.dpp.own else "T"
    if examined.are_settings_refuted or examined.is_taper_open:
        subject += ", which may not be your filter's,"
    condition = f"T's condition number is {figures['cond_transform']}"
    if examined.dpp.account.is_spectrum_borrowed:  # so T has none, here as in `transform`
        condition = f"The condition number of I + G is {figures['cond_analysis']}"
    return [
        f"In {the_analysis(examined.dfs.account)}, {subject} has a distance from I of "
        f"{figures['distance_identity']} and a diagonal ratio of {figures['dpp_ratio']}. DFS is "
        f"{figures['dfs']}, between {figures['dfs_lower']} and {figures['dfs_upper']}. {condition}."
    ]


def _word_run(report: Report, run: Run) -> None:
    dumps = run.cycles["dump"]
    if run.matches:
        word_match(report, run.matches)
        report.match_line = None  # the filter's check says it
    report.summary |= {"cycles": len(dumps), "cycles_unread": len(run.unread)}
    unread = [
        Notice(Kind.LEFT_OUT, f"{name} is left out: {why}") for name, why in run.unread.items()
    ]
    report.warn(*unread, *(warning for entry in run.entries for warning in entry.warnings))
    report.failure = next(filter(None, (entry.failure for entry in run.entries)), None)
    report.restated += [*unread, *(each for each in report.notices if each.kind is Kind.MISMATCH)]
    if run.undescribed:
        cycles = counted_noun(run.undescribed, "cycle")
        report.notes.append(f"The figures of analyses leave out {cycles} of other settings.")
    report.tables["cycles"] = run.cycles
    report.tables["changes"] = _changes_table(
        [(run.entries[e.cycle].record, e.check, event_in_words(e, run)) for e in run.events]
    )
    _word_history(report, run.entries)


def _word_experiment(report: Report, numbers: CheckupNumbers) -> None:
    report.expect("summary", last=EXPERIMENT_KEYS)
    if isinstance(options := numbers.figures["next_options"], str):
        report.panels.append(Command("The next experiment:", options))
    if not (tuning := numbers.examined.tuning):
        return
    if spin_up := spin_up_finding(tuning):
        report.caution(spin_up)
    experiment = next_experiment(numbers.examined)
    step = experiment.step
    if experiment.is_spread_waiting:
        report.caution("The spread is too large, but shorten the taper before you lower it.")
    elif step is None or step.is_idle:  # or else the check has said it
        report.add_note(step_finding(tuning, step), Need.USUALLY)
    if votes := votes_finding(tuning):
        report.add_note(votes, Need.ALWAYS if step and not step.is_idle else Need.USUALLY)


def _word_entry(report: Report, entry: Entry) -> None:
    report.warn(*entry.warnings)
    report.failure = entry.failure
    report.tables["changes"] = _changes_table(
        [(entry.record, change.check, findings([change])) for change in entry.changes]
    )
    if entry.compared >= FEWEST_CYCLES:
        note = f"{_name_of(entry.record)} was compared with {entry.compared} earlier cycles."
        report.add_note(note, Need.USUALLY)
    _word_history(report, [entry])


def _name_of(record: Record) -> str:
    if record.time is None:
        return "This cycle, which has no time,"
    return f"The cycle of {time_text(record.time)}"


def _changes_table(rows: Sequence[tuple[Record, str, str]]) -> Table:
    texts = [(record.dump, *change, time_text(record.time)) for record, *change in rows]
    cells = np.array(texts, object).reshape(-1, 4)
    return dict(zip(("dump", "check", "finding", "time"), cells.T, strict=True))


def _word_history(report: Report, entries: Sequence[Entry]) -> None:
    # A function, since only a figure has to read every cycle.
    report.plot_data["history"] = partial(_timeline, entries)
    last = entries[-1]
    if last.compared < FEWEST_CYCLES:
        note = (
            f"No change can be seen yet: that takes {FEWEST_CYCLES} earlier cycles to compare "
            f"with, and there {'is' if last.compared == 1 else 'are'} {last.compared}."
        )
        report.add_note(note, Need.ALWAYS if last.path else Need.IF_ROOM)


def _timeline(entries: Sequence[Entry]) -> Timeline:
    last = entries[-1]
    history = HistoryFile(last.path) if last.path else History()
    for entry in entries:  # which a full disk may have kept out of the file
        history.add(entry.record)
    return timeline_of(history, last.record.key if last.path else None)
