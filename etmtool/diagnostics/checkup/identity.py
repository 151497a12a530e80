"""What a cycle is known by in a history: its time, or else a digest of its data."""

from hashlib import sha256
from math import floor

import numpy as np

from etmtool.dumps.datasets.calendars import date_text
from etmtool.dumps.dump import Dump
from etmtool.history.record import Record, Time

_HOUR = 3600
_ROWS_DIGESTED = 1000  # of Yb
_COUNT_FROM_THE_ANALYSIS = ("GSI", "KENDA")  # layouts whose times start at the one that they state


def identify(dump: Dump, stated: str | None) -> Record:
    """Return a record with only the cycle's name, time and digest. `stated` is --split's time."""
    time, calendar = _time_of(dump, stated)
    return Record(time=time, calendar=calendar, digest=_digest(dump), dump=dump.file.source)


def _time_of(dump: Dump, stated: str | None) -> tuple[Time, str | None]:
    times = dump.listing(dump.is_possible).times  # whatever quality control made of them
    if times is None:
        return None, None
    calendar = times.epoch.calendar if times.epoch else None
    if stated:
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


def _digest(dump: Dump) -> str:
    if not dump.used:  # such cycles have no data to tell them apart
        return sha256(ascii(dump.file.source).encode()).hexdigest()[:16]
    digest = sha256(dump.background.values(slice(0, min(dump.used, _ROWS_DIGESTED))).tobytes())
    if dump.innovations is not None:
        digest.update(dump.innovations.tobytes())
    return digest.hexdigest()[:16]
