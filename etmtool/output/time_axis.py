"""The axis along which cycles are drawn: their places, the gaps between them, and its ticks."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view

from etmtool.arrays import Floats, Mask
from etmtool.bundles import bundle
from etmtool.report.timeline import Timeline

_UNITS = "seconds since 1970-01-01"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_STEPS = (  # between ticks, in seconds
    *(_MINUTE * count for count in (1, 2, 5, 10, 15, 30)),
    *(_HOUR * count for count in (1, 2, 3, 6, 12)),
    *(_DAY * count for count in (1, 2, 4, 7, 14, 28)),
)
_STEPS_IN_MONTHS = (1, 2, 3, 6, *(12 * n * 10**power for power in range(6) for n in (1, 2, 5)))
_MOST_TICKS = 4
_NEIGHBOURS = 4  # intervals on either side, which say how often cycles came at that time
_LEAST_GAP = 1.5  # of those intervals


@bundle
class TimeAxis:
    label: str
    names: Sequence[str]  # of the cycles
    places: Floats
    cells: Floats  # (2, cycles): where the stretch that each cycle stands for starts and ends
    is_after_gap: Mask
    ticks: dict[float, str]

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.cells[0, 0]), float(self.cells[1, -1])

    @property
    def gaps(self) -> Floats:
        """The start and the end of each stretch whose cycles are missing, in shape (gaps, 2)."""
        after = np.flatnonzero(self.is_after_gap)
        return np.column_stack([self.cells[1, after - 1], self.cells[0, after]])


def axis_of(timeline: Timeline) -> TimeAxis:
    """Place the cycles by their times if each has its own, and otherwise by their numbers."""
    times, names = timeline.times, list(timeline.names)
    if times is None or not (np.diff(times) > 0).all():
        label = "cycle"
        times = np.arange(len(names)) + 1.0
    else:
        label = "date" if timeline.calendar else "model time"
    cells, is_after_gap = _cells(times)
    start, end = cells[0, 0], cells[1, -1]
    if label == "date":
        assert timeline.calendar
        with warnings.catch_warnings(action="ignore"):  # cftime's, on years before 1
            names = [_in_full(date) for date in _dates(times, timeline.calendar)]
            ticks = _date_ticks(start, end, timeline.calendar)
    else:
        ticks = round_ticks(start, end, _MOST_TICKS, is_whole=label == "cycle")
    return TimeAxis(label, names, times, cells, is_after_gap, ticks)


def round_ticks(low: float, high: float, most: int, is_whole: bool = False) -> dict[float, str]:
    """Return a few round numbers from `low` to `high`, each with its label."""
    locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=is_whole, min_n_ticks=2)
    places = [float(place) + 0.0 for place in locator.tick_values(low, high)]
    return {place: f"{place:,.8g}" for place in places if low <= place <= high}


def _cells(times: Floats) -> tuple[Floats, Mask]:
    """Return the stretch that each cycle stands for, and whether cycles are missing before it."""
    intervals = np.diff(times)
    if len(intervals) == 0:
        return times + np.array([[-0.5], [0.5]]), np.zeros(1, bool)
    padded = np.pad(intervals, _NEIGHBOURS, constant_values=np.inf)
    nearby = np.sort(sliding_window_view(padded, 2 * _NEIGHBOURS + 1))
    usual = nearby[np.arange(len(nearby)), (np.isfinite(nearby).sum(axis=1) - 1) // 2]
    is_gap = intervals > _LEAST_GAP * usual
    halves = np.where(is_gap, usual, intervals) / 2
    cells = np.array([times - np.r_[halves[0], halves], times + np.r_[halves, halves[-1]]])
    return cells, np.r_[False, is_gap]


def _dates(seconds: Floats, calendar: str) -> Any:
    import cftime

    return cftime.num2date(np.round(seconds), _UNITS, calendar)


def _in_full(date: Any) -> str:
    return str(date.isoformat(" ", "seconds")).removesuffix(":00")


def _date_ticks(start: float, end: float, calendar: str) -> dict[float, str]:
    step = next((step for step in _STEPS if end - start <= _MOST_TICKS * step), None)
    if step is None:
        return _month_ticks(start, end, calendar)
    places = step * np.arange(np.ceil(start / step), np.floor(end / step) + 1)
    ticks = {}
    for place, date in zip(places.tolist(), _dates(places, calendar), strict=True):
        day = f"{date.day} {_MONTHS[date.month - 1]}"
        ticks[place] = f"{date.hour:02}:{date.minute:02}" if place % _DAY else day
    return ticks


def _month_ticks(start: float, end: float, calendar: str) -> dict[float, str]:
    import cftime

    ends = _dates(np.array([start, end]), calendar)
    first, last = (12 * date.year + date.month - 1 for date in ends)
    step = next(step for step in _STEPS_IN_MONTHS if last - first <= _MOST_TICKS * step)
    ticks = {}
    for months in range((first // step + 1) * step, last + 1, step):
        year, month = divmod(months, 12)
        if year == 0 and not ends[0].has_year_zero:
            continue
        date = cftime.datetime(year, month + 1, 1, calendar=calendar)
        ticks[float(cftime.date2num(date, _UNITS, calendar))] = (
            _MONTHS[month] if month else str(year)
        )
    return ticks
