"""Find the cycle of a run in which something changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.checkup.checks import FILTER, INPUT, SPREAD, TRANSFORM
from etmtool.report.report import Report
from etmtool.report.wording import number

_LEAST_FACTOR = 1.5  # either way
_LEAST_SCATTERS = 6  # by which a jump exceeds what chance does, so that long runs stay quiet
_CYCLES_BEFORE = 10  # whose median a cycle is held against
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

    >>> first_jump(np.array([1, 1.1, 1, 0.9, 2, 2.1]), np.full(6, 0.05))
    (4, 1.0)
    """
    known = np.flatnonzero(values > 0)
    logs, errors = np.log(values[known]), np.nan_to_num(relative_errors[known])
    scatter = 0.0
    if len(known) >= _FEWEST_FOR_SCATTER:
        scatter = _SCATTER_PER_STEP * float(np.median(np.abs(np.diff(logs))))
    for i in range(1, len(known)):
        before = slice(max(0, i - _CYCLES_BEFORE), i)
        level, count = np.median(logs[before]), before.stop - before.start
        of_level = max(scatter, float(np.median(errors[before]))) / np.sqrt(count)
        noise = np.hypot(max(scatter, errors[i]), of_level)
        if abs(logs[i] - level) > max(np.log(_LEAST_FACTOR), _LEAST_SCATTERS * noise):
            return int(known[i]), float(np.exp(level))
    return None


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
