"""The report of `sweep`."""

from dataclasses import replace

import numpy as np

from etmtool.diagnostics.common.findings import start_report, word_match
from etmtool.diagnostics.common.sentences import (
    THEN_COMPARE,
    letkf_caveats,
    members_caveats,
    members_finding,
)
from etmtool.diagnostics.sweep import sentences
from etmtool.diagnostics.sweep.numbers import SweepNumbers
from etmtool.diagnostics.sweep.over_inflation import DENSITIES
from etmtool.diagnostics.sweep.recommendation import lengths_by_type, suggested_length
from etmtool.diagnostics.sweep.scores import CrossValidation
from etmtool.report.report import Listing, Need, NextStep, Report
from etmtool.report.tables import Summary
from etmtool.report.wording import counted_noun, in_a_row, number, percent

_ENOUGH_KEPT = 0.9  # of the DFS, by thinning
_OF_SCORES = {"cv_score": "cv_score", "cv_excess": "over best", "cv_excess_stderr": "+-"}
_OF_LENGTHS = {
    "member_score": "member_score",
    **_OF_SCORES,
    "n_obs": "n_obs",
    "dfs": "dfs",
    "dfs_total": "dfs_total",
    "dfs_total_estimate": "total, est.",
}
_OF_MEMBERS = {
    "value": "members",
    "dfs": "subsets",
    "dfs_std": "scatter",
    "dfs_predicted": "predicted",
    "saturation": "saturation",
}
_OF_THINNING = {
    "value": "max obs",
    "obs_kept": "obs kept",
    "dfs_kept_nearest": "nearest",
    "dfs_kept_dfs": "by DFS",
    "dfs_kept_random": "random",
}
_ON_CYCLING = (
    "The score sees one analysis, and inflation compounds over cycles: change yours by a few per "
    f"cent at most, {THEN_COMPARE}."
)
_ON_THE_CORRECTION = "No row has the sampling error correction, which differs for each size."
_ON_THE_TOTAL = "dfs_total rises when each analysis sees fewer observations, which is no gain."


def word(numbers: SweepNumbers) -> Report:
    if numbers.account.cycles:
        report = _start_of_a_run(numbers)
    else:
        report = start_report("sweep", numbers.account, numbers.analyses)
        report.summary |= numbers.figures
    report.numbers = numbers.without_long_tables()
    report.tables |= {name: dict(table) for name, table in numbers.tables.items()}
    report.expect_all(numbers.columns)
    others = {"members": _members, "thinning": _thinning, "inflation": _inflation}
    others.get(numbers.over, _lengths)(report, numbers)
    return report


def _start_of_a_run(numbers: SweepNumbers) -> Report:
    account = numbers.account
    assert account.cycles
    report = start_report("sweep", account)
    # These come before `filter_match` in a run's CSV, and get their values later.
    misfit = ["filter_misfit"] if account.match else []
    lengths = ["suggested_length", "member_length", "recommended_length"] if numbers.taper else []
    report.summary = {"cycles": account.cycles, **numbers.analyses.summary}
    report.summary |= dict.fromkeys([*misfit, *numbers.figures, *lengths], np.nan)
    report.summary |= numbers.figures
    report.caution(*letkf_caveats("sweep", account))
    word_match(report, account)
    return report


def _need(numbers: SweepNumbers, table: str = "sweep") -> Need:
    """Return the priority of a table. One that an option asks for never displaces the main one."""
    if table in numbers.asked:
        return Need.ASKED
    if table != "sweep":
        return Need.IF_ROOM
    return Need.ALWAYS if numbers.asked else Need.USUALLY


def _add_scores(report: Report, numbers: SweepNumbers) -> None:
    if numbers.why_no_scores:
        report.notes.append(f"cv_score is left out: {numbers.why_no_scores}.")
    if validation := numbers.cross_validation:
        report.tables["sweep"] |= validation.columns
        report.summary["cv_score_background"] = validation.background
        report.summary["cv_n_obs"] = validation.n_obs


def _lengths(report: Report, numbers: SweepNumbers) -> None:
    found, table = numbers.recommendation, numbers.tables["sweep"]
    assert found
    taper = found.taper
    report.keys["value"] = replace(
        report.keys["value"], description="localization length", units=taper.unit
    )
    report.plot_data["present"] = taper.length
    if numbers.why_no_member_score:
        report.notes.append(f"member_score is left out: {numbers.why_no_member_score}.")
    threshold = numbers.account.settings["threshold"]
    report.summary["suggested_length"] = suggested_length(table, threshold)
    _add_scores(report, numbers)
    if validation := numbers.cross_validation:
        report.summary |= {
            "cv_length": validation.best,
            "cv_length_low": validation.low,
            "cv_length_high": validation.high,
            "cv_at_end": validation.is_at_end,
        }
    if numbers.scores:
        report.tables["types"] = lengths_by_type(numbers.values, numbers.scores)
    report.summary |= {
        "member_length": found.member_length,
        "recommended_length": found.length,
        "change_length": np.nan if found.change_length is None else found.change_length,
    }
    report.findings = [sentences.advice(numbers), *sentences.reasons(numbers)]
    report.notes.append(_ON_THE_TOTAL)
    report.caution(*sentences.caveats(numbers))
    report.warn(*sentences.correlation_warnings(numbers))
    if found.is_at_end:
        report.next_step = _beyond_the_end(numbers, found.length)
    headings = {"value": f"length {taper.unit}".strip()} | _OF_LENGTHS
    if np.isnan(table["member_score"]).all():
        del headings["member_score"]
    title = f"By length of {taper.kind}; lower scores are better, and n_obs and dfs are medians"
    nearness = np.nan_to_num(-np.abs(np.log(numbers.values / found.length)))
    report.panels.append(
        Listing("sweep", title, headings, importance=nearness, need=_need(numbers))
    )


def _beyond_the_end(numbers: SweepNumbers, length: float) -> NextStep:
    factor = 2 if length == numbers.values.max() else 0.5
    lengths = sorted(float(f"{length * factor**step:.3g}") for step in range(-1, 4))
    values = ",".join(f"{each:g}" for each in lengths)
    return NextStep("look beyond the end", "sweep", f"--over {numbers.over} --values {values}")


def _members(report: Report, numbers: SweepNumbers) -> None:
    draw = numbers.draw
    report.summary["still_growing"] = numbers.is_still_growing
    report.findings.append(members_finding(draw))
    report.caution(*members_caveats(draw))
    if "sampling_error_correction" in numbers.account.settings:
        report.caution(_ON_THE_CORRECTION)
    title = "DFS of seeded subsets of the members, and as the spectrum predicts it"
    report.panels.append(
        Listing("sweep", title, _OF_MEMBERS, "dfs_predicted", 24, need=_need(numbers))
    )
    if not draw.allows_advice:
        return
    if np.isfinite(growth := float(numbers.figures["growth"])):
        report.findings.append(
            f"Near {draw.members:,} members, 10% more of them add {number(10 * growth)}% to DFS."
        )
    if larger := numbers.tables.get("larger"):
        pairs = zip(larger["value"], larger["dfs_predicted"], strict=True)
        if told := [f"{number(dfs)} for {size:,}" for size, dfs in pairs if np.isfinite(dfs)]:
            report.findings.append(f"The predicted DFS is {in_a_row(told)} members.")


def _thinning(report: Report, numbers: SweepNumbers) -> None:
    table, limits = numbers.tables["sweep"], numbers.values
    kept = table["dfs_kept_dfs"]
    if "dfs_kept_nearest" not in table:
        report.notes.append("Choosing by distance is left out: it needs --localize.")
    if np.isnan(kept).all():
        report.findings.append("DFS is 0, so thinning has nothing to lose.")
        return
    limit = min(limits[kept >= _ENOUGH_KEPT], default=limits.max())
    row = limits.tolist().index(limit)
    report.findings.append(
        f"Keeping {limit} of each type by their DFS, {percent(table['obs_kept'][row])} of the "
        f"observations, keeps {percent(kept[row])} of the DFS."
    )
    title = "Share of the DFS kept, by the way of choosing"
    report.panels.append(
        Listing("sweep", title, _OF_THINNING, "dfs_kept_dfs", 24, need=_need(numbers))
    )


def _inflation(report: Report, numbers: SweepNumbers) -> None:
    _add_scores(report, numbers)
    spread = _by_density("spread_ratio", "spread")
    dfs = _by_density("dfs", "dfs")
    shown, importance = spread | dfs, None
    if validation := numbers.cross_validation:
        report.summary["cv_inflation"] = validation.best
        report.findings += _on_the_best_inflation(numbers, validation)
        report.caution(_ON_CYCLING)
        shown = _OF_SCORES | spread | {"dfs": dfs["dfs"]}
        importance = -validation.columns["cv_score"]
    report.findings.append(_on_the_spread_left(numbers.figures))
    title = "Posterior over background spread, and DFS"
    headings = {"value": "inflation"} | shown
    report.panels.append(
        Listing("sweep", title, headings, importance=importance, need=_need(numbers))
    )
    if "relaxation" in numbers.tables:  # which cycles that tried different --alphas lack
        title = "With one relaxation, in place of the filter's"
        headings = {"method": "", "alpha": "alpha", **spread, "dfs_stored_predicted": "dfs_stored"}
        need = _need(numbers, "relaxation")
        report.panels.append(Listing("relaxation", title, headings, need=need))


def _by_density(key: str, heading: str) -> dict[str, str]:
    return {key: f"{heading}\nall"} | {f"{key}_{each}": f"{heading}\n{each}" for each in DENSITIES}


def _on_the_best_inflation(numbers: SweepNumbers, validation: CrossValidation) -> list[str]:
    best = f"an inflation of {validation.best:g}"
    scored = counted_noun(validation.n_obs, "observation")
    if np.ptp(numbers.values) == 0:
        return ["One inflation has nothing to be compared with; give several as --values."]
    if validation.is_undecided:
        return [
            f"Cross-validation on {scored} cannot tell these inflations apart; try "
            f"{_what_would_tell(numbers, validation)}. The least score is at {best}."
        ]
    finding = f"Cross-validation favours {best}"
    if validation.low < validation.high:
        finding += f"; {validation.low:g} to {validation.high:g} are within its standard error"
    findings = [f"{finding}."]
    if validation.may_be_chance:
        findings.append(f"With {scored} that may well be chance.")
    elif not validation.beats_background:
        findings.append(
            "But no inflation predicts the observations better than the background does."
        )
    elif validation.is_at_end:
        further = "larger" if validation.best == numbers.values.max() else "smaller"
        findings.append(f"That is the end of the range, so try {further} --values.")
    return findings


def _what_would_tell(numbers: SweepNumbers, validation: CrossValidation) -> str:
    if validation.are_equal:
        return "other --values, as these give the same analyses"
    if numbers.account.cycles:
        return "more cycles"
    if "sample" in numbers.account.settings:
        return "a larger --sample"
    return "more cycles with --pool"


def _on_the_spread_left(ratios: Summary) -> str:
    if not np.isfinite(float(ratios["spread_ratio"])):
        return "The background has no spread to leave."
    left = {key: percent(float(ratio)) for key, ratio in ratios.items()}
    finding = f"The analysis leaves {left['spread_ratio']} of the background's spread"
    if {"spread_ratio_sparse", "spread_ratio_dense"} <= left.keys():
        finding += f": {left['spread_ratio_sparse']} where observations are sparse"
        finding += f" and {left['spread_ratio_dense']} where they are dense"
    return f"{finding}."
