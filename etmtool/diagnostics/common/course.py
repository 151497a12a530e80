"""The figures of T over a run: their medians, and their course from cycle to cycle."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.cycle_time import seconds_of
from etmtool.diagnostics.common.cycles import Numbers, times_of
from etmtool.report.statistics import median, table_of
from etmtool.report.tables import Scalar, Summary, Table
from etmtool.report.timeline import Series, Timeline

DFS_KEYS = ("dfs", "dfs_lower", "dfs_upper")
FOUR_FIGURES = ("distance_identity", "dpp_ratio", *DFS_KEYS, "cond_transform")
_COUNTS = ("analyses_with_obs", "n_obs_unreached")  # summed, as the account's counts are


@bundle
class Course:
    """A run's cycles in order of time."""

    table: Table
    seconds: Floats | None
    calendar: str | None

    @property
    def timeline(self) -> Timeline:
        """The four figures to draw. The infinite ratio of an identity leaves a gap."""
        figures = {
            key: Series(np.where(np.isfinite(self.table[key]), self.table[key], np.nan))
            for key in FOUR_FIGURES
        }
        names = [PurePath(dump).name for dump in self.table["dump"]]
        return Timeline(names, self.seconds, self.calendar, figures, types={})


def course_of(cycles: Sequence[Numbers], figures: Sequence[Summary], more: Sequence[str]) -> Course:
    """Tabulate each cycle's four `figures`, and those of the keys `more`. Any may be lacking."""
    accounts = [cycle.account for cycle in cycles]
    table = {"dump": np.array([account.source for account in accounts], dtype=object)}
    table["obs_used"] = np.array([account.used for account in accounts])
    for key in (*FOUR_FIGURES, *more):
        cells = [each.get(key, np.nan) for each in figures]
        is_plain = all(map(_is_number, cells)) or all(isinstance(cell, bool) for cell in cells)
        table[key] = np.array(cells, dtype=None if is_plain else object)
    return Course(table | times_of(cycles), *seconds_of(accounts))


def pool_figures(summaries: Sequence[Summary]) -> dict[str, Scalar]:
    """Return each number's median over the cycles, and whether each verdict holds in all of them.

    A verdict that fails in one cycle is False, and otherwise NaN if one leaves it undefined.

    >>> pool_figures([{"dfs": 1, "valid": True}, {"dfs": 2, "valid": False}, {"dfs": 6}])
    {'dfs': 2.0, 'valid': False}
    """
    pooled: dict[str, Scalar] = {}
    for key in dict.fromkeys(key for each in summaries for key in each):
        values = [each[key] for each in summaries if key in each]
        if all(map(_is_number, values)):
            pooled[key] = median(np.array(values))
        elif isinstance(values[0], str):
            pooled[key] = values[0]
        else:
            pooled[key] = all(values) and (np.nan if any(map(_is_number, values)) else True)
    return pooled


def pool_analyses(cycles: Sequence[Analyses]) -> Analyses:
    """Pool the cycles' medians, and the figures at each --point if all have the same points."""
    summary = pool_figures([cycle.summary for cycle in cycles])
    for key in summary.keys() & _COUNTS:
        summary[key] = np.sum([cycle.summary.get(key, np.nan) for cycle in cycles]).item()
    pooled = Analyses(summary, columns=cycles[0].columns)
    points = cycles[0].points
    if not points or len({tuple(cycle.points.get("place", ())) for cycle in cycles}) > 1:
        return pooled
    rows = [
        pool_figures([{k: v[point].item() for k, v in _numeric(c.table).items()} for c in cycles])
        for point in range(len(points["place"]))
    ]
    return replace(pooled, table=table_of(rows) | points, points=points)


def _numeric(table: Table) -> Table:
    return {key: values for key, values in table.items() if values.dtype != object}


def _is_number(value: Scalar) -> bool:
    return not isinstance(value, bool | str)
