"""The report of `dpp-report`."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.findings import (
    list_points,
    no_verdict_without_observations,
    start_report,
    word_course,
)
from etmtool.diagnostics.dpp_report.numbers import OF_THE_WEAKEST, DppNumbers, Matrices
from etmtool.diagnostics.dpp_report.own_transform import OwnTransform
from etmtool.diagnostics.dpp_report.stored import StoredNumbers
from etmtool.ensemble import predominance as dpp
from etmtool.ensemble.variants import VARIANTS
from etmtool.report.report import Figures, Listing, Need, NextStep, Portrait, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import MATRIX_DIMENSIONS, Table
from etmtool.report.wording import counted_noun, number, percent
from etmtool.study.filters.updates import OF_EIGENVALUES

_ALWAYS = ("dpp_ratio", "distance_identity", "distance_scaled_identity")
_DETAILS = (
    *("dpp_ratio_active", "lambda_mean", "n_obs"),
    *("dpp_ratio_predicted", "offdiag_rms", "cond_analysis"),
)
_OF_EACH_POINT = ("dpp_ratio", "distance_identity", "lambda_mean", "verdict")
_ROTATED = [name for name, variant in VARIANTS.items() if variant.is_rotated]
_UNKNOWN_ROTATION = (
    "Your filter's own T is unknown, as the dump does not fix its rotation. Save T to have it "
    "measured."
)
_SUBJECTS = {"serial": "The serial filter's T", "stored": "The stored T"}
_VERDICT_WORDS = {
    "predominant": "is diagonally predominant",
    "weak": "is only weakly diagonal",
    "broken": "is not diagonally predominant",
}


def word(numbers: DppNumbers) -> Report:
    account, own = numbers.account, numbers.own
    report = start_report("dpp-report", account, numbers.analyses)
    report.numbers = replace(numbers.without_long_tables(), typical={})
    k = report.members if account.has_equal_sizes else np.nan
    report.summary |= {
        "verdict": numbers.verdict,
        "share_predominant": numbers.share_predominant,
        "dpp_ratio_uniform": (3 * k) ** 0.5,
        "lambda_mean_limit": 1 / (k + 1),
        "filter_dpp_ratio": numbers.filter_dpp_ratio,
        "filter_distance_identity": numbers.filter_distance_identity,
    }
    # The finding on a single analysis gives its ratio.
    always = list(_ALWAYS[1:] if account.analyses == 1 else _ALWAYS)
    if own and own.reverses(numbers.dpp_ratio):
        report.findings.append(_own_finding(own, is_one=account.analyses == 1))
    elif own and own.is_known:
        always += ["filter_dpp_ratio", "filter_distance_identity"]
    report.findings.append(_headline(numbers))
    undefined = () if numbers.variant == "symmetric" else OF_EIGENVALUES
    details = [key for key in _DETAILS if key in report.summary and key not in undefined]
    report.panels.append(Figures.led_by(always, details))
    if account.has_equal_sizes:
        report.panels.append(
            f"With {k} members a uniform spectrum gives a ratio of {number((3 * k) ** 0.5)}, and "
            f"predominance is lost as lambda_mean nears 1/(k+1) = {number(1 / (k + 1))}."
        )
    if own and not own.is_known:
        report.caution(_UNKNOWN_ROTATION)
    elif own and own.name not in _ROTATED:  # of which transform would draw another at random
        report.notes.append(f"transform --variant {own.name} says more of your filter's T.")
    report.expect_all(numbers.columns)
    if numbers.weakest:
        report.tables["weakest"] = numbers.weakest
        if account.analyses > 1 and not numbers.matrices:
            report.panels.append(_weakest_listing(OF_THE_WEAKEST))
    if point := numbers.weakest_point:
        report.next_step = NextStep("see T at the weakest point", "dpp-report", f"--point={point}")
    of_points = [key for key in _OF_EACH_POINT if key in numbers.analyses.table]
    list_points(report, numbers.analyses, of_points)
    if numbers.matrices:
        report.add_array(f"{numbers.variant}/T", numbers.matrices.transforms, MATRIX_DIMENSIONS)
        _portray(report, numbers.matrices, "Symmetric T" if own else "T")
    report.plot_data["is_filters_own"] = own is None
    report.plot_data["portraits"] = [_portrait(*pair) for pair in numbers.typical.items()]
    return report


@no_verdict_without_observations
def word_run(numbers: DppNumbers) -> Report:
    """Report on pooled cycles, with the course of their figures."""
    assert numbers.course
    report, table = word(numbers), numbers.course.table
    headings = {"verdict": "verdict"}
    word_course(report, numbers.account, numbers.course, headings, importance=-table["dpp_ratio"])
    if not numbers.is_identity:
        report.findings.append(_run_finding(numbers, table))
    return report


def _run_finding(numbers: DppNumbers, cycles: Table) -> str:
    weakest = cycles["dpp_ratio"].argmin()
    share = f"{percent(numbers.share_predominant)} of {counted_noun(numbers.counted, 'analysis')}"
    return (
        f"The diagonal is predominant in {share}. The run's verdict, {numbers.verdict}, is that of "
        f"its weakest cycle, {cycles['dump'][weakest]}, with a ratio of "
        f"{_ratio_in_words(cycles['dpp_ratio'][weakest])}."
    )


def _verdict(ratio: float) -> str:
    return str(dpp.verdict(np.array([ratio]))[0])


def _ratio_in_words(ratio: float) -> str:
    """Return a diagonal ratio as text, which rounding never lifts to that of predominance."""
    return number(min(ratio, 9.99) if ratio < dpp.PREDOMINANT_FROM else ratio)


def _own_finding(own: OwnTransform, *, is_one: bool) -> str:
    """Say how nearly diagonal the filter's own T is, where the symmetric one's verdict differs."""
    where = "" if is_one else "in the median analysis "
    return (
        f"Your filter's T ({own.name}) {_VERDICT_WORDS[_verdict(own.dpp_ratio)]}: {where}its "
        f"diagonal is {_ratio_in_words(own.dpp_ratio)} times the typical off-diagonal entry, and "
        f"its distance from I is {number(own.distance_identity)}."
    )


def _headline(numbers: DppNumbers) -> str:
    subject = "The symmetric T" if numbers.own else "T"
    subject = _SUBJECTS.get(numbers.variant, subject)
    if numbers.is_identity:
        return f"{subject} is the identity: no observation changes the ensemble."
    count = numbers.account.analyses
    if count == 1 or numbers.course:
        where = " in the median cycle" if numbers.course else ""
        return (
            f"{subject} {_VERDICT_WORDS[_verdict(numbers.dpp_ratio)]}{where}: its diagonal is "
            f"{_ratio_in_words(numbers.dpp_ratio)} times the typical off-diagonal entry."
        )
    observed = int(numbers.analyses.summary["analyses_with_obs"])
    those = "analyses" if observed == count else "analyses with observations"
    if "sample" in numbers.account.settings:
        those = f"sampled {those}"
    if centres := numbers.account.centres:
        those += f" {centres}" if observed == count else f", {centres}"
    return (
        f"{subject} is diagonally predominant in {percent(numbers.share_predominant)} of "
        f"{observed:,} {those}; the weakest is at {numbers.weakest['place'][0]}."
    )


def _weakest_listing(keys: tuple[str, ...]) -> Listing:
    return Listing("weakest", "Weakest points", {name: name for name in ("place", *keys)})


def _portrait(title: str, matrix: Floats) -> Portrait:
    if not (standardized := dpp.standardized_entries(matrix)):
        return Portrait(title, matrix, None, None)
    entries, estimate = standardized
    return Portrait(title, matrix, dpp.histogram(entries), estimate)


def _portray(report: Report, matrices: Matrices, name: str) -> None:
    rows = []
    for i, matrix in enumerate(matrices.transforms):
        portrait = _portrait(name, matrix)
        if matrices.places:
            portrait = replace(portrait, title=f"{name} at {matrices.places[i]}", need=Need.ASKED)
        report.panels.append(portrait)
        for centre, share in (portrait.histogram or {}).items():
            row = {"analysis": matrices.numbers[i], "bin": centre, "share": share}
            rows.append(row | {"holds_estimate": centre == round(portrait.estimate or 0)})
    report.expect("histogram", "analysis", "bin", "share", "holds_estimate")
    if rows:
        report.tables["histogram"] = table_of(rows)


def word_stored(numbers: StoredNumbers) -> Report:
    """Report on a file that has only the filter's transforms."""
    medians, mixing = numbers.analyses.summary, numbers.mixing
    report = start_report("dpp-report", numbers.account, numbers.analyses)
    report.numbers = numbers.for_pooling()
    stored = counted_noun(numbers.account.analyses, "stored transform")
    report.setup.append(f"{stored}, of which {mixing:,} mix the members")
    report.summary |= {
        "verdict": _verdict(float(medians["dpp_ratio"])),
        "filter_dpp_ratio": medians["dpp_ratio"],
        "filter_distance_identity": medians["distance_identity"],
        "share_predominant": numbers.share_predominant,
    }
    report.notes.append(
        "These figures are measured on the stored T, whichever variant made it. The others need "
        "the observations: give EnKF-C's enkf.prm."
    )
    report.plot_data["portraits"] = [_portrait(f"T at {at}", each) for at, each in numbers.typical]
    if not mixing:
        report.findings.append("Every T is diagonal: no observation mixes the members.")
        return report
    report.tables["weakest"] = numbers.weakest
    report.panels += [
        Figures.led_by(_ALWAYS, ("lambda_mean", "dpp_ratio_predicted", "offdiag_rms"), 1),
        _weakest_listing(("dpp_ratio", "lambda_mean", "verdict")),
    ]
    report.findings.append(
        f"The stored T is diagonally predominant in {percent(numbers.share_predominant)} of "
        f"{mixing:,} analyses; the weakest is at {numbers.weakest['place'][0]}."
    )
    return report
