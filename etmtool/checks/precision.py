"""The check of precision: whether T keeps three digits in 32-bit numbers, in every cycle."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.prerequisites import lacks_analyses
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.common.sentences import letkf_caveats
from etmtool.diagnostics.conditioning.numbers import SAFE_ERROR
from etmtool.diagnostics.conditioning.sentences import route_caveats, worst_finding
from etmtool.report.severity import Severity


class Reason(Enum):
    SAFE = auto()
    UNSAFE = auto()


def judge(examined: Examination) -> Verdict:
    if skipped := lacks_analyses(examined, "conditioning"):
        return skipped
    error = examined.conditioning.error_float32()
    if error < SAFE_ERROR:
        return Verdict(Severity.OK, Reason.SAFE, {"error": error})
    return Verdict(Severity.ADVICE, Reason.UNSAFE, {"error": error})


def words(verdict: Verdict, examined: Examination) -> Words:
    numbers = examined.conditioning
    remarks = [worst_finding(numbers)]
    if examined.account.cycles:
        remarks.append(f"These figures are of the worst cycle, {numbers.account.source}.")
    remarks += [*letkf_caveats("conditioning", numbers.account), *route_caveats(numbers)]
    answer = "is safe" if verdict.reason is Reason.SAFE else "is not safe"
    finding = f"Single precision {answer}: the error in T reaches {verdict.values['error']:.2g}."
    return Words(finding, remarks=remarks)


CHECK = Check(
    "precision", "Can the transform be computed with 32-bit numbers?", "conditioning", judge, words
)
