"""`etmtool.pool`."""

from collections.abc import Callable, Sequence

from etmtool.diagnostics.checkup.run import pool_checkups
from etmtool.diagnostics.innovations.pooling import pool_innovations
from etmtool.diagnostics.pool.sums import pool_sums
from etmtool.diagnostics.sweep.pooling import pool_sweeps
from etmtool.errors import UsageError
from etmtool.report.report import Report

_POOLERS: dict[str, Callable[[Sequence[Report]], Report]] = {
    "checkup": pool_checkups,
    "dfs": pool_sums,
    "efso": pool_sums,
    "sweep": pool_sweeps,
    "innovations": pool_innovations,
}


def pool(reports: Sequence[Report]) -> Report:
    """One report over the `dfs`, `efso`, `sweep` or `innovations` reports of several cycles."""
    if len({report.command for report in reports}) != 1 or reports[0].command not in _POOLERS:
        raise UsageError(f"only reports of one command can be pooled: {', '.join(_POOLERS)}")
    return _POOLERS[reports[0].command](reports)
