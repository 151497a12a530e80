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
from etmtool.diagnostics.common.study_report import add_by_observation, study_report
from etmtool.diagnostics.dfs.by_observation import word_estimates
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.diagnostics.dfs.ranking import word_ranking
from etmtool.report.report import Figures, Need, Report
from etmtool.report.statistics import sampled_total
from etmtool.report.wording import percent, with_error
from etmtool.study.held_out import why_not_held_out
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_IN_THE_FINDINGS = ("dfs", "dfs_lower", "dfs_upper", "n_obs", "dfs_shortfall", "members_needed")
_DETAILS = ("dfs_unlimited", "dfs_cap", "saturation", "gamma_last", "srf", "entropy")


def word(study: Study, numbers: DfsNumbers, wanted: Wanted, groupings: Sequence[str]) -> Report:
    modulated, metrics = study.modulated, numbers.result.analyses
    report = study_report("dfs", study, numbers.result, wanted)
    report.summary["share_ensemble_limited"] = share_ensemble_limited(metrics)
    check_spread(report, study)
    on_members = members_finding(report)
    if report.analyses > 1 and not report.size_doubt:
        share = percent(float(report.summary["share_ensemble_limited"]))
        on_members += f" Members are too few in {share} of the analyses."
    report.findings += [dfs_finding(report), on_members]
    report.caution(*members_caveats(report))
    report.panels += [
        Figures(_IN_THE_FINDINGS, need=Need.IF_VERBOSE),
        Figures(_DETAILS, 3, Need.IF_ROOM),
    ]
    report.next_step = after_dfs(report, has_innovations=not why_not_held_out(study))
    report.exhibits |= {"spectra": numbers.spectra, "by_members": numbers.by_members}
    if modulated:
        report.findings[1] = f"Without modulation: {on_members}"
        word_modulation(report, modulated)
    if numbers.estimates:
        word_estimates(report, study, numbers.estimates, groupings)
        add_by_observation(report, study, numbers.estimates.figures, wanted)
    elif numbers.sampled_self is not None:
        total, stderr = sampled_total(numbers.sampled_self, study.population)
        report.summary |= {"dfs_total_estimate": total, "dfs_total_stderr": stderr}
        report.findings.append(f"The sample puts dfs_total at about {with_error(total, stderr)}.")
        report.notes.append(
            "The exact dfs_total and the figures by type need a run without --sample."
        )
    else:
        report.notes.append(_why_no_totals(study))
    if numbers.shares:
        report.tables["shares"] = numbers.shares
    if numbers.ranking:
        word_ranking(report, study, numbers.ranking)
    return report


def _why_no_totals(study: Study) -> str:
    if study.dump.repeats_observations:
        return "dfs_total is left out: it needs each observation once, with its position."
    if study.is_sample:
        return "dfs_total and the figures by type are left out: they need a run without --sample."
    return "dfs_total and the figures by type are left out: --by type computes them."
