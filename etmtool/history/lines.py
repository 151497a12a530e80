"""A record as a line of JSON. The names here are stored in users' files, and never change."""

import json
import re
from collections.abc import Mapping
from math import isfinite, nan
from typing import Any

from etmtool.history.keys import Time
from etmtool.history.record import ChangeRecord, Record, TypeRecord

FORMAT = "etmtool-history"
SCHEMA = 1
OPENING = f'{{"format":"{FORMAT}",'.encode()  # of every line that we write

_FIGURES = (
    *("filter_misfit", "distance_identity", "dpp_ratio", "dfs", "dfs_lower", "dfs_upper"),
    *("cond_transform", "dfs_total", "largest_share"),
)
_FIGURES_OF_A_TYPE = ("prior_spread", "total_spread", "omb_mean", "consistency")
_FIGURES_OF_A_CHANGE = ("usual", "value")
_DIGITS = 7
_DATE = r"-?\d{4,}-\d\d-\d\dT[\d:.]+"  # in any other form, dates would not sort as text
_HEAD = re.compile(
    re.escape(OPENING)
    + rf'"schema":{SCHEMA},"time":(?:"({_DATE})"|(-?\d+\.\d+)|null),"digest":"(\w*)",'.encode()
)
_NULL = type(None)


class Unreadable(Exception):
    """The line is no whole record."""


class LaterSchema(Exception):
    """The line is of a schema that this release does not know. The argument is its number."""


def line_of(record: Record) -> bytes:
    content = {
        "format": FORMAT,
        "schema": SCHEMA,
        "time": _time(record.time),
        "digest": record.digest,
        "calendar": record.calendar,
        "dump": record.dump,
        "members": _whole(record.members),
        "settings": dict(record.settings),
        "found": None if record.found is None else dict(record.found),
        "filter_match": record.filter_match,
        "settings_fit": None if record.settings_fit is None else bool(record.settings_fit),
        **_stored(record, _FIGURES),
        "largest_member": _whole(record.largest_member),
        "faults": dict(record.faults),
        "changes": [_stored_change(change) for change in record.changes],
        "types": {
            name: {"count": int(of_type.count), **_stored(of_type, _FIGURES_OF_A_TYPE)}
            for name, of_type in record.types.items()
        },
    }
    return json.dumps(content, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def record_of(line: bytes) -> Record:
    """Read a line, ignoring unknown keys. Raise `Unreadable` or `LaterSchema` if it cannot be."""
    try:
        content = json.loads(line.decode("utf-8-sig"))
        if _take(content, "format", str) != FORMAT:
            raise Unreadable
        if (schema := _take(content, "schema", int)) > SCHEMA:
            raise LaterSchema(schema)
        if schema < 1:
            raise Unreadable
        return _record(content)
    except (ValueError, OverflowError, RecursionError) as error:
        raise Unreadable from error


def time_and_digest(line: bytes) -> tuple[Time, str]:
    """Return what a line's cycle is known by. Of a line as we write it, only the start is read."""
    if not (head := _HEAD.match(line)):
        record = record_of(line)
        return record.time, record.digest
    date, number, digest = head.groups()
    if date:
        return date.decode(), digest.decode()
    return float(number) if number else None, digest.decode()


def _record(content: object) -> Record:
    faults = _take(content, "faults", dict, _NULL) or {}
    record = Record(
        time=_time(_take(content, "time", str, int, float, _NULL)),
        digest=_take(content, "digest", str, _NULL) or "",
        calendar=_take(content, "calendar", str, _NULL),
        found=_take(content, "found", dict, _NULL),
        filter_match=_take(content, "filter_match", str, _NULL),
        dump=_take(content, "dump", str, _NULL) or "",
        members=_take(content, "members", int, _NULL),
        settings=_take(content, "settings", dict, _NULL) or {},
        settings_fit=_take(content, "settings_fit", bool, _NULL),
        largest_member=_take(content, "largest_member", int, _NULL),
        faults={check: _take(faults, check, str) for check in faults},
        changes=tuple(map(_change, _take(content, "changes", list, _NULL) or ())),
        types={name: _type(each) for name, each in _take(content, "types", dict).items()},
        **_figures(content, _FIGURES),
    )
    if record.key == "" or (isinstance(record.time, str) and not re.fullmatch(_DATE, record.time)):
        raise Unreadable
    return record


def _type(content: object) -> TypeRecord:
    if (count := _take(content, "count", int)) < 0:
        raise Unreadable
    return TypeRecord(count=count, **_figures(content, _FIGURES_OF_A_TYPE))


def _change(content: object) -> ChangeRecord:
    return ChangeRecord(
        what=_take(content, "what", str),
        type=_take(content, "type", str, _NULL),
        finding=_take(content, "finding", str, _NULL) or "",
        **_figures(content, _FIGURES_OF_A_CHANGE),
    )


def _take(content: object, name: str, *kinds: type) -> Any:
    """Return a value of a JSON object, which must be of one of the `kinds`. Absent is null."""
    if not isinstance(content, dict) or type(content.get(name)) not in kinds:
        raise Unreadable
    return content.get(name)


def _figures(content: object, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: _take(content, name, float, int, _NULL) for name in names}
    return {name: nan if value is None else float(value) for name, value in values.items()}


def _stored(holder: object, names: tuple[str, ...]) -> Mapping[str, float | None]:
    values = {name: float(f"{getattr(holder, name):.{_DIGITS}g}") for name in names}
    return {name: value if isfinite(value) else None for name, value in values.items()}


def _stored_change(change: ChangeRecord) -> dict[str, object]:
    figures = _stored(change, _FIGURES_OF_A_CHANGE)
    return {"what": change.what, "type": change.type, **figures, "finding": change.finding}


def _time(time: Time) -> Time:
    if time is None or isinstance(time, str):
        return time
    return float(time) if isfinite(time) else None


def _whole(count: int | None) -> int | None:
    return None if count is None else int(count)
