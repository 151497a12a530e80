"""The check of the transform: whether the filter's T is near enough to a diagonal matrix."""

from enum import Enum, auto
from math import isnan

from etmtool.checks.examination import Examination
from etmtool.checks.prerequisites import lacks_analyses
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.common.sentences import letkf_caveats
from etmtool.ensemble.predominance import PREDOMINANT_FROM, WEAK_FROM
from etmtool.report.severity import Severity
from etmtool.report.wording import number, percent


class Reason(Enum):
    PREDOMINANT = auto()
    WEAK = auto()
    MIXES = auto()
    UNKNOWN = auto()  # the filter rotates its members, and stored nothing that shows how
    OWN_MIXES = auto()  # although the symmetric T would not


def judge(examined: Examination) -> Verdict:
    if skipped := lacks_analyses(examined, "dpp-report"):
        return skipped
    ratio = examined.dpp.filter_dpp_ratio
    if isnan(ratio):
        return Verdict(Severity.SKIPPED, Reason.UNKNOWN)
    values = {"ratio": ratio}
    if ratio < WEAK_FROM <= examined.dpp.dpp_ratio:
        return Verdict(Severity.ADVICE, Reason.OWN_MIXES, values)
    if ratio < WEAK_FROM:
        return Verdict(Severity.ADVICE, Reason.MIXES, values)
    if ratio < PREDOMINANT_FROM:
        return Verdict(Severity.OK, Reason.WEAK, values)
    return Verdict(Severity.OK, Reason.PREDOMINANT, values)


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.UNKNOWN:
        return Words(
            "Your filter rotates its members: save T, or Xa and Xb, to have its T measured."
        )
    dpp, ratio = examined.dpp, number(verdict.values["ratio"])
    if verdict.reason is Reason.OWN_MIXES:
        finding = f"Your filter's own T mixes the members: its diagonal ratio is {ratio}."
    elif verdict.reason is Reason.MIXES:
        finding = "T is not diagonally predominant: it mixes the members."
    elif verdict.reason is Reason.WEAK:
        finding = f"Your filter's T is only weakly diagonal, with a ratio of {ratio}."
    elif dpp.account.analyses > 1 and dpp.own is None:
        finding = (
            f"T is diagonally predominant in {percent(dpp.share_predominant)} of the analyses."
        )
    else:
        finding = "T is diagonally predominant."
    return Words(finding, remarks=letkf_caveats("dpp-report", dpp.account))


CHECK = Check(
    "transform", "Does each member stay mostly itself in the analysis?", "dpp-report", judge, words
)
