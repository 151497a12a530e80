"""The observations' times: their span, and a window of them."""

import re
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Floats, Mask
from etmtool.dumps.contents import Contents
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

_SAME_WITHIN = 0.5  # seconds, between the times of two files
_ROUNDING = 1e-5  # seconds, of a time that was printed and read again


@dataclass(frozen=True)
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

    def since(self, epoch: Date | None) -> Floats:
        """Return these times in seconds since `epoch`, which is None for times without dates.

        They are NaN if only one of `epoch` and `self.epoch` is None. If the calendars are
        incompatible, as 360-day and Gregorian are, each date keeps its year, month, day and time.
        """
        if self.epoch and epoch and not count_alike(self.epoch, epoch):
            distinct, of_row = np.unique(self.seconds, return_inverse=True)
            dates = [moment(_text(seconds, self.epoch), epoch.calendar) for seconds in distinct]
            return np.array([seconds_between(epoch, d) if d else np.nan for d in dates])[of_row]
        if self.epoch and epoch:
            return self.seconds + seconds_between(epoch, self.epoch)
        return self.seconds if self.epoch is epoch else np.nan * self.seconds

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
    scale, epoch = seconds_in(unit, calendar), moment(origin[0], calendar) if origin else None
    if scale is None or (origin and epoch is None):
        return None
    seconds = np.where(values == -(2.0**63), np.nan, values * scale)  # xarray's NaT
    # A fraction of a unit is rounded, and would never equal a time that is asked for.
    return Times(seconds.round(3 if scale > 1 else 6), epoch)


def _written_times(stored: Field, contents: Contents) -> Times | None:
    labels = stored.labels(contents.rows, contents.owner)
    dates = [moment(text, stored.text_attribute("calendar") or "standard") for text in labels.names]
    if any(
        date is None and text not in ("", "NaT")
        for date, text in zip(dates, labels.names, strict=True)
    ) or not any(dates):
        return None
    epoch = min(filter(None, dates))
    return Times(
        np.array([seconds_between(epoch, d) if d else np.nan for d in dates])[labels.codes], epoch
    )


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
    if "obs_time" not in contents.fields:
        raise missing_dataset(f"obs_time, which {option} needs")
    raise InputError(
        f"{option} needs times with a CF calendar, and units such as 'hours since 2026-01-01'; "
        f"obs_time has {contents.fields['obs_time'].units!r}, which --units obs_time=UNIT overrides"
    )
