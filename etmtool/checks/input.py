"""The check of the input. It accounts for every warning about the data, by its kind."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.notices import Kind
from etmtool.report.severity import Severity
from etmtool.report.wording import sentence


class Reason(Enum):
    CLEAN = auto()
    NO_OBSERVATIONS = auto()
    WILD_MEMBER = auto()
    REPEATED_MEMBERS = auto()
    OTHER_UNITS = auto()
    WARNING = auto()  # of any other kind


_FAULTS = {
    Kind.NO_OBSERVATIONS: Reason.NO_OBSERVATIONS,
    Kind.WILD_MEMBER: Reason.WILD_MEMBER,
    Kind.REPEATED_MEMBERS: Reason.REPEATED_MEMBERS,
    Kind.OTHER_UNITS: Reason.OTHER_UNITS,
}


def judge(examined: Examination) -> Verdict:
    account = examined.account
    for kind, reason in _FAULTS.items():
        if warnings := account.warnings_of(kind):
            return Verdict(Severity.FAULT, reason, {"warning": warnings[0]})
    if not account.used:
        return Verdict(Severity.FAULT, Reason.NO_OBSERVATIONS)
    if account.warnings:
        return Verdict(Severity.ADVICE, Reason.WARNING, {"warning": account.warnings[0]})
    return Verdict(Severity.OK, Reason.CLEAN)


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.CLEAN:
        return Words("Nothing looks wrong in the files.")
    named = verdict.values.get("warning")
    others = [sentence(each) for each in examined.account.warnings if each != named]
    return Words(sentence(named or "no observation is usable"), remarks=others)


CHECK = Check(
    "input", "Were the files read whole, and do their values look right?", "inspect", judge, words
)
