"""The cross-validation score and DFS against the length of the horizontal taper."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from etmtool.arrays import Floats, Ints, seeded_sample
from etmtool.diagnostics.common.next_steps import in_own_terms
from etmtool.diagnostics.dfs.kernel import DfsKernel
from etmtool.diagnostics.sweep.common import Swept, Trials, sweep_report
from etmtool.diagnostics.sweep.scores import HEADINGS as SCORE_HEADINGS
from etmtool.diagnostics.sweep.scores import Choice, Scores, add_scores, choice_findings, nearness
from etmtool.errors import UsageError
from etmtool.local.engine import Result, analyse_versions
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.problem import Problem
from etmtool.local.tapers import Taper, parse_taper
from etmtool.report.report import Listing, NextStep, Report, Scalar
from etmtool.report.statistics import counted, median, sampled_total
from etmtool.study.at_observations import AtObs
from etmtool.study.centres import At
from etmtool.study.held_out import NEEDS, why_not_held_out
from etmtool.study.options import Wanted
from etmtool.study.serial import held_out_serially, serial_figures
from etmtool.study.study import Study

_MEDIANS = ("n_obs", "dfs", "saturation", "gamma_last")
_FEWEST_FOR_TOTAL = 2000
_HEADINGS = {"n_obs": "n_obs", "dfs": "dfs", "dfs_total": "dfs_total"}
_HEADINGS |= {"dfs_total_estimate": "total, est.", "gamma_last": "gamma_last"}


def sweep(study: Study, trials: Trials, wanted: Wanted) -> Report:
    taper = study.scheme.localize
    if taper is None:
        raise UsageError(
            "--over localization varies the length of --localize KIND:LENGTH; give one"
        )
    lengths = [_length(text, taper) for text in trials.values] or [
        float(f"{taper.length * 2 ** (step / 2):.3g}") if step else taper.length
        for step in range(-4, 5)
    ]
    return _word(
        study, _compute(study, taper, lengths, trials.sample), taper, trials.threshold, wanted
    )


def _compute(study: Study, taper: Taper, lengths: Sequence[float], sample: int | None) -> Swept:
    tapers, dump = [taper, *(replace(taper, length=length) for length in lengths)], study.dump
    is_at_obs = study.at is At.OBS and not study.tapers_increments
    as_given, *results = _run(study, study.problem, tapers, study.numbers if is_at_obs else None)
    size = sample or max(_FEWEST_FOR_TOTAL, len(study.problem))
    centres = study.numbers if is_at_obs else seeded_sample(dump.used, size, study.seed)
    if is_at_obs or not dump.used:
        all_shares, scores = _shares_and_scores(study, centres, results)
    elif study.tapers_increments:
        all_shares, scores = _serially(study, centres, tapers[1:])
    else:
        at_obs = _run(study, study.problem.centred_on_obs().at(centres), tapers[1:], centres)
        all_shares, scores = _shares_and_scores(study, centres, at_obs)
    rows: list[dict[str, Scalar]] = []
    for length, result, shares in zip(lengths, results, all_shares, strict=True):
        chosen = counted(result.analyses["n_obs"])
        row = {"value": length} | {key: median(result.analyses[key][chosen]) for key in _MEDIANS}
        if len(shares) == dump.used:
            row["dfs_total"] = float(shares.sum())
        else:
            row["dfs_total_estimate"], row["dfs_total_stderr"] = sampled_total(shares, dump.used)
        rows.append(dict(row))
    return Swept(Result(as_given.analyses), rows, scores=scores)


def _shares_and_scores(
    study: Study, centres: Ints, results: Sequence[Result]
) -> tuple[list[Floats], Scores | None]:
    """For each length, `dfs_self` at the observations `centres`; and the held-out scores."""
    shares = [result.analyses.get("dfs_self", np.zeros(0)) for result in results]
    if "held_out" not in results[0].analyses:
        return shares, None
    return shares, Scores.of(study, centres, [each.analyses["held_out"] for each in results])


def _serially(
    study: Study, centres: Ints, tapers: Sequence[Taper]
) -> tuple[list[Floats], Scores | None]:
    """As `_shares_and_scores`, for a serial filter, which makes its passes anew for each taper."""
    problems = [
        replace(study.problem, localization=replace(study.problem.localization, horizontal=taper))
        for taper in tapers
    ]
    shares = [
        serial_figures(problem, study.executor, centres, probe_seed=study.seed)["dfs_self"]
        for problem in problems
    ]
    if why_not_held_out(study):
        return shares, None
    return shares, Scores.of(study, *held_out_serially(study, problems))


def _word(study: Study, swept: Swept, taper: Taper, threshold: float, wanted: Wanted) -> Report:
    report = sweep_report(study, swept, wanted, threshold=threshold)
    report.keys["value"] = replace(
        report.keys["value"], description="localization length", units=taper.unit
    )
    conclude(report)
    return report


def conclude(report: Report) -> None:
    scores, taper = report.numbers.scores, report.numbers.taper
    report.notes += report.numbers.notes
    heuristic = _suggest(report, taper, report.settings["threshold"])
    if scores:
        choice = add_scores(report, scores)
        report.summary |= {"cv_length": choice.best, "cv_length_low": choice.low}
        report.summary |= {"cv_length_high": choice.high, "cv_at_end": choice.is_at_end}
        best = replace(taper, length=float(f"{choice.best:.6g}"))
        report.findings += choice_findings(report, choice, "length", str(best), taper.unit)
        report.findings[0] += in_own_terms(report.system, best)
        if choice.low <= taper.length <= choice.high and not choice.is_undecided:
            report.findings.append(f"Your present {taper.length:g}{taper.unit} is as good as any.")
        report.next_step = _beyond_the_end(report, choice)
        report.caution(
            "This length tends to be too short once cycled, or if errors are correlated."
        )
    else:
        report.findings += [heuristic, *report.numbers.notes]
    headings = {"value": f"length {taper.unit}".strip()} | SCORE_HEADINGS | _HEADINGS
    title = f"By length of {taper.kind}; n_obs, dfs and gamma_last are medians"
    report.panels.append(
        Listing("sweep", title, headings, None if scores else "dfs", importance=nearness(report))
    )


def _beyond_the_end(report: Report, choice: Choice) -> NextStep | None:
    if not choice.is_at_end or choice.is_undecided or not choice.beats_background:
        return None
    factor = 2 if choice.best == report.tables["sweep"]["value"].max() else 0.5
    lengths = sorted(float(f"{choice.best * factor**step:.3g}") for step in range(-1, 4))
    values = ",".join(f"{length:g}" for length in lengths)
    return NextStep("look beyond the end", "sweep", f"--over localization --values {values}")


def _length(text: str, taper: Taper) -> float:
    """In the taper's unit."""
    given = parse_taper(f"{taper.kind}:{text}", ("", *RADIANS_PER_UNIT))
    assert given is not None
    if given.unit and not taper.unit:
        raise UsageError(f"obs_coords have no unit, so --values takes none: {text}")
    if given.unit in ("", taper.unit):
        return given.length
    return given.length * RADIANS_PER_UNIT[given.unit] / RADIANS_PER_UNIT[taper.unit]


def _run(
    study: Study, problem: Problem, tapers: Sequence[Taper], centres: Ints | None
) -> list[Result]:
    """One cut into tiles, made for the longest taper, serves them all.

    `centres` are the observations on which the analyses are centred, if they are.
    """
    versions = [
        {"localization": replace(problem.localization, horizontal=taper)} for taper in tapers
    ]
    longest = replace(problem.localization, horizontal=max(tapers, key=lambda taper: taper.length))
    holds_out = centres is not None and not why_not_held_out(study)
    at_obs = AtObs.NOTHING if centres is None else NEEDS if holds_out else AtObs.DFS_SELF
    kernel = DfsKernel(study.dump.members - 1, at_obs, holds_out=holds_out)
    inputs = {} if centres is None else {"centre": centres}
    widest = replace(problem, localization=longest)
    return analyse_versions(widest, versions, kernel, study.executor, inputs)


def _suggest(report: Report, taper: Taper, threshold: float) -> str:
    table = report.tables["sweep"]
    ascending = np.argsort(table["value"])
    under = list(takewhile(lambda row: table["gamma_last"][row] < threshold, ascending))
    length = report.summary["suggested_length"] = (
        float(table["value"][under[-1]]) if under else np.nan
    )
    rule = f"the median gamma_last stays under {threshold:g}"
    if not under:
        finding = (
            f"At none of these lengths does the median gamma_last stay under {threshold:g}; try "
            "shorter ones."
        )
    elif len(under) == len(ascending):
        finding = f"At every length up to {length:g}{taper.unit} {rule}; try longer ones."
    else:
        finding = f"The longest length at which {rule} is {replace(taper, length=length)}."
    return f"{finding} That rule is a heuristic, and often errs long."
