"""Find the cycle of a run in which something changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.checkup.checks import FILTER, INPUT, SPREAD, TRANSFORM
from etmtool.report.report import Report
from etmtool.report.wording import number

_LEAST_FACTOR = 1.5  # either way
_LEAST_ERRORS = 6  # standard errors in a jump, so that long runs stay quiet
_WINDOW = 10  # cycles that are compared on either side of a jump
_FEWEST_FOR_SCATTER = 5  # cycles
_SCATTER_PER_STEP = 1.05  # a normal deviation, over the median size of a difference of two


@dataclass(frozen=True)
class Change:
    cycle: int
    check: str
    words: str  # a clause
    is_alarming: bool  # False for what also varies in a healthy run


def changes_in(reports: Sequence[Report]) -> list[Change]:
    """Return the first change of each kind among these checkups, the earliest first."""
    changes = [*_of_the_filter(reports), *_of_the_consistency(reports)]
    members = [report.members for report in reports]
    if other := next((i for i, k in enumerate(members) if k != members[0]), None):
        words = f"the members go from {members[0]} to {members[other]}"
        changes.append(Change(other, INPUT, words, True))
    used = np.array([report.observations["used"] for report in reports], float)
    if 0 in used:
        changes.append(Change(int(used.argmin()), INPUT, "no observation is usable", True))
    dfs = np.array([report.summary["dfs"] for report in reports], float)
    for check, name, values in (
        (INPUT, "the count of observations", used),
        (TRANSFORM, "DFS", dfs),
    ):
        if len(reports) >= _FEWEST_FOR_SCATTER and (jump := first_jump(values, 0 * values)):
            changes.append(Change(jump[0], check, _words(name, values, *jump), False))
    return sorted(changes, key=lambda change: (not change.is_alarming, change.cycle))


def first_jump(values: Floats, relative_errors: Floats) -> tuple[int, float] | None:
    """Return the first place where positive `values` leave their level, and that level.

    A jump must stand out from the values' own errors, and from their scatter from one to the next.

    >>> place, level = first_jump(np.array([1, 1.1, 1, 0.9, 2, 2.1]), np.full(6, 0.05))
    >>> place, round(level, 2)
    (4, 1.0)
    """
    known = np.flatnonzero(values > 0)
    logs, errors = np.log(values[known]), np.nan_to_num(relative_errors[known])
    if len(known) >= _FEWEST_FOR_SCATTER:
        errors = np.maximum(errors, _SCATTER_PER_STEP * np.median(np.abs(np.diff(logs))))
    jump, end = None, len(known)
    while place := _clearest_jump(logs[:end], errors[:end]):
        level = np.exp(np.median(logs[max(0, place - _WINDOW) : place]))
        jump, end = (int(known[place]), float(level)), place
    return jump


def _clearest_jump(logs: Floats, errors: Floats) -> int | None:
    """Return where one value, or the mean of the next few, is furthest from the few before."""
    place, most = None, float(_LEAST_ERRORS)
    for i, length in product(range(1, len(logs)), (1, _WINDOW)):
        before, after = slice(max(0, i - _WINDOW), i), slice(i, i + length)
        gap = abs(logs[after].mean() - logs[before].mean())
        error = np.hypot(*(np.linalg.norm(errors[s]) / len(errors[s]) for s in (before, after)))
        if gap > np.log(_LEAST_FACTOR) and (size := gap / max(error, 1e-9)) > most:
            place, most = i, size
    return place


def _words(name: str, values: Floats, cycle: int, level: float) -> str:
    return f"{name} goes from {number(level)} to {number(values[cycle])}"


def _of_the_filter(reports: Sequence[Report]) -> Iterator[Change]:
    grades = [report.numbers.filter_match for report in reports]
    failed, compared = grades.count("no"), len(grades) - grades.count(None)
    if 0 < failed < compared:
        words = f"the settings fail to fit the filter, as in {failed:,} of {compared:,} cycles"
        yield Change(grades.index("no"), FILTER, words, True)


def consistencies(reports: Sequence[Report]) -> dict[str, Floats]:
    """Return for each type its consistency and the error of that, (2, cycles); NaN if absent."""
    series: dict[str, Floats] = {}
    for cycle, report in enumerate(reports):
        types = report.tables.get("types", {})
        for row, name in enumerate(types.get("type", ())):
            both = series.setdefault(name, np.full((2, len(reports)), np.nan))
            both[0, cycle] = types["consistency_weighted"][row]
            both[1, cycle] = types["consistency_weighted_stderr"][row]
    return series


def _of_the_consistency(reports: Sequence[Report]) -> Iterator[Change]:
    series = consistencies(reports)
    for name, (values, errors) in series.items():
        if jump := first_jump(values, errors):
            what = "the consistency" if len(series) == 1 else f"the consistency of {name}"
            yield Change(jump[0], SPREAD, _words(what, values, *jump), True)
