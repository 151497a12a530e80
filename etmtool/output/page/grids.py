"""A report's tables as the cells of a page."""

from dataclasses import dataclass

import numpy as np

from etmtool.output.cells import cell, with_percentages
from etmtool.output.tables import by_importance, length_of, listed_columns, rows_of
from etmtool.report.report import Figures, Listing, Report

_MOST_ROWS = 60
_SELF_EXPLAINING = ("type", "place", "dump", "variant", "value", "name", "path", "shape")


@dataclass(frozen=True)
class Grid:
    title: str
    headings: list[str]
    is_text: list[bool]  # of each column
    rows: list[list[str]]
    legend: dict[str, str]  # what a heading means
    name: str = ""  # of the report's table
    rows_left_out: int = 0


def grid_of(panel: Figures | Listing, report: Report, most_rows: int = _MOST_ROWS) -> Grid:
    if isinstance(panel, Figures):
        return _figures_of(panel, report)
    return listing_of(panel, report, most_rows)


def _figures_of(panel: Figures, report: Report) -> Grid:
    has_spread = report.analyses > 1 and any(key in report.distribution for key in panel.keys)
    quantiles = {"p05": "5% are below", "p95": "5% are above"} if has_spread else {}
    rows = []
    for key in panel.keys:
        spread = report.distribution.get(key)
        extremes = [cell(spread[name], 3) if spread else "" for name in quantiles]
        meaning = "; ".join(filter(None, [report.key(key).description, report.scales.get(key)]))
        rows.append([key, meaning, cell(report.summary[key]), *extremes])
    headings = ["figure", "meaning", "median" if has_spread else "value", *quantiles.values()]
    return Grid("", headings, [True, True, False, False, False][: len(headings)], rows, {})


def listing_of(panel: Listing, report: Report, most_rows: int = _MOST_ROWS) -> Grid:
    """Format the report's table that `panel` names for the HTML page.

    A long table is cut to its most important rows, which keep their original order.
    """
    table = report.tables[panel.table]
    kept = np.sort(by_importance(panel, table)[:most_rows])
    columns = listed_columns(panel, table, kept)
    headings = {n: panel.headings[n].replace("-\n", "").replace("\n", " ") for n in columns}
    explained = [name for name in columns if name not in _SELF_EXPLAINING]
    return Grid(
        panel.title,
        list(headings.values()),
        [values.dtype.kind in "OU" for values in columns.values()],
        [[cell(value) for value in row] for row in rows_of(with_percentages(columns))],
        {headings[name]: report.key(name).description for name in explained},
        panel.table,
        length_of(table) - len(kept),
    )
