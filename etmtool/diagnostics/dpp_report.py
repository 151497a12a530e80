"""`etmtool dpp-report`: how nearly diagonal the symmetric transform is, and where it is least."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from etmtool.arrays import Array, Floats, spans
from etmtool.diagnostics.common.account import base_report, no_verdict_without_observations
from etmtool.diagnostics.common.places import (
    as_point,
    distinct_places,
    has_several_points,
    in_words,
    list_points,
    place,
    place_table,
    typical_places,
)
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.dpp_filter import OwnTransform, own_transform
from etmtool.dumps.assembly.sources import Source
from etmtool.dumps.dump import Dump
from etmtool.ensemble import predominance as dpp
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.predominance import PREDOMINANT_FROM, verdict
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import measured_predominance
from etmtool.ensemble.variants import symmetric
from etmtool.local.engine import Batch, Result
from etmtool.local.serial import recorded, serial_transform_at, serial_transforms
from etmtool.report.report import (
    MATRIX_DIMENSIONS,
    Figures,
    Listing,
    Need,
    NextStep,
    Portrait,
    Report,
    Scalar,
)
from etmtool.report.statistics import ascending, counted, summarize, table_of
from etmtool.report.wording import counted_noun, number, percent
from etmtool.study.match.stored_transforms import (
    read_transforms,
    transform_count,
    transform_positions,
)
from etmtool.study.opening import Aim, open_case, study_of
from etmtool.study.options import Options, Wanted
from etmtool.study.study import Study, spectrum_figures

_WEAKEST_NAMED = 5
_OF_THE_WEAKEST = ("n_obs", "dpp_ratio", "lambda_mean", "verdict")
_ALWAYS = ("dpp_ratio", "distance_identity", "distance_scaled_identity")
_VERDICT_WORDS = {
    "predominant": "is diagonally predominant",
    "weak": "is only weakly diagonal",
    "broken": "is not diagonally predominant",
}
_OF_EIGENVALUES = (
    *("lambda_std", "offdiag_predicted", "dpp_ratio_predicted", "dpp_ratio_active"),
    "cond_transform",
)
_DETAILS = (
    "dpp_ratio_active",
    "lambda_mean",
    "n_obs",
    "dpp_ratio_predicted",
    "offdiag_rms",
    "cond_analysis",
)


@dataclass(frozen=True)
class _Numbers:
    result: Result
    matrices: Floats | None  # T of each analysis, if they are few
    typical: dict[str, Floats]  # T at a few places, for the figure
    own: OwnTransform | None  # None if the filter's T is the symmetric one
    warnings: list[str]


@dataclass(frozen=True)
class _Kernel:
    with_matrices: bool

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack, root=True)
        rows = spectrum_figures(spectrum) | dpp.predominance(spectrum) | condition_numbers(spectrum)
        return Result(rows | {"T": symmetric(spectrum)} if self.with_matrices else rows)


class _SerialKernel(_Kernel):
    """Measures the diagonal predominance of a serial filter's T, which is not symmetric.

    Run it on a problem from `etmtool.local.serial.recorded`, whose observations carry the updates
    of the serial pass.
    """

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack)
        transforms = serial_transforms(batch.stack, batch.observations)[0]
        rows = spectrum_figures(spectrum) | measured_predominance(transforms)
        rows |= condition_numbers(spectrum)
        rows |= dict.fromkeys(_OF_EIGENVALUES, np.full(len(transforms), np.nan))
        return Result(rows | {"T": transforms} if self.with_matrices else rows)


@no_verdict_without_observations
def dpp_report(source: Source, **options: Unpack[Options]) -> Report:
    """Measure how nearly diagonal each analysis' symmetric transform T is, and its condition.

    This is the diagonally predominant property (DPP) of Duc, Saito and Hotta (2020). With
    `taper_on="increments"`, all figures of T are measured on the serial filter's own T.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members. A stored `T`, (k, k) or (analyses, k, k), is measured too. A file of EnKF-C's
        transforms alone gives the figures that need no observations.
    **options
        The shared options of `help(etmtool)`, but for those of modulation.

    Returns
    -------
    Report
        The summary has the medians of `dpp_ratio` (the mean of T's diagonal over the root mean
        square of its other entries), `lambda_mean` (T's mean eigenvalue) and `distance_identity`
        (the Frobenius norm of T − I). `verdict` is "predominant" from a ratio of 10, "weak" from
        √10, and else "broken". `filter_dpp_ratio` and `filter_distance_identity` are of the
        filter's own T. The tables are `analyses` and, for local ones, `weakest`. A global analysis
        or `points` also give the array `symmetric/T` (analyses, k, k), or `serial/T`.

    Examples
    --------
    A variance of 16 with R = 9 gives T the eigenvalues 1, 1 and 1/√(1 + 16/9) = 0.6.

    >>> summary = dpp_report({"Yb": [[-4, 0, 4]], "R": 9}).summary
    >>> round(summary["distance_identity"], 6), summary["verdict"]
    (0.4, 'weak')
    """
    with open_case(source, options) as case:
        if case.dump.file.has_only_transforms:
            return _report_on_stored(case.dump)
        return dpp_report_of(study_of(case, Aim()))


def dpp_report_of(study: Study) -> Report:
    wanted = Wanted.by(study.options)
    return _word(study, _compute(study, wanted), wanted)


def _compute(study: Study, wanted: Wanted) -> _Numbers:
    is_serial = study.scheme.is_serial
    problem = recorded(study.problem) if is_serial else study.problem
    kernel = (_SerialKernel if is_serial else _Kernel)(study.at.are_few)
    result = study.run(kernel, problem=problem)
    metrics = result.analyses
    metrics["verdict"] = dpp.verdict(metrics["dpp_ratio"])
    change = 1 - metrics["lambda_mean"]
    places = typical_places(study, change) if wanted.plot else {}
    typical = {
        name: serial_transform_at(problem, i) if is_serial else symmetric(problem.spectrum_at(i))[0]
        for name, i in places.items()
    }
    own, warnings = (None, []) if is_serial else own_transform(study, metrics["n_obs"])
    return _Numbers(result, metrics.pop("T", None), typical, own, warnings)


def _word(study: Study, numbers: _Numbers, wanted: Wanted) -> Report:
    report = study_report("dpp-report", study, numbers.result, wanted, numbers.warnings)
    metrics, own = numbers.result.analyses, numbers.own
    subject, details = "The symmetric T" if own else "T", list(_DETAILS)
    if study.scheme.is_serial:
        subject, details = "The serial filter's T", [k for k in details if k not in _OF_EIGENVALUES]
    report.exhibits["is_filters_own"] = own is None
    report.exhibits["portraits"] = [_portrait(*pair) for pair in numbers.typical.items()]
    k, summary = report.members, report.summary
    ratios = metrics["dpp_ratio"][counted(metrics["n_obs"])]
    summary["verdict"] = dpp.verdict(np.array([summary["dpp_ratio"]]))[0]
    summary["share_predominant"] = float((ratios >= dpp.PREDOMINANT_FROM).mean())
    summary["dpp_ratio_uniform"] = (3 * k) ** 0.5
    summary["lambda_mean_limit"] = 1 / (k + 1)
    summary["filter_dpp_ratio"] = own.dpp_ratio if own else summary["dpp_ratio"]
    summary["filter_distance_identity"] = (
        own.distance_identity if own else summary["distance_identity"]
    )
    # The finding on a single analysis gives its ratio.
    always = list(_ALWAYS[1:] if report.analyses == 1 else _ALWAYS)
    if own and own.reverses(float(summary["dpp_ratio"])):
        _lead_with(report, own)
    elif own:
        always += ["filter_dpp_ratio", "filter_distance_identity"]
    report.panels += [
        Figures.led_by(always, details),
        f"With {k} members a uniform spectrum gives a ratio of {number((3 * k) ** 0.5)}, and "
        f"predominance is lost as lambda_mean nears 1/(k+1) = {number(1 / (k + 1))}.",
    ]
    if own:
        report.notes.append(f"transform --variant {own.name} says more of your filter's T.")
    if study.is_planned_local:
        report.expect("weakest", "place", "analysis", *study.position_columns, *_OF_THE_WEAKEST)
    if not study.is_global:
        _name_weakest(report, study)
    if has_several_points(study):
        list_points(report, study, ("dpp_ratio", "distance_identity", "lambda_mean", "verdict"))
    if numbers.matrices is not None:
        _portray(report, study, numbers.matrices, "Symmetric T" if own else "T")
    report.findings.append(_headline(report, ratios, subject))
    return report


def _lead_with(report: Report, own: OwnTransform) -> None:
    """Add a finding on how nearly diagonal the filter's own transform, `own`, is.

    It is for when that verdict differs from the symmetric transform's, so it also warns that the
    summary's `verdict` and `dpp_ratio` describe the symmetric one.
    """
    verdict = _VERDICT_WORDS[dpp.verdict(np.array([own.dpp_ratio]))[0]]
    where = "" if report.analyses == 1 else "in the median analysis "
    report.findings.append(
        f"Your filter's T ({own.name}) {verdict}: {where}its diagonal is "
        f"{_ratio_in_words(own.dpp_ratio)} times the typical off-diagonal entry, and its distance "
        f"from I is {number(own.distance_identity)}."
    )
    report.warn(
        "verdict and dpp_ratio are of the symmetric T; for your filter's, use filter_dpp_ratio"
    )


def _name_weakest(report: Report, study: Study) -> None:
    analyses = report.tables["analyses"]
    order = ascending(analyses["dpp_ratio"])
    weakest = distinct_places(study, order[counted(analyses["n_obs"])[order]], _WEAKEST_NAMED)
    report.tables["weakest"] = place_table(study, report, weakest, _OF_THE_WEAKEST)
    if study.at.are_few:
        return
    if report.analyses > 1:
        headings = {name: name for name in ("place", *_OF_THE_WEAKEST)}
        report.panels.append(Listing("weakest", "Weakest points", headings))
    if point := as_point(study, next(iter(weakest.values()))):
        report.next_step = NextStep("see T at the weakest point", "dpp-report", f"--point={point}")


def _portrait(title: str, matrix: Floats) -> Portrait:
    if not (standardized := dpp.standardized_entries(matrix)):
        return Portrait(title, matrix, None, None)
    entries, estimate = standardized
    return Portrait(title, matrix, dpp.histogram(entries), estimate)


def _portray(report: Report, study: Study, matrices: Floats, name: str) -> None:
    variant = "serial" if study.scheme.is_serial else "symmetric"
    report.add_array(f"{variant}/T", matrices, MATRIX_DIMENSIONS)
    rows: list[dict[str, Scalar]] = []
    for analysis, matrix in enumerate(matrices):
        portrait = _portrait(
            name if study.is_global else f"{name} at {place(study, analysis)}", matrix
        )
        for centre, share in (portrait.histogram or {}).items():
            row = {"analysis": study.numbers[analysis], "bin": centre, "share": share}
            rows.append(row | {"holds_estimate": centre == round(portrait.estimate or 0)})
        report.panels.append(portrait if study.is_global else replace(portrait, need=Need.ASKED))
    report.expect("histogram", "analysis", "bin", "share", "holds_estimate")
    if rows:
        report.tables["histogram"] = table_of(rows)


def _ratio_in_words(ratio: float) -> str:
    """Return a diagonal ratio as text, which rounding never lifts to that of predominance."""
    return number(min(ratio, 9.99) if ratio < PREDOMINANT_FROM else ratio)


def _headline(report: Report, ratios: Floats, subject: str) -> str:
    if np.isinf(ratios).all():
        return f"{subject} is the identity: no observation changes the ensemble."
    if report.analyses == 1:
        return (
            f"{subject} {_VERDICT_WORDS[str(report.summary['verdict'])]}: its diagonal is "
            f"{_ratio_in_words(ratios[0])} times the typical off-diagonal entry."
        )
    share = percent(float(report.summary["share_predominant"]))
    those = "analyses" if len(ratios) == report.analyses else "analyses with observations"
    return (
        f"{subject} is diagonally predominant in {share} of {len(ratios):,} {those}; "
        f"the weakest is at {report.tables['weakest']['place'][0]}."
    )


def _report_on_stored(dump: Dump) -> Report:
    """Report on a file that has only the filter's transforms."""
    count, k = transform_count(dump) or 0, dump.members
    parts = [
        measured_predominance(read_transforms(dump, np.arange(count)[some]))
        for some in spans(count, k * k)
    ]
    metrics = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    metrics["verdict"] = verdict(metrics["dpp_ratio"])
    return _word_stored(dump, metrics)


def _word_stored(dump: Dump, metrics: dict[str, Array]) -> Report:
    # T is the identity where nothing is observed, and may be zero on land.
    count, ratios = len(metrics["verdict"]), metrics["dpp_ratio"]
    active = np.flatnonzero(np.isfinite(ratios))
    report = base_report("dpp-report", dump, count, {"at": "transforms"})
    positions = transform_positions(dump, count)
    report.warnings = list(dump.file.warnings)
    report.setup.append(
        f"{counted_noun(count, 'stored transform')}, of which {len(active):,} mix the members"
    )
    report.summary, report.distribution = summarize(
        {key: values[active if len(active) else ...] for key, values in metrics.items()}
    )
    report.tables["analyses"] = table = {
        "analysis": np.arange(count),
        **positions.columns(),
        **metrics,
    }
    report.summary["verdict"] = verdict(np.array([report.summary["dpp_ratio"]]))[0]
    for key in ("dpp_ratio", "distance_identity"):
        report.summary[f"filter_{key}"] = report.summary[key]
    report.summary["share_predominant"] = share = (
        float((ratios[active] >= PREDOMINANT_FROM).mean()) if len(active) else 1.0
    )
    report.notes.append(
        "These figures are measured on the stored T, whichever variant made it. The others need "
        "the observations: give EnKF-C's enkf.prm."
    )
    weakest = active[np.argsort(ratios[active], kind="stable")]
    shown = dict.fromkeys(weakest[[-1, len(weakest) // 2, 0]][::-1] if len(active) else [0])
    report.exhibits["portraits"] = [
        _portrait(f"T at {in_words(positions, i)}", read_transforms(dump, np.array([i]))[0])
        for i in shown
    ]
    if not len(active):
        report.findings.append("Every T is diagonal: no observation mixes the members.")
        return report
    named, headings = weakest[:_WEAKEST_NAMED], ("place", "dpp_ratio", "lambda_mean", "verdict")
    places = np.array([in_words(positions, i) for i in named], dtype=object)
    report.tables["weakest"] = {"place": places} | {
        key: values[named] for key, values in table.items()
    }
    report.panels += [
        Figures.led_by(_ALWAYS, ("lambda_mean", "dpp_ratio_predicted", "offdiag_rms"), 1),
        Listing("weakest", "Weakest points", {n: n for n in headings}),
    ]
    report.findings.append(
        f"The stored T is diagonally predominant in {percent(share)} of {len(active):,} analyses; "
        f"the weakest is at {places[0]}."
    )
    return report
