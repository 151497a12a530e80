"""What a cycle is known by in a history, a table and a figure: one time, or else a digest."""

from collections.abc import Sequence
from hashlib import sha256
from math import floor
from typing import Protocol

import numpy as np

from etmtool.arrays import Floats
from etmtool.dumps.datasets.calendars import date_text, moment, seconds_between
from etmtool.dumps.dump import Dump
from etmtool.ensemble.caching import once_for_each
from etmtool.history.keys import Time

_HOUR = 3600
_ROWS_DIGESTED = 1000  # of Yb
_COUNT_FROM_THE_ANALYSIS = ("GSI", "KENDA")  # layouts whose times start at the one that they state


class Timed(Protocol):
    @property
    def time(self) -> Time: ...

    @property
    def calendar(self) -> str | None: ...


@once_for_each
def time_of(dump: Dump) -> tuple[Time, str | None]:
    """Return a cycle's time and calendar: that of --split, or the middle of its observations."""
    times = dump.listing(dump.is_possible).times  # whatever quality control made of them
    if times is None:
        return None, None
    calendar = times.epoch.calendar if times.epoch else None
    if stated := dump.file.split_time:
        return float(stated[:-1]) if stated.endswith("s") else stated, calendar
    known = times.seconds[np.isfinite(times.seconds)]
    if times.epoch and dump.file.layout.startswith(_COUNT_FROM_THE_ANALYSIS):
        known = np.zeros(1)
    if not len(known):
        return None, None
    middle = float(known.min() + known.max()) / 2
    if np.ptp(known) >= _HOUR:
        middle = floor((middle + times.start) / _HOUR + 0.5) * _HOUR - times.start
    return date_text(times.epoch, middle) if times.epoch else middle, calendar


@once_for_each
def digest_of(dump: Dump) -> str:
    if not dump.used:  # such cycles have no data to tell them apart
        return sha256(ascii(dump.file.source).encode()).hexdigest()[:16]
    digest = sha256(dump.background.values(slice(0, min(dump.used, _ROWS_DIGESTED))).tobytes())
    if dump.innovations is not None:
        digest.update(dump.innovations.tobytes())
    return digest.hexdigest()[:16]


def time_text(time: Time) -> str:
    """Return a time as --time takes it, or an empty text for an unknown one."""
    return f"{time:.15g}s" if isinstance(time, float | int) else time or ""


def seconds_of(cycles: Sequence[Timed]) -> tuple[Floats | None, str | None]:
    """Return the cycles' seconds and their calendar, unless their times are of unlike kinds."""
    if all(isinstance(cycle.time, float | int) for cycle in cycles):
        return np.array([cycle.time for cycle in cycles], float), None
    calendar = cycles[-1].calendar or "standard"
    start = moment("1970-01-01", calendar)
    dates = [isinstance(each.time, str) and moment(each.time, calendar) for each in cycles]
    if not (start and all(dates)):
        return None, None
    return np.array([seconds_between(start, date) for date in dates]), calendar
