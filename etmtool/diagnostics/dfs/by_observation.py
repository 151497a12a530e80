"""The estimates of DFS for each observation, and their totals."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.diagnostics.common.study_report import cancellation_warnings
from etmtool.dumps.dump import Dump
from etmtool.ensemble.estimates import ceiling_per_obs, residual_dfs
from etmtool.notices import Kind, Notice
from etmtool.report.report import Need, Report
from etmtool.report.wording import number, percent
from etmtool.study.match.stored_posterior import Origin, predicted_dfs, stored_dfs, stored_increment
from etmtool.study.study import Study


@dataclass(frozen=True)
class Estimates:
    figures: dict[str, Floats]  # a value for each observation
    ceiling: float  # the ceiling on dfs_per_obs
    residual_stderr: float | None  # known only for a global analysis
    lost_from_ya: int
    analysis_mean: Origin


def estimate(
    study: Study, figures: dict[str, Array], directions: int, stderr: float | None
) -> Estimates:
    """Add to `figures` DFS estimates from the stored Ya and from the analysis residuals.

    `figures` maps names to arrays over the observations, and is returned within the result.
    `directions` is how many the ensemble can span (members − 1 without modulation), which caps DFS.
    `stderr` is the standard error of the residual estimate, or None if it is unknown.
    """
    dump, origin, lost = study.dump, Origin.COMPUTED, 0
    weight_sums = figures.pop("weight_sum", np.array([dump.used], float))
    increments, predicted = figures.pop("increment", None), figures.pop("variance", None)
    posterior, of_residuals = dump.posterior if "dfs_self" in figures else None, {}
    if posterior is not None and (stored := stored_increment(dump, posterior)) is not None:
        increments, origin = stored, Origin.STORED
    if increments is not None:  # first, since its temporaries set the peak of memory
        assert dump.innovations is not None
        of_residuals["dfs_residual"], of_residuals["dfs_residual_desroziers"] = residual_dfs(
            increments,
            dump.innovations,
            dump.error_std,
            dump.correlation,
            dump.types.codes,
            dump.types.means,
        )
    if posterior is not None:
        values = stored_dfs(dump, posterior)
        if (lost := int(np.isnan(values).sum())) < dump.used:
            figures["dfs_stored"] = values
            if predicted is None:
                predicted = predicted_dfs(study, figures["dfs_self"])
            if predicted is not None:
                figures["dfs_stored_predicted"] = predicted + 0 * values if lost else predicted
    figures |= of_residuals
    return Estimates(figures, ceiling_per_obs(directions, weight_sums), stderr, lost, origin)


def word_estimates(report: Report, study: Study, estimates: Estimates) -> None:
    dump, summary, figures = study.dump, report.summary, estimates.figures
    sums = {key: float(dump.types.sums(values).sum()) for key, values in figures.items()}
    if "dfs_self" in sums:
        _word_stored(report, dump, estimates)
        _word_residual(report, study, estimates)
        total = summary["dfs_total"] = sums.pop("dfs_self")
        summary["dfs_per_obs"] = total / (dump.used or np.nan)
    summary |= sums
    if "dfs_residual" in figures and estimates.residual_stderr is not None:
        summary["dfs_residual_stderr"] = estimates.residual_stderr
    if dump.used and "dfs_self" in figures:
        _word_ceiling(report, estimates.ceiling)


def _word_stored(report: Report, dump: Dump, estimates: Estimates) -> None:
    if lost := estimates.lost_from_ya:
        text = f"Ya is missing at {lost:,} observation(s), which the figures from it leave out"
        report.warn(Notice(Kind.MISSING_VALUES, text, "Ya"))
    if "dfs_stored" in estimates.figures:
        note = "dfs_stored should equal its prediction, given all the filter's settings and data."
        if "dfs_stored_predicted" not in estimates.figures:
            note = "dfs_stored has no prediction under modulation, or after an unknown rotation."
        if dump.file.system == "DART" and report.settings["taper_on"] == "weights":
            note += " For DART's own dfs_self, add --taper-on increments."
        _explain(report, note)
    elif dump.is_subset and dump.has("Ya"):
        report.warn("dfs_stored is withheld: the dump's Ya does not fit a subset")
    else:
        _explain(report, "dfs_stored is left out: it needs the filter's posterior, Ya.")


def _word_residual(report: Report, study: Study, estimates: Estimates) -> None:
    if "dfs_residual" not in estimates.figures:
        _explain(report, "dfs_residual is left out: it needs innovations (y or d).")
        return
    report.warn(*cancellation_warnings(study, "dfs_residual"))
    report.settings["analysis_mean"] = estimates.analysis_mean.value
    whose = "the dump's own" if estimates.analysis_mean is Origin.STORED else "the computed"
    _explain(report, f"dfs_residual uses {whose} analysis mean.")
    if estimates.residual_stderr is None:
        _explain(
            report,
            "Under a taper dfs_residual is biased, and its standard error needs several "
            "cycles (--pool).",
        )


def _explain(report: Report, note: str) -> None:
    """Add a note about a DFS estimate to the report; the note is printed only with -v."""
    report.add_note(note, Need.IF_VERBOSE)


def _word_ceiling(report: Report, ceiling: float) -> None:
    summary = report.summary
    summary["dfs_per_obs_ceiling"] = ceiling
    finding = (
        f"Observations supply {percent(float(summary['dfs_per_obs']))} of the analysis "
        "where they are"
    )
    if report.settings["at"] != "global":  # where the total is the analysis' own DFS
        finding += f" (dfs_total {number(float(summary['dfs_total']))})"
    if float(summary["dfs_per_obs"]) <= ceiling < 0.9:  # under a taper it is no strict bound
        about = "" if report.settings["at"] == "global" else "about "
        report.notes.append(
            f"The ensemble's size lets observations supply at most {about}{percent(ceiling)}."
        )
    report.findings.append(finding + ".")


def thinning_caveats(report: Report) -> list[str]:
    """Return a caveat on the report's total of DFS, if --max-obs thins its local analyses."""
    has_total = bool(report.summary.keys() & {"dfs_total", "dfs_total_estimate"})
    if not has_total or "max_obs" not in report.settings or report.settings.get("at") == "global":
        return []
    return [
        "--max-obs can raise dfs_total, as an observation then weighs more in its own analysis. "
        "That is no gain: sweep --over thinning shows what is lost."
    ]
