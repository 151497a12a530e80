"""The columns that the tables of `dfs` have in CSV, whatever the dump's values are."""

from collections.abc import Sequence

from etmtool.diagnostics.dfs.by_group import OF_CENTRED_ANALYSES
from etmtool.report.report import Report
from etmtool.study.centres import At
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import can_predict_dfs
from etmtool.study.study import Study

_OF_A_SAMPLE = ("dfs_total_estimate", "dfs_total_stderr")


def expect_columns(report: Report, study: Study, groupings: Sequence[str], *, by_obs: bool) -> None:
    """Declare the columns that an empty cycle, a missing Ya or a short sample may leave out.

    `by_obs` says that the observations' DFS was asked for, wherever the analyses are centred.
    """
    is_elsewhere = study.at not in (At.GLOBAL, At.OBS)
    if is_elsewhere and not by_obs:
        return
    if study.dump.repeats_observations:
        report.expect("summary", "dfs_mean_over_analyses")
        return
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
        if "observations" in study.options.get("tables", ()):
            report.expect("observations", last=[*estimates, *rare])
        report.expect("summary", *(() if is_elsewhere else _OF_A_SAMPLE), last=[*totals, *last])
        return
    report.expect("summary", *totals, last=last)
    if "observations" in report.tables:
        report.expect("observations", *estimates, last=rare)
    of_groups = ["n_obs", *estimates, "dfs_per_obs", "share_of_dfs", *OF_CENTRED_ANALYSES]
    for name in dict.fromkeys(["type", *groupings]):
        if GROUPINGS[name].table in report.tables or not study.dump.used:
            report.expect(GROUPINGS[name].table, name, *of_groups, last=rare)
