"""The way from a file to a decision, and a decision in the terms of the user's own system."""

from dataclasses import replace

from etmtool.dumps.dump import Dump
from etmtool.dumps.time.cycles import proposed_split
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.tapers import Taper
from etmtool.report.report import NextStep, Report

CHECKUP = NextStep("check the filter and its tuning", "checkup")
AUDIT = NextStep("find your filter's settings", "audit")
DFS = NextStep("see whether the ensemble is large enough", "dfs")
INNOVATIONS = NextStep("see whether spread and R fit", "innovations")


def after_inspect(dump: Dump) -> NextStep | None:
    if dump.file.has_only_transforms:
        return NextStep("see how diagonal these transforms are", "dpp-report")
    if not dump.used:
        return None
    split = None if "time" in dump.selection else proposed_split(dump)
    return replace(CHECKUP, cycles=f"--split {split}") if split else CHECKUP


def after_audit(dump: Dump, scheme: str | None) -> NextStep:
    """Return the command to suggest after an audit: `innovations`, or `dfs` if the dump has none.

    `scheme` gives the filter's settings as command-line options; None keeps those that the user
    gave. For a file of several cycles, the command splits the file and pools the results.
    """
    step = DFS if dump.innovations is None else INNOVATIONS
    if split := proposed_split(dump):
        step = replace(step, cycles=f"--split {split} --pool")
    return replace(step, scheme=scheme)


def after_dfs(report: Report, *, has_innovations: bool) -> NextStep:
    if report.settings.get("localize", "none") != "none" and has_innovations:
        return NextStep("choose the length", "sweep", "--over localization")
    return NextStep("see what other sizes would draw", "sweep", "--over members")


def step_after(report: Report, *, is_taper_given: bool) -> NextStep | None:
    """Return the report's next step, or the audit if the settings do not match the filter.

    A user who gave a taper has described their filter, perhaps after an audit that failed, and is
    not sent back to the audit.
    """
    is_lost = report.summary.get("filter_match") == "no" and not is_taper_given
    return AUDIT if is_lost and report.command not in ("audit", "checkup") else report.next_step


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
