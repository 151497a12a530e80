"""The check of the input."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.verdict import Check, Severity, Verdict, Words
from etmtool.report.wording import sentence


class Reason(Enum):
    CLEAN = auto()
    WARNING = auto()
    NO_OBSERVATIONS = auto()


def judge(examined: Examination) -> Verdict:
    account = examined.account
    if account.warnings:
        return Verdict(Severity.ADVICE, Reason.WARNING, {"warning": account.warnings[0]})
    if not account.used:
        return Verdict(Severity.FAULT, Reason.NO_OBSERVATIONS)
    return Verdict(Severity.OK, Reason.CLEAN)


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.WARNING:
        return Words(sentence(verdict.values["warning"]))
    if verdict.reason is Reason.NO_OBSERVATIONS:
        return Words("No observation is usable.")
    return Words("Nothing looks wrong in the files.")


CHECK = Check(
    "input", "Were the files read whole, and do their values look right?", "inspect", judge, words
)
