"""The columns that the tables of `dfs` have in CSV, whatever the dump's values are."""

from collections.abc import Collection, Sequence

from etmtool.diagnostics.dfs.by_group import OF_CENTRED_ANALYSES
from etmtool.report.tables import Columns
from etmtool.study.analysis_points import At
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import can_predict_dfs
from etmtool.study.study import Study

_OF_A_SAMPLE = ("dfs_total_estimate", "dfs_total_stderr")


def expected_columns(
    study: Study, groupings: Sequence[str], tables: Collection[str], *, by_obs: bool
) -> dict[str, Columns]:
    """Return, by table, the columns that an empty cycle, a missing Ya or a sample may leave out.

    `tables` names those that this cycle has. `by_obs` says that the observations' DFS was asked
    for, wherever the analyses are centred.
    """
    is_elsewhere = study.at not in (At.GLOBAL, At.OBS)
    if is_elsewhere and not by_obs:
        return {}
    if study.dump.repeats_observations:
        return {"summary": Columns(("dfs_mean_over_analyses",))}
    of_posterior = []
    if study.dump.has("Ya"):
        of_posterior.append("dfs_stored")
        if can_predict_dfs(study):
            of_posterior.append("dfs_stored_predicted")
    # Ya fits no subset, and a selection makes one unless this cycle has nothing to leave out.
    rare = of_posterior if study.dump.selection.keys() - {"time"} else []
    others = [key for key in of_posterior if key not in rare]
    if study.dump.innovations is not None:
        others += ["dfs_residual", "dfs_residual_desroziers"]
    over_analyses = ["dfs_mean_over_analyses"] if is_elsewhere else []
    totals, last = ["dfs_total", "dfs_per_obs", *over_analyses, *others], [*rare]
    if "dfs_residual" in others and not is_elsewhere:
        # Only a global analysis has it, and one replaces the local ones of an empty cycle.
        (last if study.is_planned_local else totals).append("dfs_residual_stderr")
    totals.append("dfs_per_obs_ceiling")
    estimates = [*over_analyses, "dfs_self", *others]
    if study.is_sample_asked:
        columns = {"summary": Columns(() if is_elsewhere else _OF_A_SAMPLE, (*totals, *last))}
        if "observations" in study.options.get("tables", ()):
            columns["observations"] = Columns(last=(*estimates, *rare))
        return columns
    columns = {"summary": Columns(tuple(totals), tuple(last))}
    if "observations" in tables:
        columns["observations"] = Columns(tuple(estimates), tuple(rare))
    of_groups = ["n_obs", *estimates, "dfs_per_obs", "share_of_dfs", *OF_CENTRED_ANALYSES]
    for name in dict.fromkeys(["type", *groupings]):
        if GROUPINGS[name].table in tables or not study.dump.used:
            columns[GROUPINGS[name].table] = Columns((name, *of_groups), tuple(rare))
    return columns
