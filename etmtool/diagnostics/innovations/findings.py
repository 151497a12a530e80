"""The report of `innovations`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.account import case_report, observation_table
from etmtool.diagnostics.common.next_steps import DFS
from etmtool.diagnostics.common.study_report import word_match
from etmtool.diagnostics.innovations.analysis import Analysis
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.tables import (
    flag_table,
    member_table,
    rank_table,
    statistics_table,
    with_verdicts,
)
from etmtool.diagnostics.innovations.verdict import VERDICT_KEYS, judge
from etmtool.dumps.dump import Dump
from etmtool.ensemble.consistency import MISFITS
from etmtool.report.report import Key, Listing, Need, Report
from etmtool.report.wording import counted_noun
from etmtool.study.case import Case
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import Origin
from etmtool.study.options import Wanted

_HEADINGS = {"n_obs": "used", "omb_mean": "O-B\nmean", "omb_rms": "O-B\nrms"}
_HEADINGS |= {"prior_spread": "spread", "obs_error": "error"}
_HEADINGS |= {"consistency_weighted": "consis-\ntency", "fit": "fit"}
_ESTIMATES = {"type": "type", "n_possible": "possible", "oma_rms": "O-A rms"}
_ESTIMATES |= {"r_factor_desroziers": "on R", "inflation_weighted": "on the covariance"}
_WITHIN_TYPE = ("n_obs", "omb_mean", "omb_rms", "consistency_weighted")
_OF_RANKS = {"rank": Key("members below the observation"), "share": Key("share of the type")}


def word(
    case: Case, analysis: Analysis, numbers: InnovationNumbers, wanted: Wanted, asked: Sequence[str]
) -> Report:
    dump, settings = case.dump, {"engine": analysis.engine}
    settings |= {"analysis_mean": analysis.origin.value} if analysis.origin else {}
    report = case_report("innovations", case, 0, settings)
    report.members = 0 if dump.file.has_only_moments else dump.members
    report.warn(*analysis.warnings)
    for name in (name for name in asked if name not in numbers.sums):
        report.warn(f"--by {name} is left out: it needs {GROUPINGS[name].needs}")
    if {"level", "latitude"} & set(asked):
        report.warn(*dump.doubts_on_units())
    if dump.repeats_observations:
        report.warn("local matrices hold an observation once for each analysis, and so count it")
    if dump.innovations is None:
        report.warn("the dump has no innovations, which need y (with whole members in Yb) or d")
    conclude(report, replace(numbers, notes=_notes(case, analysis)), asked)
    if dump.used and not np.nansum(report.tables["types"]["prior_spread"]):
        report.warn("the ensemble has zero spread at the observations")
    _word_analysis(report, case, analysis)
    _expect_columns(report, dump)
    report.next_step = DFS if dump.used and not dump.file.has_only_moments else None
    if "observations" in wanted.tables:
        report.tables["observations"] = observation_table(dump)
        if dump.innovations is not None and not dump.repeats_observations:
            report.expect("observations", "residual")
        if analysis.residuals is not None:
            report.tables["observations"]["residual"] = analysis.residuals
    return report


def _expect_columns(report: Report, dump: Dump) -> None:
    """Declare the columns that a cycle with no usable observation leaves out."""
    if dump.innovations is not None:
        report.expect("summary", *VERDICT_KEYS)
    if not dump.file.has_only_moments:
        report.expect(
            "members", "member", "variance_share", "omb_mean_weighted", "omb_rms_weighted"
        )
        if dump.innovations is not None:
            report.expect("rank_histogram", "type", "rank", "count", "share")


def _word_analysis(report: Report, case: Case, analysis: Analysis) -> None:
    if analysis.match and analysis.origin is Origin.STORED:
        word_match(
            report, analysis.match, "any inflation or R factor of your filter is not counted"
        )
    elif analysis.match:
        word_match(report, analysis.match)
    if analysis.origin is Origin.COMPUTED:
        kind = "local analyses" if case.scheme.is_local else "one global analysis"
        report.setup.append(f"O-A computed by {kind}")


def _notes(case: Case, analysis: Analysis) -> list[str]:
    notes, kind = [], "local analyses" if case.scheme.is_local else "one global analysis"
    if analysis.origin is Origin.COMPUTED:
        notes.append(f"O-A and Desroziers' estimates are of {kind} under these settings.")
    elif analysis.origin is None and case.dump.innovations is not None and case.dump.used:
        notes.append("O-A and Desroziers' estimates are left out: they need the posterior.")
    if case.dump.file.has_only_moments:
        notes.append("Rank histograms are left out: they need every member to be stored.")
    if analysis.is_match_skipped:
        notes.append("filter_match is left out to spare memory; dfs gives it.")
    return notes


def conclude(
    report: Report,
    numbers: InnovationNumbers,
    asked: Sequence[str],
    stderrs: Mapping[str, Floats] | None = None,
) -> None:
    """Add the tables, summary and findings on innovations to a report of one or of pooled cycles.

    `asked` names the groupings to print, such as "level". `stderrs` is None for one cycle. For
    pooled cycles it has, by observation type, the standard errors of `consistency` and
    `consistency_weighted`, the ratios of actual to predicted innovation size.
    """
    for grouping, sums in numbers.sums.items():
        report.tables[GROUPINGS[grouping].table] = statistics_table(
            sums, grouping, numbers.orders[grouping]
        )
    if numbers.ranks:
        report.tables["rank_histogram"] = rank_table(numbers.ranks)
    report.keys |= _OF_RANKS
    report.notes += numbers.notes
    report.numbers, report.group_orders, report.exhibits["asked"] = numbers, numbers.orders, asked
    scatter = stderrs["consistency_weighted"] if stderrs else np.nan
    types = report.tables["types"] = with_verdicts(report.tables["types"], numbers, scatter)
    types |= {"consistency_stderr": stderrs["consistency"]} if stderrs else {}
    report.summary |= {key: int(types[key].sum()) for key in ("n_possible", "n_obs")}
    if numbers.members and report.summary["n_obs"]:
        report.tables["members"] = member_table(numbers.members, int(report.summary["n_obs"]))
    if numbers.flags:
        report.tables["qc"] = flag_table(numbers.flags)
    judge(report)
    if types["n_oma"].any() and (lost := int((types["n_obs"] - types["n_oma"]).sum())):
        report.notes.append(f"O-A leaves out {counted_noun(lost, 'observation')} with no analysis.")
    for grouping in [name for name in dict.fromkeys(asked) if name in numbers.sums] or ["type"]:
        headings = {"type": "type", grouping: grouping}
        headings |= _HEADINGS if grouping == "type" else {k: _HEADINGS[k] for k in _WITHIN_TYPE}
        title = f"Observed minus background (O-B), by {grouping}"
        table = report.tables[GROUPINGS[grouping].table]
        # How far chance is from explaining the misfit, so that a cut table keeps the worst.
        ratios = np.maximum(table["consistency_weighted"], 1e-9)
        surprise = np.sqrt(table["n_obs"]) * np.abs(np.log(ratios))
        surprise += 1e6 * np.isin(table.get("fit", ""), MISFITS)
        need = Need.ASKED if grouping in asked else Need.USUALLY
        report.panels.append(
            Listing(GROUPINGS[grouping].table, title, headings, need=need, importance=surprise)
        )
    if "consistency" in report.summary:
        title = "Factors that would fit: Desroziers' on R, or else one on the covariance"
        need = Need.IF_ROOM if report.summary["fit"] in MISFITS else Need.IF_VERBOSE
        report.panels.append(Listing("types", title, _ESTIMATES, need=need))
