"""The totals of `efso` or `dfs` over several cycles: their means and standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.pooling import add_worst_match, in_order_of_time, pooled_report
from etmtool.errors import InputError
from etmtool.report.report import Columns, Listing, Need, Report, Scalar, Table
from etmtool.report.statistics import (
    OPEN_ENDED,
    open_ended_distribution,
    stderr_over_cycles,
    table_of,
)
from etmtool.report.wording import counted_noun, number, with_error
from etmtool.study.groups import GROUPINGS

# For each command: the totals of the summary, and the sums in its tables by type, level and so on.
OF_CENTRED_ANALYSES: tuple[str, ...] = ()
OTHER_ESTIMATES: dict[str, str] = {}
SHORT_OF_MEMBERS: dict[str, str] = {}
_OF_DFS = ("dfs_stored", "dfs_stored_predicted", "dfs_residual")
_POOLED = {
    "efso": (("estimated", "actual"), ("impact", "r_sensitivity")),
    "dfs": (("dfs_total", *_OF_DFS), ("dfs_self", *_OF_DFS)),
}
_MEDIANS = (
    "n_obs",
    "dfs",
    "dfs_lower",
    "dfs_upper",
    "directions_lacking",
    "share_ensemble_limited",
)
_ESTIMATE = "dfs_total_estimate"  # from a sample of the analyses
_HEADINGS = {"dfs_self": "DFS", **OTHER_ESTIMATES}


@dataclass(frozen=True)
class _Numbers:
    cycles: Table  # the totals of each cycle
    totals: list[dict[str, Scalar]]  # their means, for each lead time
    keys: list[str]  # the columns that are summed by group
    groups: dict[str, list[dict[str, Scalar]]]


def pool_sums(reports: Sequence[Report]) -> Report:
    """Pool `dfs` or `efso` reports into means with standard errors, keeping lead times apart."""
    totals, sums = _POOLED[reports[0].command]
    if any(_ESTIMATE in report.summary for report in reports):  # a small cycle is no sample
        totals = (_ESTIMATE,)
        exact = ({_ESTIMATE: report.summary.get("dfs_total", 0.0)} for report in reports)
        reports = [replace(r, summary=e | r.summary) for r, e in zip(reports, exact, strict=True)]
    # An empty cycle may lack figures that the others have. Its share of each is 0.
    observed = [report for report in reports if report.observations["used"]] or reports
    if lacking := [report.source for report in observed if totals[0] not in report.summary]:
        raise InputError(f"the report on {lacking[0]} has no {totals[0]} to pool")
    shared = [key for key in totals if all(key in report.summary for report in observed)]
    keys = [key for key in sums if all(key in r.tables.get("types", ()) for r in observed)]
    pooled = pooled_report(reports)
    orders = {
        name: sorted(order, key=order.__getitem__)
        for name, order in pooled.group_orders.items()
        if keys and all(name in report.group_orders for report in observed)
    }
    _expect_columns(pooled, reports[0])
    return _word(pooled, reports, _compute(reports, shared, keys, orders))


def _expect_columns(pooled: Report, cycle: Report) -> None:
    """Declare the columns of whatever is pooled among those that are expected of one `cycle`."""
    totals, sums = _POOLED[cycle.command]

    def among(keys: Sequence[str], expected: Sequence[str]) -> list[str]:
        return [name for key in keys if key in expected for name in (key, f"{key}_stderr")]

    of_summary = cycle.columns.get("summary", Columns())
    usual = among([_ESTIMATE, *totals], of_summary.usual)
    last = among(totals, of_summary.last)
    pooled.expect("cycles", *usual[::2], last=last[::2])
    if cycle.command == "dfs":
        of_size = () if "modes" in cycle.settings else (*_MEDIANS, *OPEN_ENDED)
        pooled.expect("summary", *sorted(usual), *of_size, last=last)
    for name, grouping in GROUPINGS.items():
        if (of_groups := cycle.columns.get(grouping.table)) and cycle.command == "dfs":
            columns = (name, "cycles", "n_obs", *among(sums, of_groups.usual), *OF_CENTRED_ANALYSES)
            pooled.expect(grouping.table, *columns, last=among(sums, of_groups.last))


def _compute(
    reports: Sequence[Report], totals: list[str], keys: list[str], orders: dict[str, list[str]]
) -> _Numbers:
    by_lead: dict[float | None, list[Report]] = {}
    for report in reports:
        by_lead.setdefault(report.settings.get("lead_time"), []).append(report)
    means, groups = [], {name: list[dict[str, Scalar]]() for name in orders}
    for lead, same in by_lead.items():
        start: dict[str, Scalar] = (
            {"lead_time": np.nan if lead is None else lead} if len(by_lead) > 1 else {}
        )
        same = in_order_of_time(same)
        cycles = _totals(same, totals)
        means.append(start | {"cycles": len(same)} | _means(cycles))
        if "actual" in cycles:
            means[-1]["correlation"] = _correlation(cycles["estimated"], cycles["actual"])
        for name, order in orders.items():
            groups[name] += [start | row for row in _group_rows(same, name, order, keys)]
    return _Numbers(_totals(reports, totals), means, keys, groups)


def _totals(reports: Sequence[Report], keys: Sequence[str]) -> Table:
    return {key: np.array([report.summary.get(key, 0.0) for report in reports]) for key in keys}


def _group_rows(
    reports: Sequence[Report], grouping: str, order: Sequence[str], keys: Sequence[str]
) -> Iterator[dict[str, Scalar]]:
    """Yield a table row for each group, with the means over the cycles of its columns `keys`.

    `grouping` is, for example, "type" or "level", and `order` lists its groups' names. A group
    counts as 0 in a cycle that lacks it, and gets no row if it never has observations. The
    figures of its analyses, such as `saturation`, are medians over the cycles that have it.
    """
    tables = [report.tables.get(GROUPINGS[grouping].table, {}) for report in reports]
    for name in order:
        rows = [(t, np.flatnonzero(t.get(grouping, np.zeros(0, object)) == name)) for t in tables]
        sums = {
            key: np.array([table[key][at[0]] if len(at) else 0.0 for table, at in rows])
            for key in ("n_obs", *keys)
        }
        if count := float(sums.pop("n_obs").mean()):
            row = {grouping: name, "cycles": len(tables), "n_obs": count, **_means(sums)}
            for key in OF_CENTRED_ANALYSES:
                if values := [t[key][at[0]] for t, at in rows if len(at) and key in t]:
                    row[key] = open_ended_distribution(np.array(values))["median"]
            yield row


def _means(columns: Table) -> dict[str, Scalar]:
    """Return the mean of each column as `key`, and its standard error as `key_stderr`."""
    means: dict[str, Scalar] = {}
    for key, values in columns.items():
        means |= {key: float(values.mean()), f"{key}_stderr": stderr_over_cycles(values)}
    return means


def _correlation(a: Floats, b: Floats) -> float:
    """Return the correlation, or NaN for a constant or for two points, which always make a line."""
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) and np.ptp(b) else np.nan


def _word(pooled: Report, reports: Sequence[Report], numbers: _Numbers) -> Report:
    total, sources = next(iter(numbers.cycles)), np.array([r.source for r in reports], dtype=object)
    pooled.tables["cycles"] = {"dump": sources} | numbers.cycles
    pooled.tables |= {GROUPINGS[n].table: table_of(rows) for n, rows in numbers.groups.items()}
    pooled.summary = dict(sorted(numbers.totals[0].items()))
    if len(numbers.totals) > 1:
        pooled.summary = {key: np.nan for key in pooled.summary if key != "lead_time"}
        pooled.summary["cycles"] = len(reports)
        pooled.tables["lead_times"] = table_of(numbers.totals)
        pooled.warn(
            "lead times differ, so the summary's means are withheld; see the table lead_times"
        )
    what = "estimated impact" if pooled.command == "efso" else total
    for row in numbers.totals:
        dumps = counted_noun(float(row["cycles"]), "dump")
        lead = f" with the lead time {float(row['lead_time']):g}" if "lead_time" in row else ""
        mean = with_error(float(row[total]), float(row[f"{total}_stderr"]))
        pooled.findings.append(f"Over {dumps}{lead} the mean {what} is {mean}.")
        if np.isfinite(correlation := float(row.get("correlation", np.nan))):
            pooled.findings.append(
                f"Its correlation with the actual change is {number(correlation)}."
            )
    add_worst_match(pooled, reports)
    if any("ranking" in report.tables for report in reports):
        pooled.warn(
            "--rank orders the observations of one dump, so the ranking is left out of the pool"
        )
    asked = reports[0].exhibits.get("asked", ())
    for name in numbers.groups:
        main = [key for key in numbers.keys if key not in OTHER_ESTIMATES]
        is_local = pooled.analyses > len(reports) and not pooled.size_doubt
        need = Need.ASKED if name in asked else Need.USUALLY
        pooled.panels.append(_listing(name, main, need, SHORT_OF_MEMBERS if is_local else {}))
        if others := [key for key in numbers.keys if key in OTHER_ESTIMATES]:
            pooled.panels.append(_listing(name, others, Need.IF_VERBOSE, {}))
    return pooled


def _listing(grouping: str, keys: Sequence[str], need: Need, more: Mapping[str, str]) -> Listing:
    headings = {"lead_time": "lead", grouping: grouping}
    for key in keys:
        headings |= {key: _HEADINGS.get(key, key), f"{key}_stderr": "+-"}
    title = "Mean of a cycle, and its standard error"
    return Listing(GROUPINGS[grouping].table, title, headings | dict(more), keys[0], 18, need=need)
