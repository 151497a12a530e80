"""The reports of several cycles' sweeps as one."""

from collections.abc import Sequence

from etmtool.diagnostics.sweep.findings import word
from etmtool.diagnostics.sweep.numbers import pool
from etmtool.report.report import Report


def pool_sweeps(reports: Sequence[Report]) -> Report:
    return word(pool([report.numbers for report in reports]))
