"""`etmtool.pool`."""

from collections.abc import Callable, Sequence
from typing import Any

from etmtool.diagnostics.checkup.findings import word as word_checkup
from etmtool.diagnostics.checkup.pooling import pool as pool_checkup
from etmtool.diagnostics.common.repeats import each_once
from etmtool.diagnostics.dfs.findings import word as word_dfs
from etmtool.diagnostics.dfs.pooling import pool as pool_dfs
from etmtool.diagnostics.dpp_report.findings import word_run as word_dpp
from etmtool.diagnostics.dpp_report.pooling import pool as pool_dpp
from etmtool.diagnostics.efso.findings import word as word_efso
from etmtool.diagnostics.efso.pooling import pool as pool_efso
from etmtool.diagnostics.innovations.findings import word as word_innovations
from etmtool.diagnostics.innovations.pooling import pool as pool_innovations
from etmtool.diagnostics.sweep.findings import word as word_sweep
from etmtool.diagnostics.sweep.numbers import pool as pool_sweep
from etmtool.diagnostics.transform.findings import word_run as word_transform
from etmtool.diagnostics.transform.pooling import pool as pool_transform
from etmtool.errors import UsageError
from etmtool.report.report import Report

# For each command, what pools its numbers and what words them.
_POOLERS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Report]]] = {
    "checkup": (pool_checkup, word_checkup),
    "transform": (pool_transform, word_transform),
    "dpp-report": (pool_dpp, word_dpp),
    "dfs": (pool_dfs, word_dfs),
    "efso": (pool_efso, word_efso),
    "sweep": (pool_sweep, word_sweep),
    "innovations": (pool_innovations, word_innovations),
}


def pool(reports: Sequence[Report]) -> Report:
    """Join the reports of several cycles into one report for the run.

    Parameters
    ----------
    reports
        A report for each cycle, all from the same one of `transform`, `dpp_report`, `dfs`, `efso`,
        `innovations`, `sweep` and `checkup`. Sweeps must be over the same setting, and have a value
        in common. A cycle that is given twice is counted once, with a warning.

    Returns
    -------
    Report
        For `transform` and `dpp_report`, figures are medians of the cycles' medians, and the table
        `cycles` has each one's. `valid` and `all_valid` are true only if they are in every cycle,
        and `verdict` and the `audit_*` are those of the worst.
        For `dfs` and `efso`, the totals (`dfs_total`, or `estimated` and `actual`) and the sums by
        type are means over the cycles, each with its standard error as `<key>_stderr`. For
        `innovations`, all cycles are taken as one sample. These three have a table `cycles`. For
        `sweep`, the scores cover all cycles, and other figures are medians. For `checkup`, the
        checks are of the whole run. It and `innovations` leave spin-up out of the verdict, and give
        the step to try next. Cycles without times must come in their order.

    Examples
    --------
    A variance of 1 gives the DFS 0.2 with R = 4, and 0.4 with R = 1.5.

    >>> from etmtool import dfs
    >>> summary = pool([dfs({"Yb": [[-1, 0, 1]], "R": r}) for r in (4, 1.5)]).summary
    >>> round(summary["dfs_total"], 6), round(summary["dfs_total_stderr"], 6)
    (0.3, 0.1)
    """
    if len({report.command for report in reports}) != 1 or reports[0].command not in _POOLERS:
        raise UsageError(f"only reports of one command can be pooled: {', '.join(_POOLERS)}")
    if reports[0].command in ("transform", "dpp-report") and any(
        "pooled" in report.settings for report in reports
    ):
        raise UsageError("a report is pooled already; pool those of its cycles instead")
    pool_numbers, word = _POOLERS[reports[0].command]
    cycles: list[Any] = [report.numbers for report in reports]
    if pool_numbers is pool_checkup:  # which looks for repeats itself, as they count in a verdict
        return word(pool_numbers(cycles))
    figures = [(report.summary, report.distribution) for report in reports]
    cycles, warnings = each_once(cycles, [cycle.account for cycle in cycles], figures)
    pooled = word(pool_numbers(cycles))
    pooled.warn(*warnings)
    return pooled
