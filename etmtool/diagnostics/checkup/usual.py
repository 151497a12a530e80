"""What is usual for a cycle: the earlier cycles that it is compared with, and their ranges."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from itertools import islice
from math import exp, inf, isfinite, log, sqrt
from statistics import median

from etmtool.ensemble.misfit import DIFFERS_FROM
from etmtool.history.keys import Time
from etmtool.history.record import Record

FEWEST_CYCLES = 5
_MOST_CYCLES = 14
_LASTING = 10  # cycles in a row, after which a change is the new usual
_FURTHEST_BACK = 1000  # cycles, so that a long history costs no more than a short one
_FEWEST_OBSERVATIONS = 10
_LEAST_FACTOR = 1.5  # either way
_LEAST_SHIFT = 0.5  # of a mean, in total spreads
_LEAST_GROWTH = 3  # of a misfit
_LEAST_DEVIATIONS = 5


class Figure(StrEnum):
    """The figures that are followed, by their names in a record."""

    FILTER_MISFIT = auto()
    MEMBERS = auto()
    LARGEST_SHARE = auto()
    DFS_TOTAL = auto()
    # Of each type.
    COUNT = auto()
    PRIOR_SPREAD = auto()
    OMB_MEAN = auto()
    CONSISTENCY = auto()


@dataclass(frozen=True)
class Range:
    """A figure's usual value, and the least and the greatest that are no change."""

    usual: float
    low: float
    high: float

    def excludes(self, value: float) -> bool:
        return value < self.low or value > self.high


@dataclass(frozen=True)
class Usual:
    """The cycles that one is compared with. A range is None if its figure cannot be judged."""

    cycles: Sequence[Record]  # newest first
    is_of_the_hour: bool  # False while cycles of all hours serve

    @property
    def is_known(self) -> bool:
        return len(self.cycles) >= FEWEST_CYCLES

    def of_positive(self, name: str) -> Range | None:
        """Return the range of any figure of a whole cycle that is judged by its ratio."""
        return _by_ratio([getattr(cycle, name) for cycle in self.cycles])

    def of_dfs_total(self) -> Range | None:
        return self.of_positive(Figure.DFS_TOTAL) if self.is_of_the_hour else None

    def of_misfit(self) -> Range | None:
        misfits = [cycle.filter_misfit for cycle in self.cycles if isfinite(cycle.filter_misfit)]
        # Small misfits differ by powers of ten, which is no scatter to allow for.
        found = _by_ratio([max(each, DIFFERS_FROM / _LEAST_GROWTH) for each in misfits])
        if found is None:
            return None
        usual = median(misfits)
        return Range(usual, 0, max(found.high, grown_misfit(usual)))

    def of_largest_share(self, record: Record) -> Range | None:
        if sum(each.count for each in record.types.values()) < _FEWEST_OBSERVATIONS:
            return None
        found = _by_ratio([c.largest_share for c in self.cycles if c.members == record.members])
        return found and Range(found.usual, 0, found.high)

    def of_count(self, name: str, record: Record) -> Range | None:
        counts = [count_of(name, cycle) for cycle in self.cycles]
        if not self.is_known:
            return None
        usual = median(counts)
        low, high = 0.0, inf
        if self.is_of_the_hour:
            reach = _LEAST_DEVIATIONS * max(_deviation(counts), sqrt(max(usual, 1)))
            low = max(0, min(usual / _LEAST_FACTOR, usual - reach))
            high = max(usual * _LEAST_FACTOR, usual + reach, _FEWEST_OBSERVATIONS)
        # Unless the hour is known, a type that some cycles lack may not be due in this one.
        is_due = all(counts) or (self.is_of_the_hour and record.time is not None)
        if is_due and usual >= _FEWEST_OBSERVATIONS:
            low = max(low, 1)
        return Range(usual, low, high) if low or self.is_of_the_hour else None

    def of_type(self, name: str, record: Record) -> dict[Figure, Range | None]:
        """Return the ranges of a type's figures in the cycle `record`."""
        ranges = {Figure.COUNT: self.of_count(name, record)}
        present = [cycle.types[name] for cycle in self.cycles if count_of(name, cycle)]
        if len(present) < FEWEST_CYCLES:
            return ranges
        count = min(count_of(name, record), median(each.count for each in present))
        if count < _FEWEST_OBSERVATIONS:
            return ranges
        means = [each.omb_mean for each in present]
        return ranges | {
            Figure.PRIOR_SPREAD: _by_ratio([each.prior_spread for each in present]),
            Figure.OMB_MEAN: _by_shift(means, [each.total_spread for each in present], count),
            Figure.CONSISTENCY: _by_ratio(
                [each.consistency for each in present], least_deviation=1 / sqrt(2 * count)
            ),
        }


def usual_for(record: Record, earlier: Iterable[Record]) -> Usual:
    """Choose the cycles to compare `record` with, from the `earlier` ones, which come newest first.

    No more of them are read than are needed.
    """
    hour = _hour_of(record.time)
    of_all, of_the_hour = _Walk(), _Walk()
    for cycle in islice(earlier, _FURTHEST_BACK):
        of_all.step(cycle)
        if _hour_of(cycle.time) == hour:
            of_the_hour.step(cycle)
        if of_all.has_new_usual or of_the_hour.has_new_usual:
            break
        if len(of_the_hour.sound) >= _MOST_CYCLES:
            break
    sound = of_the_hour.sound
    if of_all.has_new_usual:
        sound = [cycle for cycle in of_all.sound if _hour_of(cycle.time) == hour]
    if len(sound) >= FEWEST_CYCLES:
        return Usual(sound[:_MOST_CYCLES], is_of_the_hour=True)
    # The hour's own cycles count even with a fault, or what it alone lacks would always be one.
    serving = {cycle.key for cycle in of_all.sound[:_MOST_CYCLES] + of_the_hour.seen[:_MOST_CYCLES]}
    return Usual([cycle for cycle in of_all.seen if cycle.key in serving], is_of_the_hour=False)


def grown_misfit(misfit: float) -> float:
    """Return the misfit above which settings that had this one have stopped fitting."""
    return max(DIFFERS_FROM, _LEAST_GROWTH * misfit)


def count_of(name: str, record: Record) -> int:
    return record.types[name].count if name in record.types else 0


@dataclass
class _Walk:
    """A walk back through cycles, which ends at a change that lasted."""

    seen: list[Record] = field(default_factory=list)
    sound: list[Record] = field(default_factory=list)  # without a fault, or of the new usual
    has_new_usual: bool = False
    _in_a_row: Counter[object] = field(default_factory=Counter)

    def step(self, cycle: Record) -> None:
        self.seen.append(cycle)
        changes = [(change.what, change.type) for change in cycle.changes]
        self._in_a_row = Counter({change: self._in_a_row[change] + 1 for change in changes})
        if _LASTING in self._in_a_row.values():
            self.has_new_usual = True
            self.sound += self.seen[-_LASTING:]
        elif not (cycle.faults or cycle.changes):
            self.sound.append(cycle)


def _hour_of(time: Time) -> int | None:
    if isinstance(time, str):
        clock = re.search(r"T(\d\d)", time)
        return int(clock[1]) if clock else None
    return None if time is None else int(time // 3600 % 24)


def _by_ratio(values: Sequence[float], least_deviation: float = 0) -> Range | None:
    known = [value for value in values if 0 < value < inf]
    if len(known) < FEWEST_CYCLES:
        return None
    deviation = max(_deviation([log(value) for value in known]), least_deviation)
    factor = max(_LEAST_FACTOR, exp(min(_LEAST_DEVIATIONS * deviation, 700)))
    usual = median(known)
    return Range(usual, usual / factor, usual * factor)


def _by_shift(means: Sequence[float], spreads: Sequence[float], count: float) -> Range | None:
    means = list(filter(isfinite, means))
    spreads = list(filter(isfinite, spreads))
    if min(len(means), len(spreads)) < FEWEST_CYCLES:
        return None
    spread = median(spreads)
    deviation = max(_deviation(means), spread / sqrt(count))
    reach = max(_LEAST_SHIFT * spread, _LEAST_DEVIATIONS * deviation)
    usual = median(means)
    return Range(usual, usual - reach, usual + reach)


def _deviation(values: Sequence[float]) -> float:
    mean = sum(values) / len(values)
    return sqrt(sum((value - mean) * (value - mean) for value in values) / (len(values) - 1))
