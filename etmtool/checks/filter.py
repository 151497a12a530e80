"""The check of the filter: whether some settings reproduce the analysis that it stored."""

from enum import Enum, auto

from etmtool.checks.examination import Examination, NoAudit
from etmtool.checks.verdict import Check, Severity, Verdict, Words
from etmtool.diagnostics.audit import sentences
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind
from etmtool.report.wording import sentence


class Reason(Enum):
    FITS = auto()
    NOT_AUDITED = auto()
    YA_INTERPOLATED = auto()
    ODD = auto()  # a model comes close, but the audit has a doubt
    DAMAGED_STATE = auto()
    FAILS_ELSEWHERE = auto()  # than in the rows that the audit fitted
    NOTHING_FITS = auto()


_NO_AUDIT = {
    NoAudit.NO_ANALYSIS: "Save Xa or Ya, your filter's analysis, to have its settings found.",
    NoAudit.NO_MEMBERS: "Save every member, before and after, to have the settings found.",
}


def judge(examined: Examination) -> Verdict:
    search = examined.search
    is_mismatch = examined.filter_match is Grade.NO
    if search.audit is None:
        return Verdict(Severity.FAULT if is_mismatch else Severity.SKIPPED, Reason.NOT_AUDITED)
    if search.is_ya_interpolated:
        return Verdict(Severity.SKIPPED, Reason.YA_INTERPOLATED)
    damage = examined.dfs.account.warnings_of(Kind.DAMAGED_STATE) if "dfs" in examined.parts else []
    values = {"doubts": search.audit.doubts, "damage": damage}
    if search.audit.grade is not Grade.NO:
        if search.audit.doubts:
            return Verdict(Severity.ADVICE, Reason.ODD, values)
        if damage:
            return Verdict(Severity.FAULT, Reason.DAMAGED_STATE, values)
    if not search.fits:
        return Verdict(Severity.FAULT, Reason.NOTHING_FITS, values)
    if is_mismatch:
        return Verdict(Severity.FAULT, Reason.FAILS_ELSEWHERE, values)
    return Verdict(Severity.OK, Reason.FITS, values)


def words(verdict: Verdict, examined: Examination) -> Words:
    search = examined.search
    if search.audit is None:
        assert search.obstacle
        return Words(_NO_AUDIT.get(search.obstacle, f"No audit is possible: {search.error}."))
    if verdict.reason is Reason.YA_INTERPOLATED:
        return Words("Ya may be interpolated, so it cannot confirm your settings: save Xa and Xb.")
    found = sentences.verdict(search.audit)
    caveats = sentences.caveats(search.audit)
    doubts = [sentences.doubt(search.audit, doubt) for doubt in verdict.values["doubts"]]
    doubts += map(sentence, verdict.values["damage"])
    if verdict.reason in (Reason.ODD, Reason.DAMAGED_STATE):
        return Words(doubts[0], remarks=[found, *doubts[1:], *caveats])
    if verdict.reason is Reason.FAILS_ELSEWHERE:
        finding = "The settings that fit best fail on other rows."
        return Words(finding, " ".join(doubts), [found, *caveats])
    return Words(found, " ".join(doubts), caveats)


CHECK = Check(
    "filter", "Which settings reproduce what the filter really did?", "audit", judge, words
)
