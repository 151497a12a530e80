"""Set the variants' figures side by side, and say in words what they mean."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array
from etmtool.diagnostics.common.places import has_several_points, list_points
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.transform.numbers import TransformNumbers
from etmtool.diagnostics.transform.rounding import Rounding
from etmtool.diagnostics.transform.selection import Selected
from etmtool.diagnostics.transform.stored import word_stored
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import VARIANTS
from etmtool.report.report import MATRIX_DIMENSIONS, Figures, Listing, Need, Report, Scalar
from etmtool.report.statistics import counted, median, table_of
from etmtool.report.wording import counted_noun, in_a_row, number
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_WORST = ("sqrt_error", "mean_error")
# Under this share of the background's effective members, the spread counts as piled up.
_PILED_BELOW = 0.6
_NEAREST_WITHIN = 1e-6
_FOUR_FIGURES = (
    "distance_identity",
    "dpp_ratio",
    "dfs",
    "dfs_lower",
    "dfs_upper",
    "cond_transform",
)
_SERIAL_FIGURES = (*_FOUR_FIGURES[:-1], "cond_analysis")
_OF_EACH_POINT = ("distance_identity", "dpp_ratio")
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
    if not study.filter.is_spectrum_own:
        _describe_serial(report, metrics)
    else:
        _compare(report, metrics, tolerances, numbers.rounding)
    if has_several_points(study):
        _list_points(report, study, metrics, list(tolerances))
    if numbers.rounding:
        _explain_rounding(report, numbers.rounding)
    if audit and "stored" not in tolerances:  # there is only Ya, which the audit alone can judge
        report.by_variant["stored"] = {"valid": audit.is_valid}
    if audit and selection.stands_in:
        del report.by_variant[first]
        report.summary["valid"], report.findings = audit.is_valid, []
        report.caution("The dump has no T, so the figures below are of the symmetric transform.")
    validities = [own["valid"] for own in report.by_variant.values()]
    report.summary["all_valid"] = all(validities) if study.filter.is_spectrum_own else np.nan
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


def _compare(
    report: Report,
    metrics: Mapping[str, Array],
    tolerances: Mapping[str, float],
    rounding: Rounding | None,
) -> None:
    first = next(iter(tolerances))
    destroyed = rounding.destroyed if rounding else {}
    report.tables["analyses"] |= {
        key: values for key, values in metrics.items() if not key.startswith(f"{first}.")
    }
    rows = [_judged(report, name, metrics, tolerance) for name, tolerance in tolerances.items()]
    report.tables["variants"] = table_of(rows)
    background = float(report.summary["effective_members_background"])
    intact = [row for row in rows if row["variant"] not in destroyed]
    faults = [fault for row in intact for fault in _faults(row, background)]
    report.warn(*faults)
    if {"one-sided", "rotated"} & set(tolerances) and (metrics["rank"] < report.members - 1).any():
        report.warn(
            "G has null modes, so one-sided and rotated depend on how its eigenvectors are "
            "completed (Householder QR)"
        )
    if len(rows) == 1:
        if destroyed:
            report.findings.append(_on_destroyed(report, destroyed))
        else:
            report.findings.append(_single(report, rows[0], metrics, tolerances[first]))
        report.panels.append(Figures.led_by(_FOUR_FIGURES, _DETAILS))
    else:
        verdicts = [_on_destroyed(report, destroyed)] if destroyed else []
        if len(intact) > 1:
            verdicts.append(_several(intact, "other variants" if destroyed else "variants"))
        elif intact:
            verdicts.append(
                _verdict(report, intact[0], metrics, tolerances[str(intact[0]["variant"])])
            )
        report.findings += [" ".join(verdicts), _in_common(report, are_intact=not destroyed)]
        report.panels += [
            Listing("variants", "", _HEADINGS, need=Need.ASKED),
            Listing("variants", "", _DISTANCE_HEADINGS, decimals=3, need=Need.IF_VERBOSE),
        ]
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
    finding = "This is the serial filter's own T, which keeps the mean but need not be symmetric."
    report.findings.append(f"{finding} {_on_mixing(report, row)}")
    report.panels.append(Figures.led_by(_SERIAL_FIGURES, ("n_obs", "effective_members")))


def _list_points(
    report: Report, study: Study, metrics: Mapping[str, Array], variants: Sequence[str]
) -> None:
    """Show the four figures of each point, and under several variants those of each one too."""
    if len(variants) == 1:
        list_points(
            report, study, _FOUR_FIGURES if study.filter.is_spectrum_own else _SERIAL_FIGURES
        )
        return
    list_points(report, study, _FOUR_FIGURES[2:])
    rows: list[Row] = [
        {"place": where, "variant": name}
        | {key: metrics[f"{name}.{key}"][point] for key in _OF_EACH_POINT}
        for point, where in enumerate(report.tables["points"]["place"])
        for name in variants
    ]
    report.tables["point_variants"] = table_of(rows)
    headings = {"place": "place"} | {key: _HEADINGS[key] for key in ("variant", *_OF_EACH_POINT)}
    report.panels.append(Listing("point_variants", "", headings, need=Need.ASKED))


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
    if not (row["keeps_mean"] or VARIANTS[str(row["variant"])].keeps_mean):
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


def _is_root_but_for_rounding(row: Row) -> bool:
    """True if the variant is valid, or fails only in what its formula promises."""
    variant = VARIANTS[str(row["variant"])]
    return bool((row["is_root"] or variant.is_root) and (row["keeps_mean"] or variant.keeps_mean))


def _on_destroyed(report: Report, destroyed: Mapping[str, int]) -> str:
    if report.analyses == 1:
        return f"Rounding has destroyed the T of {in_a_row(list(destroyed))}."
    each = [f"{name} in {counted_noun(count, 'analysis')}" for name, count in destroyed.items()]
    return f"Rounding has destroyed the T of {in_a_row(each)}."


def _verdict(report: Report, row: Row, metrics: Mapping[str, Array], tolerance: float) -> str:
    """Return a sentence on whether a variant is a square root that keeps the mean."""
    name = str(row["variant"])

    def where(error: str) -> str:
        count = int(np.count_nonzero(~(metrics[f"{name}.{error}"] < tolerance)))
        return "" if report.analyses == 1 else f" in {counted_noun(count, 'analysis')}"

    verdict = "is a square root that keeps the mean"
    if row["valid"]:
        verdict += "" if report.analyses == 1 else f" in all {report.analyses:,} analyses"
    elif _is_root_but_for_rounding(row):
        verdict += ", but for rounding"
    elif not (row["is_root"] or VARIANTS[name].is_root):
        verdict = f"is not a square root{where('sqrt_error')}"
    else:
        verdict = "is a square root, but shifts" if row["is_root"] else "shifts"
        verdict += f" the mean{where('mean_error')}"
    return f"The {name} transform {verdict}."


def _single(report: Report, row: Row, metrics: Mapping[str, Array], tolerance: float) -> str:
    """Return sentences on whether the one variant that was run is valid, and on what it does."""
    variant = VARIANTS[str(row["variant"])]
    finding = _verdict(report, row, metrics, tolerance)
    # Rounding can spoil what T does to the constant vector, on which validity does not depend.
    is_nearest = np.abs(report.tables["analyses"]["excess_identity"]).max() < _NEAREST_WITHIN
    if row["valid"] and variant.is_symmetric and is_nearest:
        finding += " No square root is nearer to I: its distance is the minimum norm."
    return f"{finding} {_on_mixing(report, row)}"


def _on_mixing(report: Report, row: Row) -> str:
    typically = "" if report.analyses == 1 else " typically"
    if float(row["dpp_ratio"]) < 1:
        return f"It{typically} mixes the members thoroughly."
    finding = f"A member's weight on itself{typically} averages {number(float(row['lambda_mean']))}"
    is_relaxed = report.settings["rtpp"] or report.settings["rtps"]
    return finding + (", before relaxation." if is_relaxed else ".")


def _explain_rounding(report: Report, rounding: Rounding) -> None:
    names, largest = in_a_row(list(rounding.errors)), max(rounding.errors.values())
    fault = f"puts {names} off by up to {largest:.1e}"
    if np.isinf(largest):
        fault = f"makes {names} fail"
    where = "" if report.analyses == 1 else f" in {counted_noun(rounding.analyses, 'analysis')}"
    there = "" if report.analyses == 1 else " in the worst"
    finding = (
        f"Rounding {fault}{where}, where {VALID_BELOW:.0e} is allowed. A plain ETKF is off by "
        f"{rounding.plain_error:.1e}{there}"
    )
    finding += ", and symmetric is redone by SVD." if rounding.is_by_svd else "."
    report.findings.append(f"{finding} See etmtool conditioning.")
    warning = f"rounding {fault}{where}; see etmtool conditioning"
    report.warn(warning)
    report.restated.append(warning)


def _several(rows: list[Row], noun: str) -> str:
    roots = [row for row in rows if _is_root_but_for_rounding(row)]
    rounded = [str(row["variant"]) for row in roots if not row["valid"]]
    if len(roots) < 2:
        only = f"only {roots[0]['variant']}" if roots else "none"
        caveat = ", but for rounding" if rounded else ""
        return f"Of {len(rows)} {noun}, {only} is a square root that keeps the mean{caveat}."
    count = f"{len(roots)} of {len(rows)} {noun} are square roots that keep the mean"
    if rounded:  # which also blurs their distances from I
        return f"{count}, but for rounding in {in_a_row(rounded)}."
    # Routes to one matrix differ by rounding alone, so the first of them is named.
    nearest = min(roots, key=lambda row: round(float(row["excess_identity"]), 7))
    return f"{count}; of those, {nearest['variant']} is nearest to I."


def _in_common(report: Report, *, are_intact: bool) -> str:
    """Return sentences on the figures that do not depend on which square root is taken."""
    dfs, lower, upper, condition = (number(float(report.summary[k])) for k in _FOUR_FIGURES[2:])
    draw = "All draw" if are_intact else "An exact analysis draws"
    finding = (
        f"{draw} {dfs} degrees of freedom for signal, between the bounds {lower} and {upper}. "
        f"The symmetric T has the condition number {condition}."
    )
    return finding if report.analyses == 1 else f"{finding} All figures are medians."
