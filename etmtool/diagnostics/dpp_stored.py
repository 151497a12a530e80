"""`etmtool dpp-report` on a file that has only the filter's transforms."""

import numpy as np

from etmtool.arrays import Array, spans
from etmtool.diagnostics.common.account import base_report
from etmtool.diagnostics.common.places import in_words
from etmtool.dumps.dump import Dump
from etmtool.ensemble.predominance import PREDOMINANT_FROM, verdict
from etmtool.ensemble.validity import measured_predominance
from etmtool.report.report import Figures, Listing, Report
from etmtool.report.statistics import summarize
from etmtool.report.wording import counted_noun, percent
from etmtool.study.match.stored_transforms import (
    read_transforms,
    transform_count,
    transform_positions,
)

_WEAKEST_NAMED = 5
_ALWAYS = ("dpp_ratio", "distance_identity", "distance_scaled_identity")
_DETAILS = ("lambda_mean", "dpp_ratio_predicted", "offdiag_rms")


def report_on_transforms(dump: Dump) -> Report:
    count, k = transform_count(dump) or 0, dump.members
    parts = [
        measured_predominance(read_transforms(dump, np.arange(count)[some]))
        for some in spans(count, k * k)
    ]
    metrics = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    metrics["verdict"] = verdict(metrics["dpp_ratio"])
    return _word(dump, metrics)


def _word(dump: Dump, metrics: dict[str, Array]) -> Report:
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
    report.exhibits["transforms"] = {
        f"T at {in_words(positions, i)}": read_transforms(dump, np.array([i]))[0] for i in shown
    }
    if not len(active):
        report.findings.append("Every T is diagonal: no observation mixes the members.")
        return report
    named, headings = weakest[:_WEAKEST_NAMED], ("place", "dpp_ratio", "lambda_mean", "verdict")
    places = np.array([in_words(positions, i) for i in named], dtype=object)
    report.tables["weakest"] = {"place": places} | {
        key: values[named] for key, values in table.items()
    }
    report.panels += [
        Figures.led_by(_ALWAYS, _DETAILS, 1),
        Listing("weakest", "Weakest points", {n: n for n in headings}),
    ]
    report.findings.append(
        f"The stored T is diagonally predominant in {percent(share)} of {len(active):,} analyses; "
        f"the weakest is at {places[0]}."
    )
    return report
