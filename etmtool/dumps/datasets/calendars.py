"""Dates in any CF calendar, through cftime."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeAlias

Date: TypeAlias = Any  # a cftime.datetime; cftime is imported only for a file with dates
_REAL = ("standard", "proleptic_gregorian", "julian")
_UNITS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600}
_UNITS |= {"hour": 3600, "d": 86400, "day": 86400}
_FRACTIONS = {
    "ms": 1e-3,
    "millisecond": 1e-3,
    "us": 1e-6,
    "microsecond": 1e-6,
    "ns": 1e-9,
    "nanosecond": 1e-9,
}


@contextmanager
def _quiet() -> Iterator[Any]:
    """Yield cftime, silencing its warnings on years before 1 and its errors on invalid dates."""
    import cftime

    with (
        warnings.catch_warnings(action="ignore"),
        suppress(ValueError, OverflowError, TypeError, KeyError),
    ):
        yield cftime


def seconds_in(unit: str, calendar: str = "standard") -> float | None:
    """Return the length of a time unit in seconds, or None if the calendar has no such unit.

    >>> seconds_in("Hours"), seconds_in("months", "360_day"), seconds_in("months")
    (3600, 2592000.0, None)
    """
    known, unit = _UNITS | _FRACTIONS, unit.strip().lower()
    if seconds := known.get(unit) or known.get(unit.removesuffix("s")):
        return seconds
    with _quiet() as cftime:
        start, end = cftime.num2date([0, 1], f"{unit} since 2000-01-01", calendar)
        return float((end - start).total_seconds())
    return None


@lru_cache(64)  # every cycle of a run has the same epoch
def moment(text: str, calendar: str = "standard") -> Date | None:
    """Parse a date into UTC, or return None if `text` is no date.

    It may be in ISO 8601, the looser form of CF, or the compact 2019120118 of cycling scripts.

    >>> [str(moment(text, "360_day")) for text in ("2024030100", "2024-3-1 0:0 +02:00")]
    ['2024-03-01 00:00:00', '2024-02-30 22:00:00']
    """
    text = re.sub(r"(?i) *(UTC|GMT)", " ", text).strip()
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)T?(\d\d)?(\d\d)?(\d\d)?(Z|[-+][\d:]+)?", text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
    parts = re.fullmatch(
        r"(-?\d+-\d\d?-\d\d?)"
        r"(?:[T_ ]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
        r"(?: *(?:Z|([-+])(\d\d?):?(\d\d)?)| 00?:00)?",  # only a zone of zero needs no sign
        text,
    )
    if not parts:
        return None
    day, hour, minute, second, sign, *zone = parts.groups("0")
    # cftime passes over whatever follows a date, so it gets the time of day in full, and no zone.
    clock = timedelta(hours=int(hour), minutes=int(minute), seconds=float(second))
    ahead = timedelta(hours=int(zone[0]), minutes=int(zone[1])) * (-1 if sign == "-" else 1)
    with _quiet() as cftime:
        is_clock = int(hour) <= 24 and int(minute) < 60 and float(second) <= 60
        return (
            cftime.num2date(0, f"days since {day}", calendar) + clock - ahead if is_clock else None
        )
    return None


def count_alike(one: Date, other: Date) -> bool:
    """Return True if two dates can be subtracted: their calendars are equal or both real-world."""
    return one.calendar == other.calendar or {one.calendar, other.calendar} <= set(_REAL)


def seconds_between(start: Date, end: Date) -> float:
    with _quiet():
        if start.calendar != end.calendar:
            end = end.change_calendar(start.calendar, start.has_year_zero)
        return float((end - start).total_seconds())
    return float("nan")


def date_text(epoch: Date, seconds: float) -> str | None:
    with _quiet():
        return str((epoch + timedelta(seconds=seconds)).isoformat())
    return None


def date_of(value: Any) -> Date | None:
    """Convert a date of Python, pandas or cftime to a cftime date, or to None for NaT."""
    text = value.isoformat() if hasattr(value, "isoformat") else ""
    return moment(text, getattr(value, "calendar", "proleptic_gregorian"))


def time_attributes(epoch: Date | None) -> dict[str, str]:
    """Return the CF `units` and `calendar` of times in seconds since `epoch`, if there is one."""
    if epoch is None:
        return {"units": "seconds"}
    return {"units": f"seconds since {epoch.isoformat()}", "calendar": epoch.calendar}
