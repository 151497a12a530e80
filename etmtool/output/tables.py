"""Choose a report's tables and walk their rows, for the formats that print them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from etmtool.arrays import spans
from etmtool.errors import UsageError
from etmtool.report.report import DROP_REASONS, Report, Table

_SETTINGS = ("localize", "localize_vertical", "inflation")
_MATCH = ("filter_match", "filter_misfit")


def named_table(report: Report, name: str) -> Table:
    """Return one of the report's tables; `summary` and `distribution` count as tables too."""
    if name == "summary":
        account = report.observations
        row = {"members": report.members, "analyses": report.analyses}
        row |= {"obs_total": account["total"], "obs_used": account["used"]}
        row |= {f"dropped_{why}": account["dropped"].get(why, 0) for why in DROP_REASONS}
        cells = row | {key: value for key, value in report.summary.items() if key not in _MATCH}
        cells |= {key: report.settings.get(key, "") for key in _SETTINGS}
        # Always there, so that rows without a header line up whether or not a dump has Ya.
        cells |= {key: report.summary.get(key, np.nan) for key in _MATCH}
        return {key: np.array([value], dtype=object) for key, value in cells.items()}
    if name == "distribution":
        spreads = report.distribution
        statistics = next(iter(spreads.values()), {})
        columns = {s: np.array([spread[s] for spread in spreads.values()]) for s in statistics}
        return {"key": np.array(list(spreads), dtype=object), **columns}
    if name not in report.tables:
        known = ", ".join(dict.fromkeys(["summary", "distribution", *report.tables]))
        raise UsageError(f"this {report.command} report has no table {name!r}; it has {known}")
    return report.tables[name]


def length_of(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def rows_of(table: Table) -> Iterator[tuple[Any, ...]]:
    """Yield a table's rows as plain Python values, converted a block at a time."""
    for rows in spans(length_of(table), 8 * len(table)):
        yield from zip(*(column[rows].tolist() for column in table.values()), strict=True)
