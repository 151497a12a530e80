"""Values as text, and rows of them in aligned columns."""

from collections.abc import Sequence
from math import isnan
from typing import Any

import numpy as np
from rich.cells import cell_len

from etmtool.output.text import printable
from etmtool.report.tables import Table

_SHORTEST_NAME = 9
_CHANGES = ("change", "change_low", "change_high")


def cell(value: Any, digits: int = 4) -> str:
    """Return a value as the text of a table's cell, with so many significant `digits`.

    >>> [cell(v) for v in (True, 12345, 35.41205, 12345.6, 3.21456e-16, float("nan"))]
    ['yes', '12,345', '35.41', '12,346', '3.21e-16', '-']
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return printable(str(value))
    if isnan(value):
        return "-"
    if 10**digits - 0.5 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return f"{value:.{digits if value == 0 or 1e-3 <= abs(value) < 1e6 else digits - 1}g}"


def with_percentages(columns: Table) -> Table:
    """Return the columns with each relative change written as a percentage.

    >>> with_percentages({"change": np.array([0.0165, np.nan])})["change"].tolist()
    ['+1.65%', '-']
    """
    return columns | {
        name: np.array(["-" if isnan(x) else f"{x:+,.2%}" for x in columns[name]], object)
        for name in columns.keys() & _CHANGES
    }


def shortened(text: str, width: int) -> str:
    """Cut the middle out of a text wider than `width`, since names differ at either end.

    >>> shortened("AIRCRAFT_U_WIND_COMPONENT", 18)
    'AIRCRAFT...MPONENT'
    """
    kept = width - 3
    short = text
    while cell_len(short) > width and kept > 1:
        short, kept = f"{text[: (kept + 1) // 2]}...{text[-(kept // 2) :]}", kept - 1
    return short


def column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def narrowed(widths: list[int], is_text: Sequence[bool], room: int) -> list[int]:
    """Return a table's column widths, reduced so that a row fits in `room` characters if possible.

    Only the columns marked in `is_text` shrink, the widest first, and not below a minimum.
    """
    widths, texts = list(widths), [i for i, text in enumerate(is_text) if text]
    while texts and sum(widths) + len(widths) - 1 > room:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _SHORTEST_NAME:
            break
        widths[widest] -= 1
    return widths


def aligned(row: Sequence[str], widths: Sequence[int], is_text: Sequence[bool]) -> str:
    """Return a row as one line, with text aligned to the left and numbers to the right."""
    cells = []
    for whole, width, is_left in zip(row, widths, is_text, strict=True):
        text = shortened(whole, width)
        blanks = " " * (width - cell_len(text))
        cells.append(text + blanks if is_left else blanks + text)
    return " ".join(cells)
