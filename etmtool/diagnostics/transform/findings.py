"""The report of `transform`."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.course import DFS_KEYS
from etmtool.diagnostics.common.findings import (
    list_points,
    no_verdict_without_observations,
    start_report,
    word_course,
)
from etmtool.diagnostics.common.modulation import dfs_above_ensemble, modulation_finding
from etmtool.diagnostics.common.sentences import in_analyses
from etmtool.diagnostics.transform import sentences
from etmtool.diagnostics.transform.numbers import OF_EACH_VARIANT, TransformNumbers
from etmtool.diagnostics.transform.pooling import TransformRun
from etmtool.diagnostics.transform.state_update import AnalysedVariable
from etmtool.diagnostics.transform.stored import NUMBERS, Stored
from etmtool.diagnostics.transform.verdicts import ERRORS, Standing
from etmtool.report.layouts import name_axes
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import MATRIX_DIMENSIONS

_DETAILS = ("n_obs", "effective_members")
_SAMPLED = "effective_members_sampled"
_STANDS_IN = "The dump has no T, so the figures below are of the symmetric transform"
_NO_TRANSFORM = "The members are updated by the gain form; no k x k transform exists."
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
    report.numbers = numbers.without_long_tables()
    report.by_variant = numbers.by_variant
    for key, spread in numbers.sample.distributions.items() if numbers.sample else ():
        name, _, figure = key.partition(".")
        if name in report.by_variant:  # so that a gate does not depend on the whole column
            report.by_variant[name] |= {f"{figure}.{each}": v for each, v in spread.items()}
    report.summary |= numbers.verdicts
    report.plot_data = dict(numbers.plot_data)
    if numbers.variants:
        _add_variants(report, numbers)
        _say_if_sampled(report)
    else:
        report.tables["variants"] = table_of(report.by_variant.values())
        _add_gain_form(report, numbers.account, numbers.analyses)
    if numbers.stored:
        _add_stored(report, numbers, numbers.stored)
    elif own := numbers.filter_variant:
        report.caution(sentences.on_the_filter(own, has_transform=bool(numbers.variants)))
    _add_state(report, numbers.state)
    for name, matrices in numbers.matrices.items():
        report.add_array(f"{name}/T", matrices, MATRIX_DIMENSIONS)
    return report


@no_verdict_without_observations
def word_run(run: TransformRun) -> Report:
    """Report on pooled cycles, with the course of their figures."""
    report, variants = start_report("transform", run.account, run.analyses), run.variants
    report.numbers = run
    report.by_variant = {name: dict(each.figures) for name, each in variants.items()}
    report.summary |= run.verdicts
    report.tables["variants"] = table_of(
        [{"variant": n, **v.figures, **v.worst, "cycles": v.cycles} for n, v in variants.items()]
    )
    if run.has_transform:
        report.findings = sentences.on_the_run(run)
        keys = (*OF_EACH_VARIANT, *DFS_KEYS, "cond_transform" if run.is_judged else "cond_analysis")
        report.panels.append(Figures.led_by(keys, _DETAILS))
        list_points(report, run.analyses, keys)
        _say_if_sampled(report)
    else:
        _add_gain_form(report, run.account, run.analyses)
    if len(variants) > 1:
        report.panels.insert(0, Listing("variants", "", _HEADINGS, need=Need.ASKED))
        report.caution(f"The other figures of T are those of {run.verdicts['variant']}.")
    if run.stands_in:
        report.caution(f"{_STANDS_IN}.")
    elif run.filter_variant and "stored" not in variants:
        report.caution(sentences.on_the_filter(run.filter_variant, has_transform=run.has_transform))
    validities = run.course.table.get("all_valid", np.zeros(run.account.cycles or 0))
    has_failed = np.array([each is False for each in validities.tolist()], float)
    heading = {"all_valid": "all\nvalid" if len(variants) > 1 else "valid"}
    word_course(
        report, run.account, run.course, heading if run.is_judged else {}, importance=has_failed
    )
    return report


def _say_if_sampled(report: Report) -> None:
    report.expect("summary", last=[_SAMPLED])
    if size := report.summary.get(_SAMPLED):
        report.caution(f"effective_members is summarized over a sample of {size:,.0f} analyses.")


def _add_variants(report: Report, numbers: TransformNumbers) -> None:
    variants = numbers.variants
    report.tables["variants"] = table_of([{**each.figures, **each.worst} for each in variants])
    is_judged = variants[0].standing is not Standing.UNDEFINED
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
    keys = (*OF_EACH_VARIANT, *DFS_KEYS, "cond_transform" if is_judged else "cond_analysis")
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
    list_points(report, analyses, (*DFS_KEYS, "cond_transform"))
    rows = []
    for point, where in enumerate(analyses.points["place"]):
        for each in numbers.variants:
            prefix = "" if each is first else f"{each.name}."
            figures = {key: analyses.table[prefix + key][point] for key in OF_EACH_VARIANT}
            rows.append({"place": where, "variant": each.name} | figures)
    report.tables["point_variants"] = table_of(rows)
    headings = {"place": "place"} | {key: _HEADINGS[key] for key in ("variant", *OF_EACH_VARIANT)}
    report.panels.append(Listing("point_variants", "", headings, need=Need.ASKED))


def _add_gain_form(report: Report, account: Account, analyses: Analyses) -> None:
    medians = analyses.summary
    if account.has_equal_sizes:
        report.summary["dfs_above_ensemble"] = dfs_above_ensemble(account, medians)
        report.findings.append(modulation_finding(account, medians))
    report.findings.append(_NO_TRANSFORM)
    shown = ("dfs_lower", "dfs_upper", "cond_analysis", "n_obs", "rank", "dfs_cap")
    report.panels.append(Figures(shown))
    list_points(report, analyses, (*DFS_KEYS, "cond_analysis"))


def _add_stored(report: Report, numbers: TransformNumbers, stored: Stored) -> None:
    """Lead the report with how well each variant reproduces what the filter stored."""
    report.tables["audit"] = table_of(numbers.fits)
    report.summary |= numbers.best_fit
    if numbers.stands_in:
        report.caution(f"{_STANDS_IN}{in_analyses(numbers.account)}.")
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
