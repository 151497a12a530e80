"""The sentences that several commands and checks share."""

from math import ceil, isnan, nan, sqrt

import numpy as np

from etmtool.diagnostics.common.account import Account, EnsembleFault
from etmtool.diagnostics.common.draw import Draw
from etmtool.ensemble.ensemble_size import ENOUGH
from etmtool.ensemble.predominance import verdict
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.tapers import Taper
from etmtool.report.tables import Summary
from etmtool.report.wording import counted_noun, number, percent, sentence

THEN_COMPARE = "and judge that run with etmtool compare"
FAULT_IN_WORDS = {
    EnsembleFault.DIVERGED: "the spread does not describe the errors",
    EnsembleFault.COLLAPSED: "its spread has collapsed",
    EnsembleFault.REPEATED_MEMBERS: "some members repeat each other",
}
# Shares of the ensemble's directions. The estimate of an unlimited ensemble is noisy beyond the
# first, and the ensemble is nearly full once its own DFS is beyond the second.
_NOISY_FROM = 0.85
_NEARLY_FULL_FROM = 0.8
# What a command takes from an LETKF when the filter is serial; any other command takes all.
_OF_AN_LETKF = {
    "transform": "DFS and cond_analysis are those",
    "dpp-report": "The condition number of I + G is that",
    "conditioning": "The serial T is not measured: all figures, even cond_transform, are those",
    "dfs": "All figures but the sums over observations are those",
    "sweep": "The figures of each analysis are those",
}


def letkf_caveats(command: str, account: Account) -> list[str]:
    """Say which of a command's figures are an LETKF's, if the filter has no spectrum of its own."""
    if not account.is_spectrum_borrowed:
        return []
    figures = _OF_AN_LETKF.get(command, "These figures are those")
    caveats = [f"{figures} of an LETKF with the same taper."]
    if command in ("transform", "dpp-report") and "sampling_error_correction" in account.settings:
        caveats.append("The figures of T leave out the sampling error correction.")
    return caveats


def scales_of(account: Account, medians: Summary) -> dict[str, str]:
    """Return, by key, what each of the main figures among the `medians` is to be read against.

    No symmetric T is further from I than the root of G's rank, and DFS cannot exceed its cap.
    """
    scales = {}
    if not isnan(rank := float(medians.get("rank", nan))):
        scales["distance_identity"] = f"sqrt(rank) = {number(sqrt(rank))}"
    if not isnan(ratio := float(medians.get("dpp_ratio", nan))):
        scales["dpp_ratio"] = str(verdict(np.array([ratio]))[0])
    if not isnan(cap := _dfs_cap(account, medians)):
        scales["dfs"] = f"cap {number(cap)}"
    return scales


def _dfs_cap(account: Account, medians: Summary) -> float:
    if "modes" in account.settings:
        return float(medians.get("dfs_cap", nan))
    if not (account.members and account.has_equal_sizes):
        return nan
    return float(np.minimum(float(medians.get("n_obs", nan)), account.members - 1))


def the_analysis(account: Account) -> str:
    """Return the words for the analysis that a summary describes, and for where it is centred."""
    if account.settings.get("at") == "global":
        return "the global analysis" if account.analyses == 1 else "the median global analysis"
    if account.analyses == 1:
        return "the analysis"
    return f"the median analysis {account.centres}".strip()


def in_analyses(account: Account) -> str:
    """Return the end of a sentence that says where several local analyses are centred, if so."""
    return f" in analyses {account.centres}" if account.centres and account.analyses > 1 else ""


def dfs_finding(account: Account, medians: Summary) -> str:
    """Return a sentence on DFS, its cap and its bounds."""
    dfs, lower, upper = (float(medians[key]) for key in ("dfs", "dfs_lower", "dfs_upper"))
    name = "; ".join(filter(None, ["DFS", scales_of(account, medians).get("dfs")]))
    return sentence(
        f"{the_analysis(account)} draws {number(dfs)} degrees of freedom for signal ({name}) from "
        f"{counted_noun(float(medians['n_obs']), 'observation')}, between the bounds "
        f"{number(lower)} and {number(upper)}"
    )


def members_finding(draw: Draw) -> str:
    """Return a sentence on whether more members would raise the DFS."""
    if not draw.allows_advice:
        fault = draw.account.ensemble_fault
        why = FAULT_IN_WORDS[fault] if fault else "the cycles differ in their members"
        return f"No advice on the ensemble's size can be given, as {why}."
    k, is_one = draw.members, draw.account.analyses == 1
    where, whose = ("", "these") if is_one else (" in the median analysis", "its")
    if isnan(draw.shortfall) and (lacking := round(draw.directions_lacking)):
        return (
            f"The ensemble is full{where}, unless {whose} observations repeat each other: they "
            f"see only {k - 1 - lacking:,} of its {k - 1:,} directions."
        )
    if isnan(draw.shortfall):
        return (
            f"The ensemble is full{where}: {whose} observations constrain all that {k:,} members "
            "span, which cannot show what more would draw."
        )
    if draw.unlimited == 0:
        return f"The ensemble draws nothing{where}, as it has no spread at any observation there."
    start = f"{k:,} members" if is_one else f"In the median analysis {k:,} members"
    share = percent(1 - draw.shortfall)
    offer = f"of what {whose} observations offer"
    if draw.is_near_unlimited:
        return f"{start} draw {share} {offer}; more members would add little."
    drawn = f"{start} draw {'just under ' if share == percent(ENOUGH) else ''}{share} {offer}"
    independent = " independent ones" if draw.directions_lacking > 0 else ""
    needed = _rounded(draw.members_needed, k)
    return f"{drawn}; {percent(ENOUGH)} needs about {needed:,}{independent}."


def _rounded(needed: float, members: int) -> int:
    """Round `needed` to two digits, but never down to the `members` that were found too few."""
    rounded = round(float(f"{needed:.2g}"))
    return rounded if rounded > members else ceil(needed)


def members_caveats(draw: Draw) -> list[str]:
    """Return any caveat on the advice of `members_finding`."""
    if not draw.allows_advice:
        return []
    if lacking := round(draw.directions_lacking):
        independent = draw.members - lacking
        return [f"Predictions take this ensemble for {independent:,} independent members."]
    if isnan(draw.unlimited) and draw.is_near_the_count:
        return [count_finding(draw)]
    directions = draw.members - 1
    if draw.unlimited > _NOISY_FROM * directions:
        is_full = draw.dfs > _NEARLY_FULL_FROM * directions
        why = "The ensemble is nearly full" if is_full else "Much lies beyond this ensemble"
        return [f"{why}, so dfs_unlimited and members_needed are rough."]
    return []


def count_finding(draw: Draw) -> str:
    """Return the sentence for a DFS that is near the number of observations."""
    return (
        f"DFS cannot exceed the number of observations, {number(draw.n_obs)}, so more members "
        "would add little."
    )


def in_own_terms(system: str | None, taper: Taper | None) -> str:
    """Return a sentence that gives the taper as a DART or EnKF-C parameter, or an empty string.

    The sentence starts with a space, so that it can be appended to another.

    >>> in_own_terms("DART", Taper("gc-support", 2548.4, "km"))
    " That is DART's cutoff = 0.2."
    """
    if taper and system == "DART" and taper.kind in ("gc-support", "gc-half-width"):
        cutoff = taper.support / 2 * RADIANS_PER_UNIT.get(taper.unit, 1)
        return f" That is DART's cutoff = {cutoff:.3g}."
    if taper and system == "EnKF-C" and (taper.kind, taper.unit) == ("gc2-support", "km"):
        return f" That is EnKF-C's LOCRAD = {taper.length:.4g}."
    return ""
