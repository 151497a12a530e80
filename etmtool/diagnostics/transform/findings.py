"""Set the variants' figures side by side, and say in words what they mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.transform.numbers import TransformNumbers
from etmtool.diagnostics.transform.selection import Selected
from etmtool.diagnostics.transform.stored import word_stored
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import VARIANTS
from etmtool.report.report import MATRIX_DIMENSIONS, Figures, Listing, Need, Report, Scalar
from etmtool.report.statistics import counted, median, table_of
from etmtool.report.wording import counted_noun, number
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_WORST = ("sqrt_error", "mean_error")
# Under this share of the background's effective members, the spread counts as piled up.
_PILED_BELOW = 0.6
_FOUR_FIGURES = (
    "distance_identity",
    "dpp_ratio",
    "dfs",
    "dfs_lower",
    "dfs_upper",
    "cond_transform",
)
_DETAILS = ("n_obs", "effective_members", *_WORST)
_HEADINGS = {
    "variant": "variant",
    "is_root": "square\nroot",
    "keeps_mean": "keeps\nthe mean",
    "distance_identity": "distance\nfrom I",
    "dpp_ratio": "diagonal over\noff-diagonal",
    "effective_members": "members that\ncarry spread",
}
_DISTANCE_HEADINGS = {
    "variant": "variant",
    "excess_identity": "further from I\nthan symmetric",
    "distance_scaled_identity": "distance from a\nmultiple of I",
    "excess_scaled_identity": "further from it\nthan symmetric",
}

Row = dict[str, Scalar]


def word(study: Study, selection: Selected, numbers: TransformNumbers, wanted: Wanted) -> Report:
    choices, tolerances, audit = selection.choices, selection.tolerances, selection.audit
    settings: dict[str, Any] = {"variant": ",".join(tolerances), "seed": choices.seed}
    settings |= {"order": choices.order, "shift": choices.shift}
    if "rank-corrected" in tolerances:
        settings["span_fraction"] = choices.span_fraction
    metrics, warnings = numbers.result.analyses, selection.warnings + numbers.warnings
    # The first variant's figures are those of the summary.
    first = next(iter(tolerances))
    shared = {key: values for key, values in metrics.items() if "." not in key}
    result = replace(numbers.result, analyses=shared | _of_variant(metrics, first))
    report = study_report("transform", study, result, wanted, warnings, **settings)
    report.summary["variant"], report.exhibits = first, numbers.exhibits
    if study.tapers_increments:
        _describe_serial(report, metrics)
    else:
        _compare(report, metrics, tolerances)
    if audit and "stored" not in tolerances:  # there is only Ya, which the audit alone can judge
        report.by_variant["stored"] = {"valid": audit.is_valid}
    if audit and selection.stands_in:
        del report.by_variant[first]
        report.summary["valid"], report.findings = audit.is_valid, []
        report.caution("The dump has no T, so the figures below are of the symmetric transform.")
    validities = [own["valid"] for own in report.by_variant.values()]
    report.summary["all_valid"] = np.nan if study.tapers_increments else all(validities)
    if audit:
        word_stored(report, study, audit)
    elif _kind_of(own := study.scheme.variant) not in ("symmetric", *tolerances):
        report.caution(f"Your filter makes another T, which --variant {own} describes.")
    if numbers.state:
        numbers.state.add_to(report)
    for name, matrices in numbers.matrices.items():
        report.add_array(f"{name}/T", matrices, MATRIX_DIMENSIONS)
    return report


def _kind_of(variant: str) -> str:
    """Return the variant's name, or `symmetric` for any numerical route to that matrix."""
    return "symmetric" if VARIANTS[variant].is_symmetric else variant


def _compare(report: Report, metrics: Mapping[str, Array], tolerances: Mapping[str, float]) -> None:
    first = next(iter(tolerances))
    report.tables["analyses"] |= {
        key: values for key, values in metrics.items() if not key.startswith(f"{first}.")
    }
    rows = [_judged(report, name, metrics, tolerance) for name, tolerance in tolerances.items()]
    report.tables["variants"] = table_of(rows)
    background = float(report.summary["effective_members_background"])
    faults = [fault for row in rows for fault in _faults(row, background)]
    report.warn(*faults)
    if {"one-sided", "rotated"} & set(tolerances) and (metrics["rank"] < report.members - 1).any():
        report.warn(
            "G has null modes, so one-sided and rotated depend on how its eigenvectors are "
            "completed (Householder QR)"
        )
    if len(rows) == 1:
        report.findings.append(_single(report, rows[0]))
        report.panels.append(Figures.led_by(_FOUR_FIGURES, _DETAILS))
    else:
        report.findings += [_several(rows), _in_common(report)]
        report.panels += _side_by_side(list(tolerances))
        report.restated += faults


def _describe_serial(report: Report, metrics: Mapping[str, Array]) -> None:
    """Add to the report the table row and finding on a localized serial filter's transform T.

    `metrics` has the measurements of each analysis. `valid` and `is_root` are set to NaN, since
    this filter defines no analysis covariance of which T should be a square root.
    """
    row = _judged(report, "serial", metrics, VALID_BELOW)
    for each in (row, report.by_variant["serial"]):
        each |= {"valid": np.nan, "is_root": np.nan}
    report.summary["valid"], report.tables["variants"] = np.nan, table_of([row])
    finding = "This is the serial filter's own T, which keeps the mean and is not symmetric."
    report.findings.append(f"{finding} {_on_mixing(report, row)}")
    figures = (*_FOUR_FIGURES[:-1], "cond_analysis")
    report.panels.append(Figures.led_by(figures, ("n_obs", "effective_members")))


def _of_variant(metrics: Mapping[str, Array], name: str) -> dict[str, Array]:
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in metrics.items() if key.startswith(prefix)}


def _judged(report: Report, name: str, metrics: Mapping[str, Array], tolerance: float) -> Row:
    """Return the row of the table `variants` for the transform variant `name`.

    `metrics` has its measurements by analysis. The row has the largest square-root and mean errors,
    whether each is under `tolerance`, and the other measurements' medians over the analyses. A
    copy, with the errors as medians too, goes to `report.by_variant`.
    """
    figures, chosen = _of_variant(metrics, name), counted(metrics["n_obs"])
    row: Row = {"variant": name, "valid": bool(figures.pop("valid").all())}
    worst = {key: float(figures[key].max()) for key in _WORST}
    row["is_root"], row["keeps_mean"] = (worst[key] < tolerance for key in _WORST)
    if name == report.summary["variant"]:
        row |= {key: report.summary[key] for key in figures}
    else:
        row |= {key: median(values[chosen]) for key, values in figures.items()}
    report.by_variant[name] = row
    return row | worst


def _faults(row: Row, background: float) -> list[str]:
    faults = []
    if not row["keeps_mean"]:
        faults.append(
            f"{row['variant']} biases the mean: its perturbations do not sum to zero "
            f"(mean_error {number(float(row['mean_error']))})"
        )
    if (effective := float(row["effective_members"])) < _PILED_BELOW * background:
        faults.append(
            f"{row['variant']} piles the spread onto a few members: {number(effective)} carry it "
            f"at the observations, against {number(background)} in the background"
        )
    return faults


def _single(report: Report, row: Row) -> str:
    if row["valid"]:
        verdict = "is a square root that keeps the mean"
        verdict += "" if report.analyses == 1 else f" in all {report.analyses:,} analyses"
    else:
        verdict = "is a square root, but not valid" if row["is_root"] else "is not a square root"
        failures = np.count_nonzero(~report.tables["analyses"]["valid"])
        verdict += "" if report.analyses == 1 else f" in {counted_noun(int(failures), 'analysis')}"
    finding = f"The {row['variant']} transform {verdict}."
    if VARIANTS[str(row["variant"])].is_symmetric:
        finding += " No square root is nearer to I: its distance is the minimum norm."
    return f"{finding} {_on_mixing(report, row)}"


def _on_mixing(report: Report, row: Row) -> str:
    if float(row["dpp_ratio"]) < 1:
        return "It mixes the members thoroughly."
    keeps = "keeps" if report.analyses == 1 else "typically keeps"
    finding = f"A member {keeps} {number(float(row['lambda_mean']))} of its own perturbation"
    is_relaxed = report.settings["rtpp"] or report.settings["rtps"]
    return finding + (", before relaxation." if is_relaxed else ".")


def _several(rows: list[Row]) -> str:
    valid = [row for row in rows if row["valid"]]
    finding = f"{len(valid)} of {len(rows)} variants are square roots that keep the mean"
    if not valid:
        return finding + "."
    # Routes to one matrix differ by rounding alone, so the first of them is named.
    nearest = min(valid, key=lambda row: round(float(row["excess_identity"]), 7))
    return f"{finding}; of those, {nearest['variant']} changes the members least."


def _in_common(report: Report) -> str:
    """Return sentences on the figures that do not depend on which square root is taken."""
    dfs, lower, upper, condition = (number(float(report.summary[k])) for k in _FOUR_FIGURES[2:])
    finding = (
        f"All draw {dfs} degrees of freedom for signal, between the bounds {lower} and {upper}. "
        f"The square roots have the condition number {condition}."
    )
    return finding if report.analyses == 1 else f"{finding} All figures are medians."


def _side_by_side(names: list[str]) -> list[Listing]:
    """Return the layouts for printing the table that compares the transform variants `names`.

    If space is short, the first rows dropped are those of variants that are only another way to
    compute the symmetric transform. The second layout, of distances, is printed only with -v.
    """
    kinds = [_kind_of(name) for name in names]
    is_new = np.array([kind not in kinds[:place] for place, kind in enumerate(kinds)], float)
    main = Listing("variants", "", _HEADINGS, need=Need.ALWAYS, importance=is_new)
    return [
        replace(main, fewest_rows=len(set(kinds))),
        Listing("variants", "", _DISTANCE_HEADINGS, decimals=3, need=Need.IF_VERBOSE),
    ]
