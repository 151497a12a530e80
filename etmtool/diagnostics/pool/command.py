"""`etmtool.pool`."""

from collections.abc import Callable, Sequence

from etmtool.diagnostics.checkup.run import pool_checkups
from etmtool.diagnostics.dfs import findings as dfs
from etmtool.diagnostics.dfs import pooling as dfs_pooling
from etmtool.diagnostics.efso import findings as efso
from etmtool.diagnostics.efso import pooling as efso_pooling
from etmtool.diagnostics.innovations.pooling import pool_innovations
from etmtool.diagnostics.sweep import findings as sweep
from etmtool.diagnostics.sweep import numbers as sweep_numbers
from etmtool.errors import UsageError
from etmtool.report.report import Report

_POOLERS: dict[str, Callable[[Sequence[Report]], Report]] = {
    "checkup": pool_checkups,
    "dfs": lambda reports: dfs.word(dfs_pooling.pool([r.numbers for r in reports])),
    "efso": lambda reports: efso.word(efso_pooling.pool([r.numbers for r in reports])),
    "sweep": lambda reports: sweep.word(sweep_numbers.pool([r.numbers for r in reports])),
    "innovations": pool_innovations,
}


def pool(reports: Sequence[Report]) -> Report:
    """Join the reports of several cycles into one report for the run.

    Parameters
    ----------
    reports
        A report for each cycle, all from the same one of `checkup`, `dfs`, `efso`, `innovations`
        and `sweep`. Sweeps must be over the same setting, and have a value in common.

    Returns
    -------
    Report
        For `dfs` and `efso`, the totals (`dfs_total`, or `estimated` and `actual`) and the sums by
        type are means over the cycles, each with its standard error as `<key>_stderr`. For
        `innovations`, all cycles are taken as one sample. These three have a table `cycles`. For
        `sweep`, the scores cover all cycles, and other figures are medians. For `checkup`, the
        checks are of the whole run.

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
    return _POOLERS[reports[0].command](reports)
