"""Choose a report's tables and walk their rows, for the formats that print them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Ints, spans
from etmtool.errors import UsageError
from etmtool.report.report import Listing, Report
from etmtool.report.statistics import STATISTICS
from etmtool.report.tables import DROP_REASONS, Columns, Table

_SETTINGS = ("localize", "localize_vertical", "inflation")
_MATCH = ("filter_match", "filter_misfit")


def named_table(report: Report, name: str) -> Table:
    """Return one of the report's tables, with every column that is expected of it.

    `summary` and `distribution` count as tables too.
    """
    if name == "summary":
        return _summary(report)
    if name == "distribution":
        spreads = report.distribution
        columns = {s: np.array([spread[s] for spread in spreads.values()]) for s in STATISTICS}
        return {"key": np.array(list(spreads), dtype=object), **columns}
    if name not in report.tables and name not in report.columns:
        known = ", ".join(dict.fromkeys(["summary", "distribution", *report.tables]))
        raise UsageError(f"this {report.command} report has no table {name!r}; it has {known}")
    table = report.tables.get(name, {})
    blank = np.broadcast_to(np.nan, length_of(table))
    names = _in_order(table, report.columns.get(name, Columns()))
    return {column: table.get(column, blank) for column in names}


def _summary(report: Report) -> Table:
    account = report.observations
    cells: dict[str, Any] = {"members": report.members, "analyses": report.analyses}
    cells |= {"obs_total": account["total"], "obs_used": account["used"]}
    cells |= {f"dropped_{why}": account["dropped"].get(why, 0) for why in DROP_REASONS}
    cells |= report.summary | {key: report.settings.get(key, "") for key in _SETTINGS}
    expected = report.columns.get("summary", Columns())
    # The match is always there, so that rows line up whether or not a dump has Ya.
    ending = [*(key for key in _SETTINGS if key not in report.summary), *_MATCH]
    names = _in_order(cells, replace(expected, usual=(*expected.usual, *ending)))
    return {key: np.array([cells.get(key, np.nan)], dtype=object) for key in names}


def _in_order(present: Iterable[str], expected: Columns) -> list[str]:
    ending = dict.fromkeys([*expected.usual, *expected.last])
    return [*(name for name in present if name not in ending), *ending]


def by_importance(panel: Listing, table: Table) -> Ints:
    """Return the rows of a panel's `table`, with those first that a cut must keep."""
    importance = panel.importance
    if importance is None and panel.bars in table:
        importance = np.nan_to_num(np.abs(table[panel.bars]))
    if importance is None:
        return np.arange(length_of(table))
    return np.argsort(-importance, kind="stable")  # which puts NaN last


def listed_columns(panel: Listing, table: Table, rows: Ints) -> Table:
    """Return these `rows` of the columns that a panel shows, rounded as it asks."""
    columns = {name: table[name][rows] for name in panel.headings if name in table}
    for name, values in columns.items():
        if panel.decimals is not None and values.dtype.kind == "f":
            columns[name] = values.round(panel.decimals) + 0.0  # no negative zero
    return columns


def length_of(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def rows_of(table: Table) -> Iterator[tuple[Any, ...]]:
    """Yield a table's rows as plain Python values, converted a block at a time."""
    for rows in spans(length_of(table), 8 * len(table)):
        yield from zip(*(column[rows].tolist() for column in table.values()), strict=True)
