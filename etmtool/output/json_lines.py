"""A report as one line of strict JSON."""

import json
from collections.abc import Sequence
from math import isfinite
from typing import Any, TextIO

import numpy as np

from etmtool.output.tables import named_table, rows_of
from etmtool.report.report import SCHEMA, Report
from etmtool.report.tables import LONG_TABLES


def write_json(report: Report, stream: TextIO, tables: Sequence[str]) -> None:
    """Write a report as one line of JSON.

    Small tables are always included, and long ones only if `tables` names them.
    """
    chosen = {name: table for name, table in report.tables.items() if name not in LONG_TABLES}
    chosen |= {name: named_table(report, name) for name in tables}
    head = {
        "schema": SCHEMA,
        "command": report.command,
        "source": report.source,
        "members": report.members,
        "analyses": report.analyses,
        "observations": report.observations,
        "settings": report.settings,
        "warnings": report.warnings,
        "findings": report.findings,
        "notes": report.notes,
        "summary": report.summary,
        "distribution": report.distribution,
    }
    stream.write(to_json(head).removesuffix("}") + ', "tables": {')
    for number, (name, table) in enumerate(chosen.items()):
        stream.write(f"{', ' if number else ''}{to_json(name)}: [")
        for index, row in enumerate(rows_of(table)):
            stream.write((", " if index else "") + to_json(dict(zip(table, row, strict=True))))
        stream.write("]")
    stream.write("}}\n")


def to_json(value: Any) -> str:
    """Return a value as compact JSON, with null for what is not finite.

    >>> to_json({"ratio": [np.inf, np.float64(0.1)]})
    '{"ratio": [null, 0.1]}'
    """
    return json.dumps(_plain(value))


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.item()) if isinstance(value, np.generic) else value
