"""Set the variants' figures side by side, and say in words what they mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.common.wanted import Wanted
from etmtool.diagnostics.transform.numbers import TransformNumbers
from etmtool.diagnostics.transform.selection import Selected
from etmtool.diagnostics.transform.stored import word_stored
from etmtool.report.report import MATRIX_DIMENSIONS, Figures, Listing, Report, Scalar
from etmtool.report.statistics import counted, median, table_of
from etmtool.report.wording import counted_noun, number
from etmtool.study.study import Study

_WORST = ("sqrt_error", "mean_error")
# Under this share of the background's effective members, the spread counts as piled up.
_PILED_BELOW = 0.6
_ALONE = ("n_obs", "rank", *_WORST, "lambda_mean", "distance_identity")
_HEADINGS = {
    "variant": "variant",
    "is_root": "root",
    "keeps_mean": "keeps\nmean",
    "distance_identity": "from\nI",
    "excess_identity": "over\nleast",
    "distance_scaled_identity": "from\ncI",
    "excess_scaled_identity": "over\nleast",
    "dpp_ratio": "diag.\nratio",
    "effective_members": "eff.\nmemb.",
}


def word(study: Study, selection: Selected, numbers: TransformNumbers, wanted: Wanted) -> Report:
    choices, tolerances, audit = selection.choices, selection.tolerances, selection.audit
    settings: dict[str, Any] = {"variant": ",".join(tolerances), "seed": choices.seed}
    settings |= {"order": choices.order, "shift": choices.shift}
    if "rank-corrected" in tolerances:
        settings["span_fraction"] = choices.span_fraction
    metrics, warnings = numbers.result.analyses, selection.warnings + numbers.warnings
    # The first variant's figures are those of the summary.
    shown = {key: values for key, values in metrics.items() if "." not in key}
    first = replace(numbers.result, analyses=shown | _of_variant(metrics, next(iter(tolerances))))
    report = study_report("transform", study, first, wanted, warnings, **settings)
    _compare(report, metrics, tolerances)
    report.exhibits = numbers.exhibits
    if audit and "stored" not in tolerances:  # there is only Ya, so only the audit can judge
        report.by_variant["stored"] = {"valid": audit.is_valid}
    if audit and selection.stands_in:
        report.by_variant = {"stored": report.by_variant["stored"]}
        report.summary["valid"], report.findings, report.panels = audit.is_valid, [], []
        report.notes.append(
            "There is no T, so every figure but valid and the audit's is of symmetric."
        )
    report.summary["variant"] = next(iter(tolerances))
    report.summary["all_valid"] = all(own["valid"] for own in report.by_variant.values())
    if audit:
        word_stored(report, study, audit)
    if numbers.state:
        numbers.state.add_to(report)
    for name, matrices in numbers.matrices.items():
        report.add_array(f"{name}/T", matrices, MATRIX_DIMENSIONS)
    return report


def _compare(report: Report, metrics: Mapping[str, Array], tolerances: Mapping[str, float]) -> None:
    first = next(iter(tolerances))
    report.tables["analyses"] |= {
        key: values for key, values in metrics.items() if not key.startswith(f"{first}.")
    }
    chosen, rows = counted(metrics["n_obs"]), []
    for name, tolerance in tolerances.items():
        figures = _of_variant(metrics, name)
        own = {key: report.summary[key] for key in figures}
        if name != first:
            own |= {key: median(values[chosen]) for key, values in figures.items()}
            own["valid"] = bool(figures["valid"].all())
        row: dict[str, Scalar] = {"variant": name, "valid": bool(figures.pop("valid").all())}
        worst = {key: float(figures.pop(key).max()) for key in _WORST}
        row |= {"is_root": worst["sqrt_error"] < tolerance}
        row |= {"keeps_mean": worst["mean_error"] < tolerance, **worst}
        rows.append(row | {key: own[key] for key in figures})
        report.by_variant[name] = rows[-1] | own
        _warn(report, rows[-1], float(report.summary["effective_members_background"]))
    report.tables["variants"] = table_of(rows)
    if {"one-sided", "rotated"} & set(tolerances) and (metrics["rank"] < report.members - 1).any():
        report.warn(
            "G has null modes, so the figures of one-sided and rotated depend on the rule that "
            "completes its eigenvectors (Householder QR)"
        )
    if len(rows) == 1:
        report.findings.append(_single(report, rows[0]))
        shown = (*_ALONE, "distance_scaled_identity", "dpp_ratio", "effective_members")
        report.panels.append(Figures(shown))
    else:
        report.findings.append(_several(rows))
        title = "Variants" if report.analyses == 1 else "Variants (medians)"
        report.panels.append(Listing("variants", title, _HEADINGS, decimals=2))


def _of_variant(metrics: Mapping[str, Array], name: str) -> dict[str, Array]:
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in metrics.items() if key.startswith(prefix)}


def _warn(report: Report, row: dict[str, Scalar], background: float) -> None:
    if not row["keeps_mean"]:
        report.warn(
            f"{row['variant']} biases the mean: its perturbations do not sum to zero "
            f"(mean_error {number(float(row['mean_error']))})"
        )
    if (effective := float(row["effective_members"])) < _PILED_BELOW * background:
        report.warn(
            f"{row['variant']} piles the spread onto a few members: {number(effective)} carry it "
            f"at the observations, against {number(background)} in the background"
        )


def _single(report: Report, row: dict[str, Scalar]) -> str:
    if row["valid"]:
        verdict = "is a square root that keeps the mean"
        verdict += "" if report.analyses == 1 else f" in all {report.analyses:,} analyses"
    else:
        verdict = (
            "is a square root but shifts the mean" if row["is_root"] else "is not a square root"
        )
        failures = np.count_nonzero(~report.tables["analyses"]["valid"])
        verdict += "" if report.analyses == 1 else f" in {counted_noun(int(failures), 'analysis')}"
    finding = f"The {row['variant']} transform {verdict}."
    if float(row["dpp_ratio"]) < 1:
        return f"{finding} It mixes the members thoroughly."
    keeps = "keeps" if report.analyses == 1 else "typically keeps"
    share = number(float(row["lambda_mean"]))
    when = ", before relaxation" * bool(report.settings["rtpp"] or report.settings["rtps"])
    return f"{finding} A member {keeps} {share} of its own perturbation{when}."


def _several(rows: list[dict[str, Scalar]]) -> str:
    valid = [row for row in rows if row["valid"]]
    finding = f"{len(valid)} of {len(rows)} variants are square roots that keep the mean"
    if not valid:
        return finding + "."
    # Routes to one matrix differ by rounding alone, so the first of them is named.
    nearest = min(valid, key=lambda row: round(float(row["excess_identity"]), 7))
    return f"{finding}; of those, {nearest['variant']} changes the members least."
