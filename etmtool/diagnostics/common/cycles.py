"""The arithmetic by which the numbers of several cycles are pooled."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.report.statistics import (
    OPEN_ENDED,
    median,
    open_ended_distribution,
    stderr_over_cycles,
    table_of,
)
from etmtool.report.tables import Scalar, Summary, Table


class Numbers(Protocol):
    """The frozen result of any diagnostic."""

    @property
    def account(self) -> Account: ...


_Numbers = TypeVar("_Numbers", bound=Numbers)


@bundle
class Grouped:
    """Figures by type, by layer or by another grouping of the observations."""

    table: Table
    order: Mapping[str, Any]  # a key for each name that puts the groups of several cycles in order


def in_order_of_time(cycles: Sequence[_Numbers]) -> list[_Numbers]:
    """Return the cycles by their observations' times, or as given unless those tell them apart.

    A cycle without observations keeps its place.
    """
    spans = {at: cycle.account.span for at, cycle in enumerate(cycles) if cycle.account.used}
    known = sorted((span, at) for at, span in spans.items() if span)
    # Times that each file counts from its own analysis overlap, and say nothing of the order.
    do_overlap = any(sum(later) / 2 <= earlier[1] for (earlier, _), (later, _) in pairwise(known))
    if len(known) < len(spans) or do_overlap:
        return list(cycles)
    moved = dict(zip(spans, (at for _, at in known), strict=True))
    return [cycles[moved.get(at, at)] for at in range(len(cycles))]


def with_observations(cycles: Sequence[_Numbers]) -> Sequence[_Numbers]:
    """Return the cycles that have observations, or all of them if none has."""
    return [cycle for cycle in cycles if cycle.account.used] or cycles


def medians(summaries: Sequence[Summary], keys: Iterable[str]) -> dict[str, Scalar]:
    """Return the median over the cycles' `summaries` of each of the `keys`."""
    found: dict[str, Scalar] = {}
    for key in keys:
        values = np.array([summary.get(key, np.nan) for summary in summaries], float)
        is_open_ended = key in OPEN_ENDED
        found[key] = open_ended_distribution(values)["median"] if is_open_ended else median(values)
    return found


def times_of(cycles: Sequence[Numbers]) -> Table:
    """Return the column `time` of a table that has a row for each of the `cycles`."""
    return {"time": np.array([time_text(cycle.account.time) for cycle in cycles], dtype=object)}


def by_cycle(totals: Sequence[Summary], keys: Iterable[str]) -> Table:
    """Return a column for each of the `keys`. An empty cycle may lack one, and then has 0."""
    return {key: np.array([each.get(key, 0.0) for each in totals]) for key in keys}


def means(columns: Table) -> dict[str, Scalar]:
    """Return each column's mean as `key`, and its standard error as `key_stderr`.

    The rows are cycles in order of time.
    """
    found: dict[str, Scalar] = {}
    for key, values in columns.items():
        found |= {key: float(values.mean()), f"{key}_stderr": stderr_over_cycles(values)}
    return found


def pool_groups(
    grouping: str,
    cycles: Sequence[Grouped | None],
    summed: Sequence[str],
    of_analyses: Sequence[str] = (),
) -> Grouped:
    """Return for each group, such as a "type", the means over `cycles` of the columns `summed`.

    A group counts as 0 in a cycle that lacks it, and gets no row if it never has observations. The
    columns `of_analyses`, such as `saturation`, are medians over the cycles that have the group.
    """
    order = {name: key for each in cycles if each for name, key in each.order.items()}
    tables = [each.table if each else {} for each in cycles]
    rows = []
    for name in sorted(order, key=order.__getitem__):
        found = [_row(table, grouping, name) for table in tables]
        sums = by_cycle(found, ("n_obs", *summed))
        if count := float(sums.pop("n_obs").mean()):
            row = {grouping: name, "cycles": len(tables), "n_obs": count, **means(sums)}
            for key in of_analyses:
                if values := [each[key] for each in found if key in each]:
                    row[key] = open_ended_distribution(np.array(values))["median"]
            rows.append(row)
    return Grouped(table_of(rows), order)


def _row(table: Table, grouping: str, name: str) -> Summary:
    at = np.flatnonzero(table.get(grouping, np.zeros(0, object)) == name)
    return {key: cells[at[0]] for key, cells in table.items()} if len(at) else {}
