"""The report of `innovations`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.diagnostics.common.account import case_report, observation_table
from etmtool.diagnostics.common.next_steps import DFS
from etmtool.diagnostics.common.study_report import word_match
from etmtool.diagnostics.innovations.analysis import Analysis
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.tables import rank_table, statistics_table
from etmtool.ensemble.innovations import chance_of
from etmtool.report.report import Key, Listing, Need, Report
from etmtool.report.wording import counted_noun, number, with_error
from etmtool.study.case import Case
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import Origin
from etmtool.study.options import Wanted

_FITS_WITHIN = 1.1  # a factor, either way
_BY_CHANCE_FROM = 0.01
_ENOUGH_FOR_ESTIMATES = 200
_HEADINGS = {"n_possible": "possible", "n_obs": "used", "omb_mean": "O-B\nmean"}
_HEADINGS |= {"omb_rms": "O-B\nrms", "oma_rms": "O-A\nrms", "prior_spread": "spread"}
_HEADINGS |= {"obs_error": "error", "consistency": "consis-\ntency"}
_ESTIMATES = {"type": "type", "obs_error_desroziers": "error", "spread_desroziers": "spread"}
_ESTIMATES["inflation_implied"] = "factor"
_WITHIN_TYPE = ("n_obs", "omb_mean", "omb_rms", "consistency")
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
    report.next_step = DFS if dump.used and not dump.file.has_only_moments else None
    if "observations" in wanted.tables:
        report.tables["observations"] = observation_table(dump)
        if analysis.residuals is not None:
            report.tables["observations"]["residual"] = analysis.residuals
    return report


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
    report: Report, numbers: InnovationNumbers, asked: Sequence[str], **by_type: Any
) -> None:
    """Tables, summary and findings. `by_type` has further columns for the table of types."""
    for grouping, sums in numbers.sums.items():
        report.tables[GROUPINGS[grouping].table] = statistics_table(
            sums, grouping, numbers.orders[grouping]
        )
    if numbers.ranks:
        report.tables["rank_histogram"] = rank_table(numbers.ranks)
    report.keys |= _OF_RANKS
    report.notes += numbers.notes
    report.numbers, report.group_orders, report.exhibits["asked"] = numbers, numbers.orders, asked
    types = report.tables["types"]
    types |= by_type
    report.summary |= {key: int(types[key].sum()) for key in ("n_possible", "n_obs")}
    _judge(report)
    if types["n_oma"].any() and (lost := int((types["n_obs"] - types["n_oma"]).sum())):
        report.notes.append(f"O-A leaves out {counted_noun(lost, 'observation')} with no analysis.")
    for grouping in [name for name in dict.fromkeys(asked) if name in numbers.sums] or ["type"]:
        headings = {"type": "type", grouping: grouping}
        headings |= _HEADINGS if grouping == "type" else {k: _HEADINGS[k] for k in _WITHIN_TYPE}
        title = f"Observed minus background (O-B), by {grouping}"
        table = report.tables[GROUPINGS[grouping].table]
        # How far chance is from explaining the misfit, so that a cut table keeps the worst.
        surprise = np.sqrt(table["n_obs"]) * np.abs(np.log(np.maximum(table["consistency"], 1e-9)))
        report.panels.append(
            Listing(GROUPINGS[grouping].table, title, headings, importance=surprise)
        )
    if "consistency" in report.summary:
        title = "Desroziers' estimates, and the factor that the covariance would need"
        report.panels.append(Listing("types", title, _ESTIMATES, need=Need.IF_ROOM))


def _judge(report: Report) -> None:
    types = report.tables["types"]
    ratios = types["consistency"]
    if np.isnan(ratios).all():
        lack = "innovations" if report.summary["n_obs"] else "usable observation"
        report.findings.append(f"The dump has no {lack}, so spread and R cannot be judged.")
        return
    distance = np.nan_to_num(np.abs(np.log(np.maximum(ratios, 1e-300))), nan=-1)
    is_off = distance > np.log(_FITS_WITHIN)
    # A type with a handful of observations would often be the worst by chance.
    is_sure = is_off & (chance_of(ratios, types["n_obs"]) < _BY_CHANCE_FROM)
    worst = np.lexsort((distance, is_sure))[-1]
    row = {key: cells[worst] for key, cells in types.items()}
    report.summary |= {"worst_type": row["type"], "consistency": float(row["consistency"])}
    report.summary["inflation_implied"] = float(row["inflation_implied"])
    report.summary["consistency_min"] = float(np.nanmin(ratios))
    report.summary["consistency_max"] = float(np.nanmax(ratios))
    ratio = with_error(row["consistency"], row.get("consistency_stderr", np.nan))
    size = f"innovations are {ratio} times what they predict"
    if len(ratios) == 1:
        verdict = "do not fit" if is_sure[worst] else "may not fit" if is_off[worst] else "fit"
        report.findings.append(f"Spread and R {verdict}: the {size}.")
    else:
        report.findings.append(f"Spread and R fit worst for {row['type']}: its {size}.")
    if is_sure[worst]:
        report.findings += _remedies(row)
        if others := [name for name in types["type"][is_sure] if name != row["type"]]:
            named = others[0] if len(others) == 1 else f"{len(others)} more types"
            report.findings[0] += f" Nor do they fit {named}."
        if distance.max() > distance[worst]:
            report.caution("Another type is further off, but on too few observations to tell.")
    elif is_off[worst]:
        observations = counted_noun(row["n_obs"], "observation")
        report.findings.append(f"With {observations} that may be chance; --pool more cycles.")
    elif len(ratios) > 1:
        report.findings.append("So every type is within 10% of a fit.")


def _remedies(row: Mapping[str, Any]) -> list[str]:
    remedies, implied = [], row["inflation_implied"]
    error, spread = row["obs_error_desroziers"], row["spread_desroziers"]
    if row["omb_mean"] ** 2 > 0.25 * row["omb_rms"] ** 2:
        remedies.append(
            f"Mend its bias of {number(row['omb_mean'])} first, as it distorts what follows."
        )
    if np.isfinite(error + spread) and row["n_oma"] >= min(row["n_obs"] / 2, _ENOUGH_FOR_ESTIMATES):
        remedies.append(
            f"Desroziers' method puts its error at {number(error)} (in use: "
            f"{number(row['obs_error'])}) and the spread at {number(spread)} (ensemble: "
            f"{number(row['prior_spread'])})."
        )
    if implied > 0:
        remedies.append(f"If R is right, the covariance needs a factor of {number(implied)}.")
    elif row["omb_rms"] <= row["obs_error"]:
        remedies.append("The R in use is too large: it alone exceeds the innovations.")
    return [" ".join(remedies)] if remedies else []
