"""The observations' times: their span, and a window of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Array, Floats, Mask
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.calendars import (
    Date,
    count_alike,
    date_text,
    moment,
    seconds_between,
    seconds_in,
    time_attributes,
)
from etmtool.dumps.datasets.fields import Field
from etmtool.errors import InputError, missing_dataset
from etmtool.notices import Kind, Notice

_DART_EPOCH = "1601-01-01T00:00:00"
_NO_DATE = ("", "NaT")
_SAME_WITHIN = 0.5  # seconds, between the times of two files
_ROUNDING = 1e-5  # seconds, of a time that was printed and read again


@bundle
class Times:
    seconds: Floats
    epoch: Date | None  # None for a model without a calendar

    @property
    def attributes(self) -> dict[str, str]:
        return time_attributes(self.epoch)

    @property
    def start(self) -> float:
        """The seconds from 1970-01-01 00:00 to `epoch`, these times' origin; 0 without one."""
        midnight = self.epoch and moment("1970-01-01", self.epoch.calendar)
        return seconds_between(midnight, self.epoch) if midnight else 0

    def take(self, rows: Array) -> "Times":
        return Times(self.seconds[rows], self.epoch)

    def can_count_from(self, epoch: Date | None) -> bool:
        """Whether both have dates, or neither. DART counts from 1601 with or without a calendar."""
        dated = [each for each in (self.epoch, epoch) if each]
        return len(dated) != 1 or dated[0].isoformat() == _DART_EPOCH

    def since(self, epoch: Date | None) -> Floats:
        """Return these times in seconds since `epoch`, which is None for times without dates.

        They are NaN unless they `can_count_from` it. If the calendars are incompatible, as 360-day
        and Gregorian are, each date keeps its year, month, day and time.
        """
        if self.epoch and epoch and not count_alike(self.epoch, epoch):
            distinct, of_row = np.unique(self.seconds, return_inverse=True)
            dates = [moment(_text(seconds, self.epoch), epoch.calendar) for seconds in distinct]
            return np.array([seconds_between(epoch, d) if d else np.nan for d in dates])[of_row]
        if self.epoch and epoch:
            return self.seconds + seconds_between(epoch, self.epoch)
        return self.seconds if self.can_count_from(epoch) else np.nan * self.seconds

    def span(self) -> str:
        """Describe the range as in `0s to 21600s (3 times)`, with times as --time takes them."""
        distinct = np.unique(self.seconds[~np.isnan(self.seconds)])
        ends = [_text(seconds, self.epoch) for seconds in (*distinct[:1], *distinct[-1:])]
        if len(distinct) < 2:
            return ends[0] if ends else "unknown"
        return f"{ends[0]} to {ends[1]} ({len(distinct):,} times)"

    def centres(self, length: float) -> Floats:
        """Return the centre of each time's cycle, in seconds. Cycles last `length` seconds.

        Centres are multiples of `length` from 1970-01-01, or from 0 for times without dates. A tie
        goes to the earlier one, as in DART. A `length` of 0 leaves the times unchanged.
        """
        if not length:
            return self.seconds
        return np.ceil((self.seconds + self.start) / length - 0.5) * length - self.start


@dataclass(frozen=True)
class Window:
    """A time interval that includes both its ends, which are in seconds from `epoch`."""

    start: float
    end: float
    epoch: Date | None

    @property
    def label(self) -> str:
        return _text(self._centre, self.epoch)

    @property
    def _centre(self) -> float:
        return float(self.start + self.end) / 2

    def __str__(self) -> str:
        ends = [_text(t, self.epoch) if np.isfinite(t) else "" for t in (self.start, self.end)]
        return ",".join(dict.fromkeys(ends))

    def holds(self, times: Times, tolerance: float = _ROUNDING) -> Mask:
        seconds = times.since(self.epoch)
        return (seconds >= self.start - tolerance) & (seconds <= self.end + tolerance)

    def holds_centre_of(self, other: "Window") -> bool:
        return bool(self.holds(Times(np.array([other._centre]), other.epoch))[0])

    def step_of(self, times: Times, owner: str) -> int:
        """Return the index of the one of `times` that lies in this window.

        If several do, the one at the window's centre is taken. If that gives no single time, raise
        InputError, naming `owner`, the dataset that the times belong to.
        """
        inside = np.flatnonzero(self.holds(times, _SAME_WITHIN))
        if len(inside) > 1:
            inside = np.flatnonzero(np.abs(times.since(self.epoch) - self._centre) <= _SAME_WITHIN)
        if len(inside) != 1:
            raise InputError(
                f"{owner} is at {times.span()}, and needs one time that matches {self}"
            )
        return int(inside[0])


def _text(seconds: float, epoch: Date | None) -> str:
    return (epoch and date_text(epoch, seconds)) or f"{seconds:.15g}s"


def times_in(stored: Field, values: Floats) -> Times | None:
    """Convert `values` to times by the units and calendar of `stored`; None if not understood."""
    unit, *origin = re.split(r"\s+since\s+", stored.units or "s", maxsplit=1, flags=re.IGNORECASE)
    calendar = stored.text_attribute("calendar").lower().replace("none", "") or "standard"
    if origin and origin[0].startswith("0000-00-00"):  # DART's older way to say "no calendar"
        origin = []
    scale, epoch = seconds_in(unit, calendar), moment(origin[0], calendar) if origin else None
    if scale is None or (origin and epoch is None):
        return None
    seconds = np.where(values == -(2.0**63), np.nan, values * scale)  # xarray's NaT
    # A fraction of a unit is rounded, and would never equal a time that is asked for.
    return Times(seconds.round(3 if scale > 1 else 6), epoch)


def _written_times(stored: Field, contents: Contents) -> Times | None:
    labels = stored.labels(contents.rows, contents.owner)
    dates = _dates(stored, labels.names)
    if not dates or not all(dates.values()):
        return None
    epoch = min(filter(None, dates.values()))
    seconds = {text: seconds_between(epoch, date) for text, date in dates.items()}
    return Times(
        np.array([seconds.get(text, np.nan) for text in labels.names])[labels.codes], epoch
    )


def _dates(stored: Field, texts: Sequence[str]) -> dict[str, Date | None]:
    calendar = stored.text_attribute("calendar") or "standard"
    return {text: moment(text, calendar) for text in texts if text not in _NO_DATE}


def read_times(contents: Contents) -> Times | None:
    stored = contents.fields.get("obs_time")
    if stored is None:
        return None
    if stored.is_text:
        return _written_times(stored, contents)
    return times_in(stored, contents.vector("obs_time"))


def required_times(contents: Contents, option: str) -> Times:
    if times := read_times(contents):
        return times
    for why in filter(None, map(_why_unread, contents.files or [contents])):
        raise InputError(f"{option} needs times, but {why}")
    raise missing_dataset(f"obs_time, which {option} needs")


def unread_time_warnings(contents: Contents) -> list[Notice]:
    """Warn of an obs_time from which `read_times` got nothing."""
    if contents.cycles is Cycles.ONE or not (why := _why_unread(contents)):
        return []
    return [Notice(Kind.TIMES, f"the times are not read, and may hide several cycles: {why}")]


def _why_unread(contents: Contents) -> str | None:
    if (stored := contents.fields.get("obs_time")) is None:
        return None
    if not stored.is_text:
        return why_no_times(stored)
    dates = _dates(stored, stored.labels(contents.rows, contents.owner).names)
    others = (text for text, date in dates.items() if date is None)
    return next((f"{stored.name} holds {t!r}, not a date like 2026-01-01T06" for t in others), None)


def why_no_times(stored: Field) -> str | None:
    """Say what keeps the observations' numeric times `stored` from being read, if anything does."""
    if times_in(stored, np.zeros(0)):
        return None
    if not times_in(replace(stored, attributes={"units": stored.units}), np.zeros(0)):
        return (
            f"{stored.name} has units {stored.units!r}; say what they are, as in "
            "--units 'obs_time=hours since 2026-01-01'"
        )
    calendar = stored.text_attribute("calendar")
    return f"the units {stored.units!r} of {stored.name} fit no CF calendar called {calendar!r}"
