"""The report of `compare`."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.course import FOUR_FIGURES
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.diagnostics.common.findings import start_report
from etmtool.diagnostics.compare import sentences
from etmtool.diagnostics.compare.change import Outcome
from etmtool.diagnostics.compare.numbers import Compared, CompareNumbers
from etmtool.diagnostics.compare.side import Side
from etmtool.report.glossary import OF_A_COMPARISON
from etmtool.report.report import Listing, Need, Report
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.scheme.scheme import SCHEME_NAMES

_HEADINGS = {
    "type": "type",
    "level": "layer",
    "n_paired": "pairs",
    "change": "change",
    "change_low": "from",
    "change_high": "to",
    "verdict": "trial is",
}
_OF_BOTH = {"control": "control", "trial": "trial"}
_SYMMETRIC = (None, "symmetric", "serial")  # filters whose own T the figures are of


def word(numbers: CompareNumbers) -> Report:
    report = start_report("compare", _account(numbers))
    report.numbers = numbers
    report.keys |= OF_A_COMPARISON
    report.plot_data["names"] = numbers.names
    report.summary = _cells(numbers.whole)
    report.warn(*sentences.warnings_on(numbers))
    figures = _figures(numbers)
    settings = _differing_settings(numbers.control, numbers.trial)
    _add_groups(report, numbers)
    report.tables["figures"] = table_of(
        [{"key": key, "control": old, "trial": new} for key, (old, new) in figures.items()]
    )
    cells = np.array(settings, object).reshape(-1, 3)
    report.tables["settings"] = dict(zip(("setting", *_OF_BOTH), cells.T, strict=True))
    report.tables["cycles"] = _cycles(numbers)
    of_the_filter = [
        sentences.on_the_settings(numbers, settings),
        sentences.on_the_figures(numbers, figures),
    ]
    report.findings = [sentences.headline(numbers.whole.change), *sentences.on_the_groups(numbers)]
    report.findings += filter(None, of_the_filter)
    report.panels.append(Listing("figures", "", {"key": "figure"} | _OF_BOTH, need=Need.IF_VERBOSE))
    if settings:
        headings = {"setting": "setting"} | _OF_BOTH
        report.panels.append(Listing("settings", "", headings, need=Need.IF_VERBOSE))
    sides = [side for side in (numbers.control, numbers.trial) if "modes" not in side.settings]
    if any(side.settings.get("filter_variant") not in _SYMMETRIC for side in sides):
        report.caution("The figures of T are those of the symmetric transform.")
    report.notes.append(
        "Innovations hold the observations' own errors, so the forecast's error changes by more."
    )
    return report


def _account(numbers: CompareNumbers) -> Account:
    """Return the control's account, with only the settings that the trial shares."""
    control, trial = numbers.control.account, numbers.trial.account
    shared = {n: value for n, value in control.settings.items() if trial.settings.get(n) == value}
    return replace(
        control,
        source=" vs ".join(numbers.names),
        settings=shared,
        stated={},
        setup=(sentences.on_the_pairs(numbers),),
        warnings=(),
    )


def _cells(compared: Compared) -> dict[str, Scalar]:
    change = compared.change
    return {
        "verdict": change.outcome.value,
        "change": change.value,
        "change_low": change.low,
        "change_high": change.high,
        "cycles": change.cycles,
        "n_paired": int(change.sums.pairs),
        "n_control_only": compared.control_only,
        "n_trial_only": compared.trial_only,
    }


def _spreads(compared: Compared) -> dict[str, float]:
    sums = compared.change.sums
    return {
        "spread_control": sqrt(sums.control_variance / (sums.pairs or np.nan)),
        "spread_trial": sqrt(sums.trial_variance / (sums.pairs or np.nan)),
    }


def _add_groups(report: Report, numbers: CompareNumbers) -> None:
    rows: dict[str, list[dict[str, Scalar]]] = {"types": [], "levels": []}
    for group, compared in numbers.groups.items():
        cells = {**_cells(compared), **_spreads(compared)}
        if group.level:
            rows["levels"].append({"type": group.type, "level": group.level, **cells})
        else:
            rows["types"].append({"type": group.type, **cells})
    types = report.tables["types"] = table_of(rows["types"])
    report.panels.append(Listing("types", "", _HEADINGS, importance=_importance(types)))
    if not rows["levels"]:
        columns = {"type": types["type"], "level": types["type"]} | types
        report.tables["levels"] = {name: column[:0] for name, column in columns.items()}
        return
    levels = report.tables["levels"] = table_of(rows["levels"])
    report.panels.append(
        Listing("levels", "", _HEADINGS, need=Need.IF_ROOM, importance=_importance(levels))
    )


def _importance(table: Table) -> np.ndarray:
    """Rank the rows that differ before all others, and each kind by the size of its change."""
    sizes = np.arctan(np.nan_to_num(np.abs(table["change"])))
    return np.asarray(sizes + np.pi * (table["verdict"] != Outcome.UNCLEAR.value))


def _cycles(numbers: CompareNumbers) -> Table:
    rows = []
    for cycle, (control, trial, compared) in enumerate(numbers.cycles, 1):
        cells = _cells(compared)
        kept = {key: cells[key] for key in ("change", "n_paired", "n_control_only", "n_trial_only")}
        kept["time"] = time_text(numbers.control.times[cycle - 1])
        rows.append({"cycle": cycle, "control": control, "trial": trial, **kept})
    return table_of(rows)


def _figures(numbers: CompareNumbers) -> dict[str, tuple[float, float]]:
    control, trial = numbers.control.figures, numbers.trial.figures
    figures = {key: (float(control[key]), float(trial[key])) for key in FOUR_FIGURES}
    spreads = _spreads(numbers.whole)
    figures["spread"] = spreads["spread_control"], spreads["spread_trial"]
    sums = numbers.whole.change.sums
    figures["spread_over_error"] = (
        sqrt(sums.control_variance_over_r / sums.pairs),
        sqrt(sums.trial_variance_over_r / sums.pairs),
    )
    return figures


def _differing_settings(control: Side, trial: Side) -> Sequence[tuple[str, str, str]]:
    rows = []
    if control.are_settings_known and trial.are_settings_known:
        rows = [(name, _shown(control, name), _shown(trial, name)) for name in SCHEME_NAMES]
    if control.account.members and trial.account.members:
        rows.append(("members", str(control.account.members), str(trial.account.members)))
    rows.append(("modes", _shown(control, "modes"), _shown(trial, "modes")))
    return [(name, old, new) for name, old, new in rows if old != new]


def _shown(side: Side, name: str) -> str:
    value = side.settings.get(name, "none")
    if value is None:
        return "several values"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
