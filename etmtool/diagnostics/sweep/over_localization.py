"""The two scores and DFS against the length of the horizontal taper, or of the vertical one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from etmtool.arrays import Ints, seeded_sample
from etmtool.diagnostics.sweep.common import Swept, Trials, sweep_report
from etmtool.diagnostics.sweep.recommendation import recommend
from etmtool.diagnostics.sweep.scores import HEADINGS as SCORE_HEADINGS
from etmtool.diagnostics.sweep.scores import SCORE_COLUMNS, SCORE_KEYS, Scores, add_scores
from etmtool.ensemble.member_score import member_scores
from etmtool.ensemble.spectrum import Spectrum
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.localization import VERTICAL_UNITS, Localization
from etmtool.local.tapers import Taper, parse_taper
from etmtool.report.report import Listing, Report, Scalar
from etmtool.report.statistics import counted, median, sampled_total
from etmtool.study.at_observations import centre_rows
from etmtool.study.centres import At
from etmtool.study.filters.trials import under_each
from etmtool.study.held_out import why_not_held_out
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_MEDIANS = ("n_obs", "dfs", "saturation", "gamma_last")
_FEWEST_FOR_TOTAL = 2000
_ALL_SCORED_UP_TO, _SCORED_OF_MORE = 500, 200  # analyses, for `member_score`
_HEADINGS = {"member_score": "member_score", **SCORE_HEADINGS, "n_obs": "n_obs", "dfs": "dfs"}
_HEADINGS |= {"dfs_total": "dfs_total", "dfs_total_estimate": "total, est."}
_ON_THE_TOTAL = "dfs_total rises when each analysis sees fewer observations, which is no gain."
_VERTICAL_FAMILIES = (("lnp",), ("m", "km"), ("Pa", "hPa"))


def sweep(study: Study, trials: Trials, wanted: Wanted) -> Report:
    is_vertical = trials.over == "vertical"
    taper = study.scheme.localize_vertical if is_vertical else study.scheme.localize
    if taper is None:
        option = "--localize-vertical" if is_vertical else "--localize"
        raise UsageError(
            f"--over {trials.over} varies the length of {option} KIND:LENGTH; give one"
        )
    lengths = [_length(text, taper, is_vertical) for text in trials.values] or [
        float(f"{taper.length * 2 ** (step / 2):.3g}") if step else taper.length
        for step in range(-4, 5)
    ]
    own, tapers = study.problem.localization, [taper, *(replace(taper, length=n) for n in lengths)]
    versions = [
        replace(own, vertical=each) if is_vertical else replace(own, horizontal=each)
        for each in tapers
    ]
    swept, present = _compute(study, versions, lengths, trials.sample)
    report = sweep_report(
        study, swept, trials, wanted, taper, threshold=trials.threshold, over=trials.over
    )
    report.keys["value"] = replace(
        report.keys["value"], description="localization length", units=taper.unit
    )
    report.summary["member_score"] = present
    if why := _why_no_member_score(study):
        report.notes.append(f"member_score is left out: {why}.")
    conclude(report)
    _expect_columns(report, study)
    return report


def _expect_columns(report: Report, study: Study) -> None:
    """Declare the columns that depend on how many observations a cycle has left."""
    total, rare = ["dfs_total"], ["dfs_total_estimate", "dfs_total_stderr"]
    if study.is_sample_asked:
        total, rare = rare, total
    report.expect("sweep", *total, "member_score", last=rare)
    if not why_not_held_out(study):
        choice = ("cv_length", "cv_length_low", "cv_length_high", "cv_at_end")
        report.expect("summary", *SCORE_KEYS, *choice)
        report.expect("sweep", *SCORE_COLUMNS)
        report.expect("types", "type", "cv_n_obs", "cv_length")
    report.expect("summary", "member_length", "recommended_length", "change_length")


def _compute(
    study: Study, versions: Sequence[Localization], lengths: Sequence[float], sample: int | None
) -> tuple[Swept, float]:
    """Compute DFS and scores for each of the localization `lengths`, as rows of the table `sweep`.

    Also return the present localization's score on predicting held-out members, `member_score`.
    `versions` holds the present localization, and then one for each length. `sample` is how many
    observations to score if analyses are not centred on them; None chooses a default.
    """
    used, is_at_obs = study.dump.used, study.at is At.OBS
    size = sample or max(_FEWEST_FOR_TOTAL, len(study.problem))
    centres = study.numbers if is_at_obs else seeded_sample(used, size, study.seed)
    found = study.filter.under_localizations(
        versions[1:], centres, is_centred=is_at_obs, holds_out=not why_not_held_out(study)
    )
    scores = Scores.of(study, *found.held_out) if found.held_out else None
    present, *by_members = _member_scores(study, centres, versions)
    rows: list[dict[str, Scalar]] = []
    for length, result, shares, score in zip(
        lengths, found.results, found.self_sensitivities, by_members, strict=True
    ):
        chosen = counted(result.analyses["n_obs"])
        row = {"value": length} | {key: median(result.analyses[key][chosen]) for key in _MEDIANS}
        if len(shares) == used:
            row["dfs_total"] = float(shares.sum())
        else:
            row["dfs_total_estimate"], row["dfs_total_stderr"] = sampled_total(shares, used)
        rows.append({**row, "member_score": score})
    return Swept(Result(found.as_given.analyses), rows, scores=scores), present


def _why_no_member_score(study: Study) -> str | None:
    if study.dump.correlation is not None:
        return "its formula does not hold for a full R"
    if study.dump.members < 3:
        return "it needs three members"
    return "its formula is the LETKF's" if study.filter.only_variant else None


def _member_scores(study: Study, centres: Ints, versions: Sequence[Localization]) -> list[float]:
    if _why_no_member_score(study) or not study.dump.used:
        return [np.nan] * len(versions)
    if len(centres) > _ALL_SCORED_UP_TO:
        centres = centres[seeded_sample(len(centres), _SCORED_OF_MORE, study.seed)]
    problem = study.problem.centred_on_obs().at(centres)
    results = under_each(problem, versions, _score_members, study.executor, centres)
    return [float(result.analyses["score"].mean()) for result in results]


def _score_members(batch: Batch) -> Result:
    return Result({"score": member_scores(Spectrum(batch.stack), centre_rows(batch)[:, 0])})


def conclude(report: Report) -> None:
    scores, taper, table = report.numbers.scores, report.numbers.taper, report.tables["sweep"]
    report.notes += [*report.numbers.notes, _ON_THE_TOTAL]
    report.exhibits["present"] = taper.length
    report.summary["suggested_length"] = _suggested(report)
    choice = add_scores(report, scores) if scores else None
    if choice:
        report.summary |= {"cv_length": choice.best, "cv_length_low": choice.low}
        report.summary |= {"cv_length_high": choice.high, "cv_at_end": choice.is_at_end}
    recommend(report, taper, scores, choice)
    headings = {"value": f"length {taper.unit}".strip()} | _HEADINGS
    if np.isnan(table["member_score"]).all():
        del headings["member_score"]
    title = f"By length of {taper.kind}; lower scores are better, and n_obs and dfs are medians"
    nearness = -np.abs(np.log(table["value"] / float(report.summary["recommended_length"])))
    report.panels.append(
        Listing(
            "sweep",
            title,
            headings,
            importance=np.nan_to_num(nearness),
            need=report.numbers.need("sweep"),
        )
    )


def _length(text: str, taper: Taper, is_vertical: bool) -> float:
    """Parse a length from --values, and return it in the taper's unit."""
    units = RADIANS_PER_UNIT
    if is_vertical:
        family = next(family for family in _VERTICAL_FAMILIES if taper.unit in family)
        units = {unit: VERTICAL_UNITS[unit] for unit in family}
    given = parse_taper(f"{taper.kind}:{text}", ("", *units))
    assert given is not None
    if given.unit and not taper.unit:
        raise UsageError(f"obs_coords have no unit, so --values takes none: {text}")
    if given.unit in ("", taper.unit):
        return given.length
    return given.length * units[given.unit] / units[taper.unit]


def _suggested(report: Report) -> float:
    """Return the longest swept localization length up to which the ensemble has room to spare.

    That holds while `gamma_last`, the median signal-to-noise ratio of the ensemble's weakest
    direction, is under the report's `threshold`. The result is NaN if the shortest length fails.
    """
    table, threshold = report.tables["sweep"], report.settings["threshold"]
    ascending = np.argsort(table["value"])
    under = list(takewhile(lambda row: table["gamma_last"][row] < threshold, ascending))
    return float(table["value"][under[-1]]) if under else np.nan
