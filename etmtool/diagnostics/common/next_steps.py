"""The way from a file to a decision."""

from dataclasses import replace

from etmtool.dumps.dump import Dump
from etmtool.dumps.time.cycles import proposed_split
from etmtool.report.report import NextStep, Report

POOLING = ("transform", "dpp-report", "dfs", "innovations", "sweep", "efso")  # take --pool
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


def step_after(report: Report, *, is_taper_given: bool) -> NextStep | None:
    """Return the report's next step, or the audit if the settings do not match the filter.

    A user who gave a taper has described their filter, perhaps after an audit that failed, and is
    not sent back to the audit.
    """
    is_lost = report.summary.get("filter_match") == "no" and not is_taper_given
    return AUDIT if is_lost and report.command not in ("audit", "checkup") else report.next_step
