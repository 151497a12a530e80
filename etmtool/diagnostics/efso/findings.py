"""The report of `efso`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.common.study_report import (
    add_by_observation,
    cancellation_warnings,
    study_report,
)
from etmtool.diagnostics.efso.numbers import EfsoNumbers
from etmtool.dumps.datasets.fields import natural
from etmtool.dumps.dump import Dump
from etmtool.local.engine import Result
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.wording import number, percent
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_HEADINGS = {"type": "type", "n_obs": "n_obs", "impact": "impact", "impact_mean": "mean"}
_HEADINGS |= {"share_beneficial": "helps", "r_sensitivity": "d/d ln R", "advice": "its R"}


def word_withheld(study: Study, wanted: Wanted, settings: Mapping[str, Any]) -> Report:
    report = study_report("efso", study, Result(), wanted, **settings)
    _expect_columns(report, study.dump)
    if study.dump.used == 0:
        report.findings.append("No observation is used, so there are no impacts.")
        return report
    report.warn("the impacts are withheld: Xf, e_new and Ya come from the analysis of everything")
    report.findings.append(
        "There are no impacts for a subset. Make its analysis with etmtool transform -o, forecast "
        "from that, and give efso the new dump."
    )
    return report


def word(
    study: Study, numbers: EfsoNumbers, wanted: Wanted, worst: int, settings: Mapping[str, Any]
) -> Report:
    warnings = (*numbers.warnings, *cancellation_warnings(study, "the impacts, relatively,"))
    report = study_report(
        "efso", study, numbers.patches, wanted, warnings, **settings, **numbers.origins
    )
    _expect_columns(report, study.dump)
    _tabulate(report, study.dump, numbers, worst)
    add_by_observation(report, study, numbers.figures, wanted)
    _word_impacts(report, numbers.figures["impact"])
    report.tables |= numbers.explained_by
    lines = []
    for name, table in numbers.explained_by.items():
        pairs = zip(table[name[:-1]], table["explained_fraction"], strict=True)
        shares = ", ".join(f"{group} {percent(share)}" for group, share in pairs)
        lines.append(f"Explained by {name[:-1]}: {shares}")
    report.panels += ["\n".join(lines)] if lines else []
    return report


def _expect_columns(report: Report, dump: Dump) -> None:
    """Declare the columns that are left out where the impacts are withheld."""
    of_patches = ("n_rows", "explained_fraction")
    totals = ("estimated", "actual", "estimated_over_actual", "n_beneficial", "share_beneficial")
    report.expect("summary", *of_patches, *totals, "r_sensitivity")
    report.expect("analyses", *of_patches)
    report.expect("types", *_HEADINGS)
    report.expect("detrimental", "index", "type", *dump.positions.columns(), "impact")
    if "observations" in report.tables:
        report.expect("observations", "impact", "r_sensitivity")


def _tabulate(report: Report, dump: Dump, numbers: EfsoNumbers, worst: int) -> None:
    impact, by_r = numbers.figures["impact"], numbers.figures["r_sensitivity"]
    helps, estimated = np.where(np.isnan(impact), np.nan, impact < 0), float(np.nansum(impact))
    report.summary |= {
        "estimated": estimated,
        "actual": numbers.actual,
        "estimated_over_actual": estimated / (numbers.actual or np.nan),
        "n_beneficial": int(np.nansum(helps)),
        "share_beneficial": float(np.nansum(helps) / (np.isfinite(helps).sum() or np.nan)),
        "r_sensitivity": float(np.nansum(by_r)),
    }
    sensitivity, advice = dump.types.sums(by_r), np.array(["raise", "keep", "lower"], dtype=object)
    report.group_orders["type"] = {name: natural(name) for name in dump.types.names}
    report.tables["types"] = {
        "type": np.array(dump.types.names, dtype=object),
        "n_obs": dump.types.counts(),
        "impact": dump.types.sums(impact),
        "impact_mean": dump.types.means(impact),
        "share_beneficial": dump.types.means(helps),
        "r_sensitivity": sensitivity,
        "advice": advice[np.sign(sensitivity).astype(int) + 1],
    }
    harmful = np.argsort(-impact, kind="stable")[:worst]
    harmful = harmful[impact[harmful] > 0]
    report.tables["detrimental"] = {
        "index": dump.file_index[harmful],
        "type": dump.types.texts()[harmful],
        **dump.positions.take(harmful).columns(),
        "impact": impact[harmful],
    }


def _word_impacts(report: Report, impact: Floats) -> None:
    estimated = float(report.summary["estimated"])
    change = (
        f"{'cut' if estimated < 0 else 'raised'} the forecast error by an estimated "
        f"{number(abs(estimated))}"
    )
    counts = f"{np.count_nonzero(impact < 0):,} helped and {np.count_nonzero(impact > 0):,} harmed"
    if idle := np.count_nonzero(impact == 0):
        counts += f", and {idle:,} had no effect"
    if estimated:
        report.findings += [f"The observations {change}: {counts}.", _trust(report)]
    else:
        report.findings.append("The observations have no estimated impact on this forecast.")
    shown = ("estimated", "actual", "estimated_over_actual", "explained_fraction", "n_beneficial")
    report.panels += [
        Figures(shown, 3, need=Need.IF_ROOM),
        Listing("types", "Impact by type (negative helps)", _HEADINGS, "impact", 8),
    ]
    report.caution("One cycle's advice on R is noisy; judge it over many (--pool).")


def _trust(report: Report) -> str:
    ratio, explained = (
        float(report.summary[key]) for key in ("estimated_over_actual", "explained_fraction")
    )
    if report.summary.get("filter_match") == "no":
        return "Do not trust the impacts until the settings are your filter's."
    if not ratio > 0:
        return "The estimate does not have the sign of the actual change: do not trust it."
    facts = (
        f"The estimate is {percent(ratio)} of the actual change, and the ensemble spans "
        f"{percent(explained)} of the error"
    )
    if float(report.summary["n_rows"]) < report.members:
        report.caution("With fewer rows than members, explained_fraction is high by default.")
    if 0.8 <= ratio <= 1.25 and explained >= 0.8:
        return f"{facts}: the estimate can be trusted."
    if 0.8 <= ratio <= 1.25:
        return (
            f"{facts}: the total agrees, but single impacts miss what the ensemble does not span."
        )
    causes = ["a small ensemble"] if ratio < 1 and explained < 0.8 else []
    if report.settings["localize"] != "none":
        causes.append(
            "the taper" if report.settings["advection"] else "a fixed taper (try --advection)"
        )
    return (
        f"{facts}: do not trust the sizes. Look to "
        f"{' or '.join(causes or ['Ya and nonlinearity'])}."
    )
