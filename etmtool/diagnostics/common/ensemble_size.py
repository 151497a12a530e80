"""What the ensemble draws from the observations, and whether more members would, in words."""

from collections.abc import Mapping
from math import ceil, isnan

from etmtool.arrays import Array, Mask
from etmtool.ensemble.ensemble_size import ENOUGH
from etmtool.report.report import Report
from etmtool.report.statistics import counted
from etmtool.report.wording import counted_noun, number, percent
from etmtool.study.divergence import divergence
from etmtool.study.study import Study

_LIMITED_FROM = round(1 - ENOUGH, 12)
# Shares of the ensemble's directions. The estimate of an unlimited ensemble is noisy beyond the
# first, and the ensemble is nearly full once its own DFS is beyond the second.
_NOISY_FROM, _NEARLY_FULL_FROM = 0.85, 0.8


def check_spread(report: Report, study: Study) -> None:
    """Flag in the report an ensemble from which no advice on ensemble size can be drawn.

    `report.size_doubt` gets the reason: the spread does not describe the errors, or members are
    repeated. The first also adds a warning that the filter may have diverged.
    """
    if warning := divergence(study):
        report.warn(warning)
        report.size_doubt = "the spread does not describe the errors"
    elif study.dump.has_repeated_members:
        report.size_doubt = "some members repeat each other"


def is_ensemble_limited(shortfall: Array) -> Mask:
    """Return a mask of the analyses whose DFS the ensemble's size limits.

    `shortfall` is the fraction of an unlimited ensemble's DFS that each misses. It is NaN where the
    observations fill every direction of the ensemble, and such an analysis counts as limited.
    """
    return ~(shortfall < _LIMITED_FROM)


def share_ensemble_limited(metrics: Mapping[str, Array]) -> float:
    """Return the share of the analyses with observations whose DFS the ensemble's size limits."""
    return float(is_ensemble_limited(metrics["dfs_shortfall"][counted(metrics["n_obs"])]).mean())


def has_enough_members(report: Report) -> bool:
    """True if the median analysis has a positive DFS, to which more members would add little."""
    summary = report.summary
    dfs, shortfall = float(summary["dfs"]), float(summary["dfs_shortfall"])
    return dfs > 0 and (shortfall < _LIMITED_FROM or dfs >= ENOUGH * float(summary["n_obs"]))


def dfs_finding(report: Report) -> str:
    """Return a sentence on DFS and its bounds, from the summary's medians."""
    dfs, lower, upper = (float(report.summary[key]) for key in ("dfs", "dfs_lower", "dfs_upper"))
    return (
        f"The {'analysis' if report.analyses == 1 else 'median analysis'} draws {number(dfs)} "
        "degrees of freedom for signal (DFS) from "
        f"{counted_noun(float(report.summary['n_obs']), 'observation')}, between the bounds "
        f"{number(lower)} and {number(upper)}."
    )


def members_finding(report: Report) -> str:
    """Return a sentence on whether more members would raise the DFS, from the summary's medians."""
    if report.size_doubt:
        return f"No advice on the ensemble's size can be given, as {report.size_doubt}."
    summary, k = report.summary, report.members
    shortfall, needed = float(summary["dfs_shortfall"]), float(summary["members_needed"])
    is_one = report.analyses == 1
    where, whose = ("", "these") if is_one else (" in the median analysis", "its")
    if isnan(shortfall) and (lacking := round(float(summary["directions_lacking"]))):
        return (
            f"The ensemble is full{where}, unless {whose} observations repeat each other: they "
            f"see only {k - 1 - lacking:,} of its {k - 1:,} directions."
        )
    if isnan(shortfall):
        return (
            f"The ensemble is full{where}: {whose} observations constrain all that {k:,} members "
            "span, which cannot show what more would draw."
        )
    if summary["dfs_unlimited"] == 0:
        return f"The ensemble draws nothing{where}, as it has no spread at any observation there."
    start = f"{k:,} members" if is_one else f"In the median analysis {k:,} members"
    share, offer = percent(1 - shortfall), f"of what {whose} observations offer"
    if shortfall < _LIMITED_FROM:
        return f"{start} draw {share} {offer}; more members would add little."
    drawn = f"{start} draw {'just under ' if share == percent(ENOUGH) else ''}{share} {offer}"
    independent = " independent ones" if float(summary["directions_lacking"]) > 0 else ""
    return f"{drawn}; {percent(ENOUGH)} needs about {_rounded(needed, k):,}{independent}."


def _rounded(needed: float, members: int) -> int:
    """Round `needed` to two digits, but never down to the `members` that were found too few."""
    rounded = round(float(f"{needed:.2g}"))
    return rounded if rounded > members else ceil(needed)


def members_caveats(report: Report) -> list[str]:
    """Return any caveat on the report's advice on whether more members would raise the DFS.

    It is judged from the report's summary, which holds medians over the analyses.
    """
    if report.size_doubt:
        return []
    summary, directions = report.summary, report.members - 1
    unlimited, offered = float(summary["dfs_unlimited"]), float(summary["n_obs"])
    if lacking := round(float(summary["directions_lacking"])):
        return [
            f"Predictions take this ensemble for {report.members - lacking:,} independent members."
        ]
    if isnan(unlimited) and float(summary["dfs"]) >= ENOUGH * offered:
        return [
            f"DFS cannot exceed the number of observations, {number(offered)}, so more members "
            "would add little."
        ]
    if unlimited > _NOISY_FROM * directions:
        is_full = float(summary["dfs"]) > _NEARLY_FULL_FROM * directions
        why = "The ensemble is nearly full" if is_full else "Much lies beyond this ensemble"
        return [f"{why}, so dfs_unlimited and members_needed are rough."]
    return []
