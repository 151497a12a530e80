"""The check of the ensemble's size: whether more members would raise the median DFS."""

from enum import Enum, auto
from math import isnan

from etmtool.checks.examination import Examination
from etmtool.checks.prerequisites import lacks_analyses, lacks_sound_ensemble
from etmtool.checks.verdict import Check, Verdict, Words
from etmtool.diagnostics.common.sentences import count_finding, members_caveats, members_finding
from etmtool.report.severity import Severity


class Reason(Enum):
    ENOUGH = auto()
    NEAR_THE_COUNT = auto()  # the ensemble is full, but DFS is near the number of observations
    TOO_FEW = auto()
    NO_SPREAD = auto()
    UNEQUAL_SIZES = auto()  # over the cycles of a run
    MODULATED = auto()


def judge(examined: Examination) -> Verdict:
    if skipped := lacks_analyses(examined, "dfs") or lacks_sound_ensemble(examined):
        return skipped
    if examined.dfs.is_modulated:
        return Verdict(Severity.SKIPPED, Reason.MODULATED)
    if not examined.account.has_equal_sizes:
        return Verdict(Severity.SKIPPED, Reason.UNEQUAL_SIZES)
    draw = examined.dfs.draw
    values = {"shortfall": draw.shortfall, "members_needed": draw.members_needed}
    if not draw.dfs > 0:
        return Verdict(Severity.ADVICE, Reason.NO_SPREAD)
    if draw.is_near_the_count and isnan(draw.shortfall):
        return Verdict(Severity.OK, Reason.NEAR_THE_COUNT)
    if draw.is_near_unlimited or draw.is_near_the_count:
        return Verdict(Severity.OK, Reason.ENOUGH, values)
    return Verdict(Severity.ADVICE, Reason.TOO_FEW, values)


def words(verdict: Verdict, examined: Examination) -> Words:
    if verdict.reason is Reason.MODULATED:
        return Words("Modulated members are no independent sample, from which to predict more.")
    if verdict.reason is Reason.UNEQUAL_SIZES:
        return Words("The cycles differ in their members; take the same number with --members.")
    draw = examined.dfs.draw
    if verdict.reason is Reason.NEAR_THE_COUNT:
        return Words(count_finding(draw))
    return Words(members_finding(draw), remarks=members_caveats(draw))


CHECK = Check(
    "ensemble size",
    "Would more members learn more from these observations?",
    "dfs",
    judge,
    words,
    advice_keys=["members_needed"],
)
