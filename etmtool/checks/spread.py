"""The check of spread and errors: whether they predict the size of the innovations."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.experiment import next_experiment
from etmtool.checks.prerequisites import lacks_numbers
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.innovations.run_sentences import step_finding
from etmtool.diagnostics.innovations.sentences import (
    breakdown_finding,
    fit_finding,
    r_factor_finding,
    remedies,
)
from etmtool.diagnostics.innovations.verdict import worst_of
from etmtool.ensemble.consistency import SpreadFit
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind
from etmtool.report.severity import Severity
from etmtool.report.wording import sentence, with_error


class Reason(Enum):
    FITS = auto()
    UNCLEAR = auto()  # no misfit shows, but observations are few
    COLLAPSED = auto()
    DIVERGED = auto()
    MISFIT = auto()
    STEP = auto()  # no misfit shows, but a run does better to change its inflation or RTPS
    MANY_OUTLIERS = auto()  # whose rejection hides a misfit
    NO_INNOVATIONS = auto()
    ALL_SILENT = auto()  # no observation has a spread or an innovation


def judge(examined: Examination) -> Verdict:
    if skipped := lacks_numbers(examined, "innovations"):
        return skipped
    totals = examined.innovations.judged.totals
    if examined.innovations.judged.is_collapsed:
        return Verdict(Severity.FAULT, Reason.COLLAPSED, {"totals": totals})
    if totals.is_diverged:
        return Verdict(Severity.FAULT, Reason.DIVERGED, {"totals": totals})
    if not (fits := examined.innovations.judged.fits):
        return Verdict(Severity.SKIPPED, Reason.NO_INNOVATIONS)
    worst = worst_of(fits)
    if worst.is_misfit:
        return Verdict(Severity.ADVICE, Reason.MISFIT, {"type": worst})
    if worst.fit is None:
        return Verdict(Severity.SKIPPED, Reason.ALL_SILENT)
    if (step := next_experiment(examined).step) and not step.is_idle:
        return Verdict(Severity.ADVICE, Reason.STEP, {"type": worst})
    if outliers := examined.innovations.judged.account.warnings_of(Kind.OUTLIERS):
        return Verdict(Severity.ADVICE, Reason.MANY_OUTLIERS, {"warning": outliers[0]})
    reason = Reason.FITS if worst.fit is SpreadFit.GOOD else Reason.UNCLEAR
    return Verdict(Severity.OK, reason, {"type": worst})


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.NO_INNOVATIONS:
        return Words("Save y, the observed values, to have spread and R judged.")
    if verdict.reason is Reason.COLLAPSED:
        advice = "Restart with a wider ensemble, and check the inflation and the units of R."
        return Words(breakdown_finding(examined.innovations.judged), advice)
    finding = fit_finding(examined.innovations.judged.fits)
    if verdict.reason is Reason.DIVERGED:
        advice = (
            "Check R and the bias of each type; if they are right, restart with more inflation."
        )
        return Words(breakdown_finding(examined.innovations.judged), advice, remarks=[finding])
    if verdict.reason is Reason.ALL_SILENT:
        return Words(finding)
    if verdict.reason is Reason.MANY_OUTLIERS:
        return Words(sentence(verdict.values["warning"]), remarks=[finding])
    worst = verdict.values["type"]
    tuning, step = examined.tuning, next_experiment(examined).step
    to_try = step_finding(tuning, step) if tuning and step and not step.is_idle else ""
    if verdict.reason is Reason.STEP:
        return Words(to_try, remarks=[finding])
    if verdict.reason is Reason.MISFIT:
        is_unknown = examined.filter_match is Grade.NO and not examined.search.is_ya_interpolated
        if is_unknown and not to_try:
            unknown = "No remedy is given, as your filter's inflation and R factors are unknown."
            return Words(finding, unknown)
        said = filter(None, [finding, remedies(worst, tuning), to_try])
        return Words(" ".join(said), r_factor_finding(worst))
    lead = "They fit" if verdict.reason is Reason.FITS else "No misfit shows"
    ratio = with_error(worst.consistency, worst.stderr)
    return Words(f"{lead}; the worst consistency is {ratio}.", remarks=[finding])


CHECK = Check(
    "spread and errors",
    "Are the observations as far from the forecast as the filter expects?",
    "innovations",
    judge,
    words,
)
