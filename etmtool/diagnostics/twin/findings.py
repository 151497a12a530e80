"""The report of `twin`."""

from collections.abc import Sequence

import numpy as np

from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.twin.numbers import DIVERGED_FROM, Cycled, Divergence, TwinNumbers
from etmtool.notices import Kind, Notice
from etmtool.report.report import Listing, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.report.wording import number

_IN_WORDS = {
    Divergence.BLEW_UP: "the ensemble blew up",
    Divergence.OVERCONFIDENT: f"its error is over {DIVERGED_FROM} times its spread",
    Divergence.LOST: "it is hardly better than the climate's mean",
}
_HEADINGS = {
    "variant": "variant",
    "rmse_analysis": "rmse",
    "spread_analysis": "spread",
    "dfs": "dfs",
    "gamma_last": "gamma\nlast",
    "dpp_ratio": "diag.\nratio",
    "diverged": "diverged",
}


def word(numbers: TwinNumbers) -> Report:
    variants = numbers.variants
    report = start_report("twin", numbers.account)
    report.numbers, report.time = numbers, None
    report.by_variant = {each.name: _row(each) for each in variants}
    report.summary = _row(variants[0])
    report.distribution = dict(numbers.distribution)
    report.tables["variants"] = table_of(report.by_variant.values())
    report.tables["history"] = _history(variants)
    for each in variants:
        if each.divergence:
            text = f"{each.name} has diverged: {_IN_WORDS[each.divergence]}"
            report.warn(Notice(Kind.DIVERGENCE, text))
    report.findings.append(_verdict(variants[0]))
    tracking = [each for each in variants if not each.divergence]
    if len(variants) > 1 and tracking:
        best = min(tracking, key=lambda each: round(float(each.figures["rmse_analysis"]), 3))
        error = number(float(best.figures["rmse_analysis"]))
        report.findings.append(f"The least error is {error}, by {best.name}.")
    report.panels.append(Listing("variants", "After spin-up", _HEADINGS, "rmse_analysis"))
    return report


def _row(cycled: Cycled) -> dict[str, Scalar]:
    return {"variant": cycled.name, **cycled.figures, "diverged": bool(cycled.divergence)}


def _verdict(cycled: Cycled) -> str:
    verdict = "has diverged" if cycled.divergence else "tracks the truth"
    start = f"The {cycled.name} filter {verdict}"
    if cycled.divergence is Divergence.BLEW_UP:
        return f"{start}: {_IN_WORDS[Divergence.BLEW_UP]}."
    error, spread = (number(float(cycled.figures[k])) for k in ("rmse_analysis", "spread_analysis"))
    return f"{start}: its error is {error}, and its spread {spread}."


def _history(variants: Sequence[Cycled]) -> Table:
    cycles = len(variants[0].history["rmse_analysis"])
    table: Table = {
        "variant": np.repeat(np.array([each.name for each in variants], dtype=object), cycles),
        "cycle": np.tile(np.arange(1, cycles + 1), len(variants)),
    }
    for key in variants[0].history:
        table[key] = np.concatenate([each.history[key] for each in variants])
    return table
