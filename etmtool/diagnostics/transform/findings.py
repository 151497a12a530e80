"""The report of `transform`."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from etmtool.diagnostics.common.findings import list_points, start_report
from etmtool.diagnostics.common.modulation import dfs_above_ensemble, modulation_finding
from etmtool.diagnostics.transform import sentences
from etmtool.diagnostics.transform.numbers import TransformNumbers
from etmtool.diagnostics.transform.state_update import AnalysedVariable
from etmtool.diagnostics.transform.stored import NUMBERS, Stored
from etmtool.diagnostics.transform.verdicts import ERRORS, Standing
from etmtool.report.layouts import name_axes
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import MATRIX_DIMENSIONS, Scalar

_OF_EACH_VARIANT = ("distance_identity", "dpp_ratio")
_OF_DFS = ("dfs", "dfs_lower", "dfs_upper")
_DETAILS = ("n_obs", "effective_members")
_OF_THE_GAIN_FORM = ("n_obs", "rank", "dfs", "dfs_unmodulated", "dfs_cap")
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
_FIT_HEADINGS = {
    key: key.removesuffix("_inflation") for key in ("variant", *NUMBERS, "misfit", "consistent")
}


def word(numbers: TransformNumbers) -> Report:
    report = start_report("transform", numbers.account, numbers.analyses)
    report.numbers = numbers
    report.plot_data = dict(numbers.plot_data)
    if numbers.variants:
        _add_variants(report, numbers)
    else:
        _add_gain_form(report, numbers)
    if numbers.stored:
        _add_stored(report, numbers, numbers.stored)
    elif own := numbers.filter_variant:
        made = "T" if numbers.variants else "update"
        report.caution(f"Your filter makes another {made}, which --variant {own} describes.")
    _add_state(report, numbers.state)
    for name, matrices in numbers.matrices.items():
        report.add_array(f"{name}/T", matrices, MATRIX_DIMENSIONS)
    return report


def _add_variants(report: Report, numbers: TransformNumbers) -> None:
    variants, stored = numbers.variants, numbers.stored
    report.tables["variants"] = table_of([{**each.figures, **each.worst} for each in variants])
    by_variant = {each.name: dict(each.figures) for each in variants if not numbers.stands_in}
    if stored:  # where there is only Ya, the fit alone can judge it
        by_variant.setdefault("stored", {"valid": stored.is_valid})
    validities = [each["valid"] for each in by_variant.values()]
    is_judged = variants[0].standing is not Standing.UNDEFINED
    report.by_variant = by_variant
    report.summary["variant"] = variants[0].name
    report.summary["valid"] = validities[0]
    report.summary["all_valid"] = all(validities) if is_judged else np.nan
    faults = sentences.faults(numbers)
    report.warn(*faults, *sentences.null_mode_warnings(numbers))
    findings = sentences.on_the_variants(numbers)
    if numbers.rounding:
        finding, warning = sentences.on_rounding(numbers, numbers.rounding)
        findings.append(finding)
        report.warn(warning)
        report.restated.append(warning)
    # The finding on the fit says better why a stored T is no root.
    if not (numbers.stands_in or (numbers.failed_stored and len(variants) == 1)):
        report.findings = findings
    if len(variants) > 1:
        report.restated += faults
        _show_several(report, numbers)
        return
    keys = (*_OF_EACH_VARIANT, *_OF_DFS, "cond_transform" if is_judged else "cond_analysis")
    report.panels.append(Figures.led_by(keys, (*_DETAILS, *ERRORS) if is_judged else _DETAILS))
    list_points(report, numbers.analyses, keys)


def _show_several(report: Report, numbers: TransformNumbers) -> None:
    """Set the variants side by side, and at each of several points."""
    analyses, first = numbers.analyses, numbers.variants[0]
    report.panels += [
        Listing("variants", "", _HEADINGS, need=Need.ASKED),
        Listing("variants", "", _DISTANCE_HEADINGS, decimals=3, need=Need.IF_VERBOSE),
    ]
    if not analyses.points:
        return
    list_points(report, analyses, (*_OF_DFS, "cond_transform"))
    rows = []
    for point, where in enumerate(analyses.points["place"]):
        for each in numbers.variants:
            prefix = "" if each is first else f"{each.name}."
            figures = {key: analyses.table[prefix + key][point] for key in _OF_EACH_VARIANT}
            rows.append({"place": where, "variant": each.name} | figures)
    report.tables["point_variants"] = table_of(rows)
    headings = {"place": "place"} | {key: _HEADINGS[key] for key in ("variant", *_OF_EACH_VARIANT)}
    report.panels.append(Listing("point_variants", "", headings, need=Need.ASKED))


def _add_gain_form(report: Report, numbers: TransformNumbers) -> None:
    account, medians = numbers.account, numbers.analyses.summary
    variant = account.settings["variant"]
    row: dict[str, Scalar] = {"variant": variant}
    row |= {key: medians[key] for key in _OF_THE_GAIN_FORM}
    report.tables["variants"] = table_of([row])
    report.by_variant = {variant: row}
    report.summary["variant"] = variant
    report.summary["dfs_above_ensemble"] = dfs_above_ensemble(account, medians)
    report.findings = [
        modulation_finding(account, medians),
        "The members are updated by the gain form; no k x k transform exists.",
    ]
    shown = ("dfs_lower", "dfs_upper", "cond_analysis", "n_obs", "rank", "dfs_cap")
    report.panels.append(Figures(shown))
    list_points(report, numbers.analyses, (*_OF_DFS, "cond_analysis"))


def _add_stored(report: Report, numbers: TransformNumbers, stored: Stored) -> None:
    """Lead the report with how well each variant reproduces what the filter stored."""
    rows = [
        {
            "variant": fit.scheme.filter_variant,
            **{name: getattr(fit.scheme, name) for name in NUMBERS},
            "misfit": fit.misfit,
            "grade": fit.grade.value,
            "holds_inflation": fit.holds_inflation,
            "consistent": consistent and not numbers.is_fit_refuted,
        }
        for fit, consistent in zip(stored.fits, stored.consistent, strict=True)
    ]
    report.tables["audit"] = table_of(rows)
    shown = ("variant", "inflation", "misfit", "consistent", "grade")
    report.summary |= {f"audit_{key}": rows[0][key] for key in shown}
    if stored.directions is not None:
        report.summary["audit_directions"] = stored.directions
    if numbers.stands_in:
        report.caution("The dump has no T, so the figures below are of the symmetric transform.")
    if not stored.consistent[0]:
        report.notes.append("etmtool audit fits the taper too, and looks for the cause.")
    report.findings.insert(0, sentences.on_the_stored(numbers, stored))
    report.panels.insert(0, Listing("audit", sentences.title_of_the_fit(stored), _FIT_HEADINGS))


def _add_state(report: Report, variables: Collection[AnalysedVariable]) -> None:
    """Add Xa and its mean, with the coordinates of Xb in its file."""
    for variable in variables:
        grid, suffix = variable.grid, variable.suffix
        groups = {*report.tables, *variable.perturbations}
        axes = list(name_axes(variable.axes, suffix, report.axes, groups))
        for name in axes:
            if (values := report.axes[name].values) is not None:
                report.add_array(name, values, (name,))
        report.keys[f"xa_mean{suffix}"] = replace(report.keys["xa_mean"], units=grid.units)
        if variable.mean is not None:
            report.add_array(f"xa_mean{suffix}", variable.mean, tuple(axes))
        axes.insert(grid.member_axis, "member")
        for name, perturbations in variable.perturbations.items():
            report.add_array(f"{name}/Xa{suffix}", perturbations, tuple(axes))
            report.keys[f"{name}/Xa{suffix}"] = replace(report.keys["Xa"], units=grid.units)
