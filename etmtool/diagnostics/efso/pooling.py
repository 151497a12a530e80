"""The impacts of several cycles: their means and standard errors, for each lead time."""

from collections.abc import Mapping, Sequence

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.account import pool_accounts
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.cycles import (
    Grouped,
    by_cycle,
    in_order_of_time,
    means,
    pool_groups,
    times_of,
    with_observations,
)
from etmtool.diagnostics.efso.numbers import EfsoNumbers
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Scalar, Summary

SUMS_BY_TYPE = ("impact", "r_sensitivity")
_TOTALS = ("estimated", "actual")


def pool(cycles: Sequence[EfsoNumbers]) -> EfsoNumbers:
    """Join the impacts of several cycles. One without observations counts as no impact."""
    for cycle in with_observations(cycles):
        if not cycle.totals:
            raise InputError(f"the report on {cycle.account.source} has no estimated to pool")
    account = pool_accounts([cycle.account for cycle in cycles])
    by_lead = _by_lead_time(cycles)
    rows = [_means(same) for same in by_lead.values()]
    types = {
        lead: pool_groups("type", [cycle.types for cycle in same], SUMS_BY_TYPE)
        for lead, same in by_lead.items()
    }
    totals: Summary = dict(sorted(rows[0].items()))
    pooled_types = next(iter(types.values()))
    if len(by_lead) > 1:
        text = "lead times differ, so the summary's means are withheld; see the table lead_times"
        account = account.warned(Notice(Kind.CYCLES_DIFFER, text))
        totals = dict.fromkeys(totals, np.nan) | {"cycles": len(cycles)}
        rows = [{"lead_time": lead, **row} for lead, row in zip(by_lead, rows, strict=True)]
        pooled_types = _stacked(types)
    dumps = np.array([cycle.account.source for cycle in cycles], dtype=object)
    return EfsoNumbers(
        account,
        Analyses({}),
        columns={},
        totals=totals,
        types=pooled_types,
        cycles={"dump": dumps}
        | by_cycle([cycle.totals for cycle in cycles], _TOTALS)
        | times_of(cycles),
        by_lead_time=rows,
    )


def _by_lead_time(cycles: Sequence[EfsoNumbers]) -> dict[float, list[EfsoNumbers]]:
    """Return the cycles of each lead time in order of time. An unknown lead time is NaN."""
    found: dict[float | None, list[EfsoNumbers]] = {}
    for cycle in cycles:
        found.setdefault(cycle.account.settings.get("lead_time"), []).append(cycle)
    return {
        np.nan if lead is None else lead: in_order_of_time(same) for lead, same in found.items()
    }


def _means(cycles: Sequence[EfsoNumbers]) -> dict[str, Scalar]:
    totals = by_cycle([cycle.totals for cycle in cycles], _TOTALS)
    correlation = _correlation(totals["estimated"], totals["actual"])
    return {"cycles": len(cycles), **means(totals), "correlation": correlation}


def _correlation(a: Floats, b: Floats) -> float:
    """Return the correlation, or NaN for a constant or for two points, which always make a line."""
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) and np.ptp(b) else np.nan


def _stacked(by_lead: Mapping[float, Grouped]) -> Grouped:
    """Return the types of each lead time in one table, whose first column is `lead_time`."""
    tables = [
        {"lead_time": np.full(len(each.table["type"]), lead)} | each.table
        for lead, each in by_lead.items()
        if each.table
    ]
    order = {name: key for each in by_lead.values() for name, key in each.order.items()}
    return Grouped({key: np.concatenate([t[key] for t in tables]) for key in tables[0]}, order)
