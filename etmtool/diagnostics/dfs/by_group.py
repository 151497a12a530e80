"""DFS by type, layer and band of latitude, and which of them are short of members."""

from collections.abc import Mapping, Sequence

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.cycles import Grouped
from etmtool.diagnostics.common.draw import is_ensemble_limited
from etmtool.dumps.dump import Dump
from etmtool.report.statistics import open_ended_distribution
from etmtool.report.tables import Table
from etmtool.study.groups import GROUPINGS, Groups

DFS_GROUPINGS = ("type", "level", "latitude")
OF_CENTRED_ANALYSES = ("saturation", "dfs_shortfall", "share_ensemble_limited")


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
