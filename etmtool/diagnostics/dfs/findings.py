"""The report of `dfs`."""

from collections.abc import Sequence

from etmtool.diagnostics.common.ensemble_size import (
    check_spread,
    dfs_finding,
    members_caveats,
    members_finding,
    share_ensemble_limited,
)
from etmtool.diagnostics.common.modulation import word_modulation
from etmtool.diagnostics.common.next_steps import after_dfs
from etmtool.diagnostics.common.places import has_several_points, list_points
from etmtool.diagnostics.common.study_report import add_by_observation, study_report
from etmtool.diagnostics.dfs.by_group import listings, shortage_finding
from etmtool.diagnostics.dfs.by_observation import thinning_caveats, word_estimates
from etmtool.diagnostics.dfs.columns import expect_columns
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.diagnostics.dfs.ranking import word_ranking
from etmtool.report.report import Figures, Need, Report
from etmtool.report.statistics import sampled_total
from etmtool.report.wording import with_error
from etmtool.study.groups import GROUPINGS
from etmtool.study.held_out import why_not_held_out
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_IN_THE_FINDINGS = ("dfs", "dfs_lower", "dfs_upper", "n_obs", "dfs_shortfall", "members_needed")
_OF_EACH_POINT = ("dfs", "dfs_lower", "dfs_upper", "dfs_unlimited", "members_needed")
_DETAILS = ("dfs_unlimited", "dfs_cap", "saturation", "gamma_last", "srf", "entropy")


def word(study: Study, numbers: DfsNumbers, wanted: Wanted, groupings: Sequence[str]) -> Report:
    modulated, metrics = study.modulated, numbers.result.analyses
    report = study_report("dfs", study, numbers.result, wanted)
    report.summary["share_ensemble_limited"] = share_ensemble_limited(metrics)
    check_spread(report, study)
    on_members = members_finding(report)
    if report.analyses > 1 and not report.size_doubt:
        tables = {name: grouped.table for name, grouped in numbers.groups.items()}
        on_members += f" {shortage_finding(report, tables)}"
    report.findings += [dfs_finding(report), on_members]
    report.caution(*members_caveats(report))
    report.panels += [
        Figures(_IN_THE_FINDINGS, need=Need.IF_VERBOSE),
        Figures(_DETAILS, 3, Need.IF_ROOM),
    ]
    if has_several_points(study):
        list_points(report, study, _OF_EACH_POINT)
    report.next_step = after_dfs(report, has_innovations=not why_not_held_out(study))
    report.exhibits |= {"spectra": numbers.spectra, "by_members": numbers.by_members}
    if modulated:
        report.findings[1] = f"Without modulation: {on_members}"
        word_modulation(report, modulated)
    if numbers.estimates:
        word_estimates(report, study, numbers.estimates)
        _add_groups(report, study, numbers, groupings)
        add_by_observation(report, study, numbers.estimates.figures, wanted)
    else:
        report.add_note(_why_no_totals(study), Need.ALWAYS if groupings else Need.IF_ROOM)
    if numbers.sampled_self is not None:
        total, stderr = sampled_total(numbers.sampled_self, study.population)
        report.summary |= {"dfs_total_estimate": total, "dfs_total_stderr": stderr}
        report.findings.append(f"The sample puts dfs_total at about {with_error(total, stderr)}.")
    report.caution(*thinning_caveats(report))
    if numbers.shares:
        report.tables["shares"] = numbers.shares
    if numbers.ranking:
        word_ranking(report, study, numbers.ranking)
    expect_columns(report, study, groupings, by_obs=wanted.by_observation or bool(groupings))
    return report


def _add_groups(report: Report, study: Study, numbers: DfsNumbers, asked: Sequence[str]) -> None:
    report.exhibits["asked"] = asked
    if levels := numbers.groups.get("level"):
        report.exhibits["levels"] = levels.table
    if set(asked) - {"type"}:
        report.warn(*study.dump.doubts_on_units())
    for grouping in dict.fromkeys(["type", *asked]):
        if (grouped := numbers.groups.get(grouping)) is None:
            report.warn(f"--by {grouping} is left out: it needs {GROUPINGS[grouping].needs}")
            continue
        report.group_orders[grouping] = grouped.order
        report.tables[GROUPINGS[grouping].table] = grouped.table
        if grouping in (asked or ["type"]):
            need = Need.ASKED if asked else Need.USUALLY
            with_shortage = not (study.is_global or report.size_doubt)
            report.panels += listings(grouping, grouped.table, need, with_shortage=with_shortage)


def _why_no_totals(study: Study) -> str:
    if study.dump.repeats_observations:
        return "dfs_total is left out: it needs each observation once, with its position."
    if study.is_sample:
        return "The exact dfs_total and the figures by group need a run without --sample."
    return "dfs_total and the figures by type are left out: --by type computes them."
