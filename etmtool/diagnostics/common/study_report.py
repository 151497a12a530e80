"""The report that every analysing command starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from etmtool.arrays import Array
from etmtool.diagnostics.common.account import case_report, observation_table
from etmtool.diagnostics.common.places import place
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.spectrum import ACCURATE_TO_GAMMA
from etmtool.local.engine import Result
from etmtool.local.engine_choice import engine_of
from etmtool.notices import Kind, Notice
from etmtool.report.report import Report
from etmtool.report.statistics import counted, summarize
from etmtool.report.wording import counted_noun
from etmtool.study.centres import At
from etmtool.study.options import Wanted
from etmtool.study.study import Match, Study

_ANOTHER_FILTER = "the figures are of another filter"
# What a command takes from an LETKF when the filter is serial; any other command takes all.
_OF_AN_LETKF = {
    "transform": "DFS and cond_analysis are those",
    "dpp-report": "The condition numbers are those",
    "dfs": "All figures but the sums over observations are those",
    "sweep": "The figures of each analysis are those",
}
_CENTRED_AT = {
    At.STATE: "at the state's locations",
    At.FORECAST: "at the forecast's locations",
    At.OBS: "at the observations",
    At.GRID: "on a grid",
    At.POINTS: "at the given points",
    At.MATRICES: "stored as local matrices",
}


def study_report(
    command: str,
    study: Study,
    result: Result,
    wanted: Wanted,
    warnings: Sequence[str] = (),
    **settings: Any,
) -> Report:
    """Start a report that describes the dump, the settings and statistics over the analyses."""
    metrics = dict(sorted(result.analyses.items(), key=lambda item: item[0] != "n_obs"))
    report = case_report(command, study, len(study.problem), _settings(study) | settings)
    report.warn(*warnings)
    if study.dump.used and "gamma_max" in metrics:
        report.warn(*_spectrum_warnings(metrics))
    report.summary, report.distribution = summarize(metrics, study.executor.cores)
    if "n_obs" in metrics:
        report.summary["analyses_with_obs"] = int(np.count_nonzero(metrics["n_obs"]))
    if result.n_obs_unreached is not None:
        if study.is_sample_asked:
            report.expect("summary", last=["n_obs_unreached"])
        if not (study.is_sample and study.is_sample_asked):
            unreached = np.nan if study.is_sample else result.n_obs_unreached
            report.summary["n_obs_unreached"] = unreached
    report.tables["analyses"] = {"analysis": study.numbers, **study.position_columns, **metrics}
    if "observations" in wanted.tables:
        report.tables["observations"] = observation_table(study.dump)
    where, scheme = _where_in_words(study, report), report.setup[0]
    report.setup[:1] = [where, scheme] if study.scheme.is_local else [f"{where}; {scheme}"]
    if study.tapers_increments:
        figures = _OF_AN_LETKF.get(command, "These figures are those")
        report.caution(f"{figures} of an LETKF with the same taper.")
    if study.match:
        word_match(report, study.match)
    return report


def add_by_observation(
    report: Report, study: Study, figures: Mapping[str, Array], wanted: Wanted
) -> None:
    if wanted.observations:
        known = report.tables.get("observations") or observation_table(study.dump)
        report.tables["observations"] = {**known, **figures}


def cancellation_warnings(study: Study, figures: str) -> list[str]:
    """Return a warning if an innovation is so large that rounding may spoil results; else none.

    `figures` names those results in the warning's text. Use it for results that subtract the
    analysis from the observed value, in units of the observation error.
    """
    innovations = study.problem.observations.innovations
    largest = max(innovations.max(initial=0), -innovations.min(initial=0))
    if (error := np.finfo(float).eps * largest**2) <= 1e-7:
        return []
    return [
        f"an innovation is {largest:.0e} times its error, so rounding may change {figures} "
        f"by {error:.0e} or more"
    ]


def word_match(report: Report, match: Match, harm: str = _ANOTHER_FILTER) -> None:
    report.summary |= {"filter_match": match.grade.value, "filter_misfit": match.misfit}
    report.warn(*match.warnings)
    misfit = f"misfit {match.misfit:.2g}"
    if match.grade is Grade.EXACT:
        report.match_line = f"these settings reproduce your filter's {match.stored} exactly"
    elif match.grade is Grade.CLOSE:
        report.match_line = f"these settings come close to your filter's {match.stored} ({misfit})"
    else:
        fault = f"these settings do not reproduce the dump's {match.stored} ({misfit})"
        report.warn(Notice(Kind.MISMATCH, f"{fault}, so {harm}; see etmtool audit", "filter"))


def _settings(study: Study) -> dict[str, Any]:
    settings: dict[str, Any] = {"at": study.at.value, "engine": engine_of(study.problem)}
    if study.at is At.GRID:
        settings["grid"] = study.centres.spacing
    if study.is_sample:
        settings |= {"sample": len(study.numbers), "sampled_from": study.population}
        settings["seed"] = study.seed
    return settings


def _where_in_words(study: Study, report: Report) -> str:
    where, summary = "one global analysis", report.summary
    if not study.is_global:
        where = f"{counted_noun(study.population, 'analysis')} {_CENTRED_AT[study.at]}"
        where = f"a seeded sample of {report.analyses:,} of {where}" if study.is_sample else where
        if summary.get("analyses_with_obs", report.analyses) != report.analyses:
            where += f", {summary['analyses_with_obs']:,} with observations"
    if study.at is At.POINTS and study.population == 1:
        where = f"one analysis at {place(study, 0)}"
    if float(summary.get("n_obs_unreached", 0)) > 0 and study.at is not At.POINTS:
        where += f"; {summary['n_obs_unreached']:,} observations go unused"
    return where


def _spectrum_warnings(metrics: Mapping[str, Array]) -> list[str]:
    warnings, n_obs, largest = [], metrics["n_obs"], metrics["gamma_max"].max()
    if not n_obs.any():
        warnings.append("no observation reaches an analysis, so T = I and DFS is 0")
    elif largest == 0:
        warnings.append("the ensemble has zero spread at the observations, so T = I and DFS is 0")
    elif lacking := int(np.median(metrics.get("directions_lacking", 0 * n_obs)[counted(n_obs)])):
        warnings.append(
            f"Yb lacks {lacking} of its directions although observations are many, so "
            "gamma_last is 0; members may depend on each other, as a control equal to "
            "the mean does"
        )
    if largest > 10 * ACCURATE_TO_GAMMA:
        warnings.append(
            f"gamma_max reaches {largest:.1e}, and beyond {ACCURATE_TO_GAMMA:.0e} digits are "
            "lost; look for a tiny error or an undeclared fill value"
        )
    return warnings
