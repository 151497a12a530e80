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


def changes_in(reports: Sequence[Report], dfs: Floats) -> list[Change]:
    """Find the cycles at which a run's behaviour first changes, with the alarming changes first.

    It watches the filter's settings, the innovations' size against the predicted one, the counts of
    members and observations, and DFS. `reports` and `dfs` have each cycle's checkup and DFS.
    """
    changes = [*_of_the_filter(reports), *_of_the_consistency(reports)]
    members = [report.members for report in reports]
    if other := next((i for i, k in enumerate(members) if k != members[0]), None):
        words = f"the members go from {members[0]} to {members[other]}"
        changes.append(Change(other, INPUT, words, True))
    used = np.array([report.observations["used"] for report in reports], float)
    if 0 in used:
        changes.append(Change(int(used.argmin()), INPUT, "no observation is usable", True))
    for check, name, values in (
        (INPUT, "the count of observations", used),
        (TRANSFORM, "DFS", dfs),
    ):
        if len(reports) >= _FEWEST_FOR_SCATTER and (jump := first_jump(values, 0 * values)):
            changes.append(Change(jump[0], check, _words(name, *jump[1:]), False))
    return sorted(changes, key=lambda change: (not change.is_alarming, change.cycle))


def first_jump(values: Floats, relative_errors: Floats) -> tuple[int, float, float] | None:
    """Find the first jump in a series, and return its index and the levels before and after it.

    Return None if no jump stands out from both `relative_errors`, the values' relative standard
    errors, and the scatter between neighbours. Values that are not positive are ignored.

    >>> np.round(first_jump(np.array([1, 1.1, 1, 0.9, 2, 2.1]), np.full(6, 0.05)), 1).tolist()
    [4.0, 1.0, 2.0]
    """
    known = np.flatnonzero(values > 0)
    logs, errors = np.log(values[known]), np.nan_to_num(relative_errors[known])
    if len(known) >= _FEWEST_FOR_SCATTER:
        errors = np.maximum(errors, _SCATTER_PER_STEP * np.median(np.abs(np.diff(logs))))
    jump, end = None, len(known)
    while sides := _clearest_jump(logs[:end], errors[:end]):
        (before, after), end = (float(np.exp(logs[side].mean())) for side in sides), sides[1].start
        jump = int(known[end]), before, after
    return jump


def _clearest_jump(logs: Floats, errors: Floats) -> tuple[slice, slice] | None:
    """Return slices of a series just before and after its most significant jump, or None.

    `logs` are the logarithms of its values, and `errors` their standard errors.
    """
    sides, most = None, float(_LEAST_ERRORS)
    for i, length in product(range(1, len(logs)), (1, _WINDOW)):
        before, after = slice(max(0, i - _WINDOW), i), slice(i, min(i + length, len(logs)))
        gap = abs(logs[after].mean() - logs[before].mean())
        error = np.hypot(*(np.linalg.norm(errors[s]) / len(errors[s]) for s in (before, after)))
        if gap > np.log(_LEAST_FACTOR) and (size := gap / max(error, 1e-9)) > most:
            sides, most = (before, after), size
    return sides


def _words(name: str, before: float, after: float) -> str:
    return f"{name} goes from {number(before)} to {number(after)}"


def _of_the_filter(reports: Sequence[Report]) -> Iterator[Change]:
    grades = [report.numbers.filter_match for report in reports]
    known = list(filter(None, grades))
    # A close match may become exact by luck, but an exact one fails only if the filter changes.
    passing = {"exact"} if known[:1] == ["exact"] else {"exact", "close"}
    failed = [cycle for cycle, grade in enumerate(grades) if grade and grade not in passing]
    if 0 < len(failed) < len(known):
        words = (
            f"the settings fail to fit the filter, as in {len(failed):,} of {len(known):,} cycles"
        )
        yield Change(failed[0], FILTER, words, True)


def consistencies(reports: Sequence[Report]) -> dict[str, Floats]:
    """Return each observation type's innovation consistency and its standard error by cycle.

    Each array has shape (2, cycles), with NaN where a cycle lacks the type.
    """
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
            yield Change(jump[0], SPREAD, _words(what, *jump[1:]), True)
