"""The totals of `efso` or `dfs` over several cycles: their means and standard errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.ensemble_size import dfs_finding, members_caveats, members_finding
from etmtool.diagnostics.common.pooling import add_worst_match, pooled_report
from etmtool.diagnostics.dfs.by_observation import OTHER_ESTIMATES
from etmtool.dumps.fields import natural
from etmtool.errors import InputError
from etmtool.report.report import Listing, Need, Report, Scalar, Table
from etmtool.report.statistics import OPEN_ENDED, open_ended_distribution, table_of
from etmtool.report.wording import counted_noun, number, with_error

# For each command: the totals of the summary, and the sums in its tables by type, level and so on.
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
_HEADINGS = {"dfs_self": "DFS", **OTHER_ESTIMATES}
# The tables that are pooled, and the column that names their rows.
GROUPED = {"types": "type", "levels": "level", "latitudes": "latitude"}


@dataclass(frozen=True)
class _Numbers:
    cycles: Table  # the totals of each
    totals: list[dict[str, Scalar]]  # their means, for each lead time
    keys: list[str]  # of the sums by group
    groups: dict[str, list[dict[str, Scalar]]]


def pool_sums(reports: Sequence[Report]) -> Report:
    """Lead times are kept apart."""
    totals, sums = _POOLED[reports[0].command]
    if lacking := [report.source for report in reports if totals[0] not in report.summary]:
        raise InputError(f"the report on {lacking[0]} has no {totals[0]} to pool")
    return _word(reports, _compute(reports, totals, sums))


def _compute(reports: Sequence[Report], totals: Sequence[str], sums: Sequence[str]) -> _Numbers:
    totals = [key for key in totals if all(key in report.summary for report in reports)]
    keys = [key for key in sums if all(key in report.tables["types"] for report in reports)]
    by_lead: dict[float | None, list[Report]] = {}
    for report in reports:
        by_lead.setdefault(report.settings.get("lead_time"), []).append(report)
    names = [n for n in GROUPED if all(keys[0] in report.tables.get(n, ()) for report in reports)]
    means, groups = [], {name: list[dict[str, Scalar]]() for name in names}
    for lead, same in by_lead.items():
        start: dict[str, Scalar] = (
            {"lead_time": np.nan if lead is None else lead} if len(by_lead) > 1 else {}
        )
        cycles = _totals(same, totals)
        means.append(start | {"cycles": len(same)} | _means(cycles))
        if "actual" in cycles:
            means[-1]["correlation"] = _correlation(cycles["estimated"], cycles["actual"])
        for name in names:
            groups[name] += [start | row for row in _group_rows(same, name, keys)]
    return _Numbers(_totals(reports, totals), means, keys, groups)


def _totals(reports: Sequence[Report], keys: Sequence[str]) -> Table:
    return {key: np.array([report.summary[key] for report in reports]) for key in keys}


def _group_rows(
    reports: Sequence[Report], table: str, keys: Sequence[str]
) -> Iterator[dict[str, Scalar]]:
    """A group that a cycle lacks counts as 0 there."""
    column, tables = GROUPED[table], [report.tables[table] for report in reports]
    names = list(
        dict.fromkeys(
            name for each in sorted(tables, key=lambda t: -len(t[column])) for name in each[column]
        )
    )
    for name in sorted(names, key=natural) if table == "types" else names:
        sums = {
            key: np.array([t[key][t[column] == name].sum() for t in tables])
            for key in ("n_obs", *keys)
        }
        row: dict[str, Scalar] = {
            column: name,
            "cycles": len(tables),
            "n_obs": float(sums.pop("n_obs").mean()),
        }
        yield row | _means(sums)


def _means(columns: Table) -> dict[str, Scalar]:
    """Each with its standard error."""
    means: dict[str, Scalar] = {}
    for key, values in columns.items():
        stderr = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        means |= {key: float(values.mean()), f"{key}_stderr": float(stderr)}
    return means


def _correlation(a: Floats, b: Floats) -> float:
    """Two points always lie on a line, so it takes three."""
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) and np.ptp(b) else np.nan


def _add_ensemble_size(pooled: Report, reports: Sequence[Report]) -> None:
    """Medians over the cycles, which lead the findings."""
    cycles = [report for report in reports if report.observations["used"]]
    if len({report.members for report in cycles}) != 1 or "modes" in cycles[0].settings:
        return
    for key in (*_MEDIANS, *OPEN_ENDED):
        values = np.array([report.summary[key] for report in cycles], float)
        pooled.summary[key] = open_ended_distribution(values)["median"]
    pooled.findings[:0] = [dfs_finding(pooled), members_finding(pooled)]
    pooled.caution(*members_caveats(pooled))


def _word(reports: Sequence[Report], numbers: _Numbers) -> Report:
    pooled, total = pooled_report(reports), next(iter(numbers.cycles))
    pooled.tables["cycles"] = {
        "dump": np.array([r.source for r in reports], dtype=object)
    } | numbers.cycles
    pooled.tables |= {name: table_of(rows) for name, rows in numbers.groups.items()}
    pooled.summary = dict(sorted(numbers.totals[0].items()))
    if len(numbers.totals) > 1:
        pooled.summary = {key: np.nan for key in pooled.summary if key != "lead_time"}
        pooled.summary["cycles"], pooled.tables["lead_times"] = (
            len(reports),
            table_of(numbers.totals),
        )
        pooled.warn(
            "lead times differ, so the summary's means are withheld; see the table lead_times"
        )
    what = "estimated impact" if pooled.command == "efso" else "dfs_total"
    for row in numbers.totals:
        dumps = counted_noun(float(row["cycles"]), "dump")
        lead = f" with the lead time {float(row['lead_time']):g}" if "lead_time" in row else ""
        mean = with_error(float(row[total]), float(row[f"{total}_stderr"]))
        pooled.findings.append(f"Over {dumps}{lead} the mean {what} is {mean}.")
        if np.isfinite(correlation := float(row.get("correlation", np.nan))):
            pooled.findings.append(
                f"Its correlation with the actual change is {number(correlation)}."
            )
    if pooled.command == "dfs":
        _add_ensemble_size(pooled, reports)
    add_worst_match(pooled, reports)
    if any("ranking" in report.tables for report in reports):
        pooled.warn(
            "--rank orders the observations of one dump, so the ranking is left out of the pool"
        )
    for name in numbers.groups:
        main = [key for key in numbers.keys if key not in OTHER_ESTIMATES]
        pooled.panels.append(_listing(name, main, Need.USUALLY))
        if others := [key for key in numbers.keys if key in OTHER_ESTIMATES]:
            pooled.panels.append(_listing(name, others, Need.IF_VERBOSE))
    return pooled


def _listing(table: str, keys: Sequence[str], need: Need) -> Listing:
    headings = {"lead_time": "lead", GROUPED[table]: GROUPED[table]}
    for key in keys:
        headings |= {key: _HEADINGS.get(key, key), f"{key}_stderr": "+-"}
    title = "Mean of a cycle, and its standard error"
    return Listing(table, title, headings, keys[0], 18, need=need)
