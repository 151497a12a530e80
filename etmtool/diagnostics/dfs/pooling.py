"""The DFS of several cycles: the means of their totals, and the medians of their analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from etmtool.diagnostics.common.account import pool_accounts
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.cycle_time import seconds_of
from etmtool.diagnostics.common.cycles import (
    Grouped,
    by_cycle,
    in_order_of_time,
    means,
    medians,
    pool_groups,
    times_of,
    with_observations,
)
from etmtool.diagnostics.dfs.by_group import OF_CENTRED_ANALYSES
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import OPEN_ENDED, median
from etmtool.report.tables import Columns, Summary, Table
from etmtool.report.timeline import Series, Timeline
from etmtool.study.groups import GROUPINGS

MEDIANS = ("n_obs", "dfs", "dfs_lower", "dfs_upper", "directions_lacking")
_OTHER_ESTIMATES = ("dfs_stored", "dfs_stored_predicted", "dfs_residual")
_TOTALS = ("dfs_total", *_OTHER_ESTIMATES)
_SUMS_BY_GROUP = ("dfs_self", *_OTHER_ESTIMATES)
_ESTIMATE = "dfs_total_estimate"  # from a sample of the analyses


def pool(cycles: Sequence[DfsNumbers]) -> DfsNumbers:
    """Join the DFS of several cycles. A figure is pooled if each cycle with observations has it."""
    observed = with_observations(cycles)
    account = pool_accounts([cycle.account for cycle in cycles])
    if any(cycle.ranking for cycle in cycles):
        text = "--rank orders the observations of one dump, so the ranking is left out of the pool"
        account = account.warned(Notice(Kind.LEFT_OUT, text))
    keys = [_ESTIMATE] if any(_ESTIMATE in cycle.totals for cycle in cycles) else _TOTALS
    keys = [key for key in keys if all(key in _totals(cycle) for cycle in observed)]
    in_order = in_order_of_time(cycles)
    summary = medians([cycle.analyses.summary for cycle in observed], (*MEDIANS, *OPEN_ENDED))
    share_limited = median(np.array([cycle.share_ensemble_limited for cycle in observed]))
    if not account.has_equal_sizes:  # no one size drew these medians
        summary |= dict.fromkeys(OPEN_ENDED, np.nan)
        share_limited = np.nan
    dumps = np.array([cycle.account.source for cycle in cycles], dtype=object)
    return replace(
        observed[0],
        account=account,
        analyses=Analyses(summary),
        share_ensemble_limited=share_limited,
        totals=dict(sorted(means(by_cycle(list(map(_totals, in_order)), keys)).items())),
        groups=_groups(in_order, observed),
        columns=_columns(cycles[0].columns),
        no_totals=None if keys else next(filter(None, (c.no_totals for c in observed)), None),
        shares={},
        ranking={},
        spectra={},
        by_members=None,
        cycles={"dump": dumps} | _of_each(cycles, keys) | times_of(cycles),
        timeline=Timeline(
            [cycle.account.source for cycle in in_order],
            *seconds_of([cycle.account for cycle in in_order]),
            figures={key: Series(values) for key, values in _of_each(in_order, keys).items()},
            types={},
        ),
    )


def _of_each(cycles: Sequence[DfsNumbers], keys: Sequence[str]) -> Table:
    """Return the cycles' totals of these `keys`, or if there are none their median DFS."""
    totals = by_cycle(list(map(_totals, cycles)), keys)
    return totals or by_cycle([cycle.analyses.summary for cycle in cycles], ["dfs"])


def _totals(cycle: DfsNumbers) -> Summary:
    """Return a cycle's totals. One that is too small to be sampled has an exact estimate."""
    exact = {_ESTIMATE: cycle.totals["dfs_total"]} if "dfs_total" in cycle.totals else {}
    return {**exact, **cycle.totals}


def _groups(cycles: Sequence[DfsNumbers], observed: Sequence[DfsNumbers]) -> dict[str, Grouped]:
    names = [name for name in observed[0].groups if all(name in c.groups for c in observed)]
    if not names:
        return {}
    keys = [key for key in _SUMS_BY_GROUP if all(key in c.groups["type"].table for c in observed)]
    return {
        name: pool_groups(name, [c.groups.get(name) for c in cycles], keys, OF_CENTRED_ANALYSES)
        for name in names
        if keys and name in ("type", *observed[0].asked)
    }


def _columns(of_a_cycle: Mapping[str, Columns]) -> dict[str, Columns]:
    """Return the columns of whatever is pooled among those that are expected of one cycle."""

    def among(keys: Sequence[str], expected: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for key in keys if key in expected for name in (key, f"{key}_stderr"))

    of_summary = of_a_cycle.get("summary", Columns())
    usual = among([_ESTIMATE, *_TOTALS], of_summary.usual)
    last = among(_TOTALS, of_summary.last)
    columns = {
        "cycles": Columns(usual[::2], (*last[::2], "time")),
        "summary": Columns(tuple(sorted(usual)), last),
    }
    for name, grouping in GROUPINGS.items():
        if of_groups := of_a_cycle.get(grouping.table):
            sums = among(_SUMS_BY_GROUP, of_groups.usual)
            columns[grouping.table] = Columns(
                (name, "cycles", "n_obs", *sums, *OF_CENTRED_ANALYSES),
                among(_SUMS_BY_GROUP, of_groups.last),
            )
    return columns
