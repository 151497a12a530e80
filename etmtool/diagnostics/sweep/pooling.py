"""The sweeps of several cycles as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.diagnostics.common.pooling import add_worst_match, in_order_of_time, pooled_report
from etmtool.diagnostics.sweep.command import SWEEPS
from etmtool.diagnostics.sweep.common import Scored
from etmtool.diagnostics.sweep.scores import Scores
from etmtool.errors import InputError, UsageError, flag
from etmtool.report.report import Report, Table
from etmtool.report.statistics import OPEN_ENDED, median, open_ended_distribution
from etmtool.report.wording import counted_noun

_LABELS = ("value", "method", "alpha", "subsets")


def pool_sweeps(reports: Sequence[Report]) -> Report:
    """Pool several cycles' `sweep` reports, which must vary the same setting, into one report.

    The cross-validation score `cv_score` covers all cycles' held-out observations. The score on
    held-out members, `member_score`, is the mean over the cycles. Other numbers are medians over
    them.
    """
    if len({report.settings["over"] for report in reports}) > 1:
        raise UsageError("only sweeps over the same setting can be pooled")
    pooled, over = pooled_report(reports), reports[0].settings["over"]
    pooled.summary["cycles"] = len(reports)
    pooled.columns = {name: each for name, each in reports[0].columns.items() if name != "summary"}
    cycles = [report for report in in_order_of_time(reports) if report.observations["used"]]
    if not cycles:
        raise InputError("no dump has a usable observation, so there is nothing to pool")
    if over == "members" and len({report.members for report in cycles}) > 1:
        raise InputError("the dumps differ in their members; take the same number with --members")
    numbers: list[Scored] = [report.numbers for report in cycles]
    if over in ("localization", "vertical"):
        option = "localize" if over == "localization" else "localize_vertical"
        if len({(each.taper.kind, each.taper.unit) for each in numbers if each.taper}) > 1:
            raise InputError(f"the dumps differ in their taper's kind or unit; give {flag(option)}")
        pooled.settings |= {key: cycles[0].settings[key] for key in (option, "threshold", "over")}
    rows = _shared_rows(pooled, cycles)
    tables = [_take(each.tables["sweep"], at) for each, at in zip(cycles, rows, strict=True)]
    pooled.tables["sweep"] = _medians(tables)
    for name in ("relaxation", "larger"):
        tables = [report.tables.get(name, {}) for report in cycles]
        if len({str([table.get(key) for key in _LABELS]) for table in tables}) == 1 and tables[0]:
            pooled.tables[name] = _medians(tables)
    for key, value in cycles[0].summary.items():
        if not (key.startswith("cv_") or isinstance(value, str | bool)):
            values = np.array([each.summary.get(key, np.nan) for each in cycles], float)
            pooled.summary[key] = _median(key, values)
    pairs = zip(numbers, rows, strict=True)
    scores = [each.scores.of_values(at) for each, at in pairs if each.scores]
    if 0 < len(scores) < len(cycles):
        pooled.warn(f"cv_score leaves out {counted_noun(len(cycles) - len(scores), 'dump')}")
    pooled.numbers, medians = numbers[0], "figures are medians over the cycles"
    if scores:
        pooled.numbers = replace(numbers[0], scores=Scores.over_cycles(scores), why_not=None)
    pooled.setup.append(f"{medians}, but for the scores" if scores else medians)
    add_worst_match(pooled, reports)
    SWEEPS[over].conclude(pooled)
    return pooled


def _shared_rows(pooled: Report, cycles: Sequence[Report]) -> list[Ints]:
    """Return, for each cycle, its rows of the table `sweep` for the values that all cycles have."""
    each = [report.tables["sweep"]["value"].tolist() for report in cycles]
    shared = [value for value in each[0] if all(value in values for values in each)]
    if not shared:
        raise InputError("the sweeps have no value in common; give the same --values to all")
    if any(len(values) > len(shared) for values in each):
        pooled.warn("values that some dumps lack are left out; give the same --values to all")
    return [np.array([values.index(value) for value in shared]) for values in each]


def _take(table: Table, rows: Ints) -> Table:
    taken = {key: cells[rows] for key, cells in table.items() if not key.startswith("cv_")}
    taken.pop("dfs_total_stderr", None)  # of one cycle's sample
    return taken


def _medians(tables: Sequence[Table]) -> Table:
    joined = {key: tables[0][key] for key in tables[0] if all(key in table for table in tables)}
    for key in joined.keys() - _LABELS:
        cells = np.array([table[key] for table in tables], float).T
        joined[key] = np.array([_median(key, row) for row in cells])
    return joined


def _median(key: str, values: Array) -> float:
    if key == "member_score":  # whose differences between lengths only a mean keeps paired
        return float(values.mean())
    is_open_ended = key in (*OPEN_ENDED, "dfs_predicted")
    return open_ended_distribution(values)["median"] if is_open_ended else median(values)
