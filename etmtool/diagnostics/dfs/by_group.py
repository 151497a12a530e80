"""DFS by type, layer and band of latitude, and which of them are short of members."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.ensemble_size import is_ensemble_limited
from etmtool.dumps.dump import Dump
from etmtool.report.report import Listing, Need, Report, Table
from etmtool.report.statistics import open_ended_distribution
from etmtool.report.wording import in_a_row, percent
from etmtool.study.groups import GROUPINGS, Groups

DFS_GROUPINGS = ("type", "level", "latitude")
OF_CENTRED_ANALYSES = ("saturation", "dfs_shortfall", "share_ensemble_limited")
OTHER_ESTIMATES = {
    "dfs_mean_over_analyses": "mean over\nanalyses",
    "dfs_stored": "shown\nby Ya",
    "dfs_stored_predicted": "expected\nin Ya",
    "dfs_residual": "from\nresiduals",
    "dfs_residual_desroziers": "with R\nestimated",
}
SHORT_OF_MEMBERS = {"share_ensemble_limited": "short of members"}
_MOST_NAMED = 3


@dataclass(frozen=True)
class Grouped:
    table: Table
    order: dict[str, Any]  # a key for each name that puts the groups of several cycles in order


def by_group(
    dump: Dump, groupings: Sequence[str], figures: Mapping[str, Floats], centred: Table
) -> dict[str, Grouped]:
    """Tabulate DFS for each of the `groupings` that the dump allows.

    `figures` has estimates of each observation's DFS, which are summed. `centred` has `saturation`
    and `dfs_shortfall` of the analysis centred on each observation, or of the one global analysis.
    """
    allowed = {name: groups for name in groupings if (groups := GROUPINGS[name].groups(dump))}
    return {
        name: Grouped(_sums(name, groups, figures) | _of_analyses(groups, centred), groups.order)
        for name, groups in allowed.items()
    }


def _sums(grouping: str, groups: Groups, figures: Mapping[str, Floats]) -> Table:
    table: Table = {grouping: np.array(groups.names, dtype=object), "n_obs": groups.counts()}
    for key, values in figures.items():
        table[key] = np.where(np.isnan(groups.means(values)), np.nan, groups.sums(values))
    if "dfs_self" in table:
        table["dfs_per_obs"] = table["dfs_self"] / table["n_obs"]
        table["share_of_dfs"] = table["dfs_self"] / (table["dfs_self"].sum() or np.nan)
    return table


def _of_analyses(groups: Groups, centred: Table) -> Table:
    """Return each group's medians of the `centred` analyses, and the share short of members."""
    if not centred:
        return {}
    rows_by_group = [np.zeros(1, np.intp)] * len(groups.names)
    if len(centred["saturation"]) > 1:
        order = np.argsort(groups.codes, kind="stable")
        rows_by_group = np.split(order, np.cumsum(groups.counts())[:-1])
    table = {
        key: np.array([open_ended_distribution(values[rows])["median"] for rows in rows_by_group])
        for key, values in centred.items()
    }
    is_limited = is_ensemble_limited(centred["dfs_shortfall"])
    table["share_ensemble_limited"] = np.array([is_limited[rows].mean() for rows in rows_by_group])
    return table


def _where_short(tables: Mapping[str, Table]) -> str:
    """Name the groups that are most often short of members; return "" if none stands out.

    `tables` are by grouping. Of each, those that are short in most of their analyses are named, or
    else the worst one.
    """
    clauses = []
    for grouping, table in tables.items():
        shares = table.get("share_ensemble_limited", np.zeros(0))
        if len(shares) < 2 or np.ptp(shares) == 0:
            continue
        worst = np.argsort(-shares, kind="stable")[: max(1, np.count_nonzero(shares > 0.5))]
        names = [f"{table[grouping][row]} ({percent(shares[row])})" for row in worst]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        clauses.append(in_a_row(names))
    return "; ".join(clauses)


def shortage_finding(report: Report, tables: Mapping[str, Table]) -> str:
    """Return a sentence on how many analyses are short of members, and in which of the groups."""
    share = percent(float(report.summary["share_ensemble_limited"]))
    finding = f"Members are too few in {share} of the analyses"
    if where := _where_short(tables):
        those = "," if report.settings.get("at") == "obs" else "; of those at observations,"
        finding += f"{those} most often at {where}"
    return f"{finding}."


def listings(grouping: str, table: Table, need: Need, *, with_shortage: bool) -> list[Listing]:
    """Return the layouts for printing the `table` of DFS by `grouping`, such as "type" or "level".

    The first shows `dfs_self`, or else the first other estimate, and `with_shortage` the share of
    analyses that are short of members. A second, printed only with -v, shows any other estimates.
    """
    estimates = {key: heading for key, heading in OTHER_ESTIMATES.items() if key in table}
    main = "dfs_self" if "dfs_self" in table else next(iter(estimates))
    headings = {grouping: grouping, "n_obs": "observations", main: estimates.pop(main, "DFS")}
    headings["dfs_per_obs"] = "for each"
    headings |= SHORT_OF_MEMBERS if with_shortage else {}
    name = GROUPINGS[grouping].table
    found = [Listing(name, f"DFS by {grouping}", headings, main, most_rows=8, need=need)]
    if estimates:
        title, headings = f"Other estimates of DFS by {grouping}", {grouping: grouping} | estimates
        found.append(Listing(name, title, headings, need=Need.IF_VERBOSE))
    return found
