"""The report of `audit`."""

from dataclasses import replace

from etmtool.diagnostics.audit import sentences
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.audit.tables import (
    candidates_table,
    key_of,
    settings_figures,
    settings_table,
)
from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.common.match_words import notices
from etmtool.diagnostics.common.next_steps import DFS, INNOVATIONS
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind
from etmtool.report.report import Command, Listing, NextStep, Report

_TYPE_HEADINGS = {"type": "type", "n_obs": "sampled", "grade": "grade", "misfit": "misfit"}
_TYPE_HEADINGS |= {"misfit_mean": "mean", "update_ratio": "size"}


def word(numbers: AuditNumbers) -> Report:
    account = numbers.account
    report = start_report("audit", account)
    sample = sentences.sample_words(numbers.stored, account.analyses, numbers.population)
    report.setup.insert(0, f"{numbers.stored} compared at {sample}")
    options = numbers.options_for(numbers.scheme)
    report.summary = {
        "grade": numbers.grade.value,
        "misfit": numbers.misfit,
        "worst_type": numbers.worst_type,
        **settings_figures(numbers.scheme, numbers),
        "options": options,
        "evidence": numbers.stored,
        "undetermined": ",".join(map(key_of, numbers.undetermined)),
        "filter_match": numbers.as_given.grade.value,
        "filter_misfit": numbers.as_given.misfit,
    }
    report.tables = {
        "types": dict(numbers.types),
        "candidates": candidates_table(numbers),
        "settings": settings_table(numbers),
    }
    optional = {"levels": numbers.levels, "observations": numbers.observations}
    report.tables |= {name: dict(table) for name, table in optional.items() if table}
    report.findings = [sentences.verdict(numbers)]
    report.findings += [sentences.doubt(numbers, doubt) for doubt in numbers.doubts]
    report.findings += sentences.damaged_parts(numbers)
    report.restated += [*account.warnings_of(Kind.MISMATCH), *notices(numbers.match)]
    report.caution(*sentences.caveats(numbers))
    report.panels = [_command(numbers, options), _by_type(numbers)]
    report.next_step = _next_step(numbers, options)
    report.plot_data = dict(numbers.plot_data)
    return report


def _command(numbers: AuditNumbers, options: str) -> Command:
    if numbers.fits:
        return Command("To describe it to any other command, add:", options)
    return Command("The nearest model, which is not your filter:", options)


def _by_type(numbers: AuditNumbers) -> Listing:
    title = "Misfit by type (mean: of the mean alone; size: stored over modelled update)"
    bars = None if numbers.grade is Grade.EXACT else "misfit"
    return Listing("types", title, _TYPE_HEADINGS, bars, 6, importance=numbers.types["misfit"])


def _next_step(numbers: AuditNumbers, options: str) -> NextStep:
    """Suggest `innovations`, or `dfs` if the dump has none, under the likeliest settings."""
    found, given = numbers.scheme, numbers.given
    step = INNOVATIONS if numbers.has_innovations else DFS
    if numbers.split:
        step = replace(step, cycles=f"--split {numbers.split} --pool")
    if numbers.fits:
        return step if found == given else replace(step, scheme=options)
    if given.localize:
        return replace(step, scheme=given.as_options())
    guess = replace(given, localize=found.localize).as_options("localize")
    return replace(step, scheme=guess, purpose=f"{step.purpose} (put in your own taper)")
