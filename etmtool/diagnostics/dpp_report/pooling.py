"""How nearly diagonal T is over several cycles, for --pool and the checkup alike."""

from collections.abc import Sequence

import numpy as np

from etmtool.diagnostics.common.account import pool_accounts
from etmtool.diagnostics.common.course import course_of, pool_analyses
from etmtool.diagnostics.common.cycles import in_order_of_time
from etmtool.diagnostics.dpp_report.numbers import DppNumbers
from etmtool.diagnostics.dpp_report.own_transform import OwnTransform
from etmtool.errors import InputError
from etmtool.report.statistics import median
from etmtool.report.tables import Summary

_OF_EACH_CYCLE = ("verdict", "share_predominant", "filter_dpp_ratio", "filter_distance_identity")


def pool(cycles: Sequence[DppNumbers]) -> DppNumbers:
    """Join the cycles of a run by the median of each figure, leaving out any without observations.

    The share of predominant analyses is that of all cycles' analyses together.
    """
    cycles = in_order_of_time(cycles)
    course = course_of(cycles, list(map(_row, cycles)), _OF_EACH_CYCLE)
    observed = [cycle for cycle in cycles if cycle.is_judged] or cycles
    if len(variants := sorted({cycle.variant for cycle in observed})) > 1:
        raise InputError(f"the {' and the '.join(variants)} T of different dumps cannot be pooled")
    analyses = pool_analyses([cycle.analyses for cycle in observed])
    if own := next((cycle.own for cycle in observed if cycle.own), None):
        own = OwnTransform(
            own.name,
            median(np.array([cycle.filter_dpp_ratio for cycle in observed])),
            median(np.array([cycle.filter_distance_identity for cycle in observed])),
            symmetric_ratio=float(analyses.summary["dpp_ratio"]),
        )
    shares, counts = np.array([(cycle.share_predominant, cycle.counted) for cycle in observed]).T
    return DppNumbers(
        pool_accounts([cycle.account for cycle in cycles]),
        analyses,
        variants[0],
        float(np.average(shares, weights=counts if counts.any() else None)),
        int(counts.sum()),
        own,
        is_identity=all(cycle.is_identity for cycle in cycles),
        course=course,
    )


def _row(cycle: DppNumbers) -> Summary:
    row = {**cycle.analyses.summary, **cycle.dfs, "verdict": ""}
    if cycle.is_judged:
        row |= {key: getattr(cycle, key) for key in _OF_EACH_CYCLE}
    return row
