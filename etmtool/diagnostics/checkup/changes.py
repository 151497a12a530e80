"""Find the cycle of a run in which something changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np

from etmtool.arrays import Floats
from etmtool.checks import filter, input, spread, transform
from etmtool.checks.examination import Examination
from etmtool.report.severity import Severity

_LEAST_FACTOR = 1.5  # either way
_LEAST_ERRORS = 6  # standard errors in a jump, so that long runs stay quiet
_FEWEST_OBSERVATIONS = 10  # of a type in a cycle, for its consistency to count
_WINDOW = 10  # cycles that are compared on either side of a jump
_FEWEST_FOR_SCATTER = 5  # cycles
_SCATTER_PER_STEP = 1.05  # a normal deviation, over the median size of a difference of two


class What(Enum):
    """What changes in a cycle."""

    FILTER = auto()  # it has a fault, in `after` of `before` cycles
    CONSISTENCY = auto()
    MEMBERS = auto()
    NO_OBSERVATIONS = auto()
    COUNT = auto()  # of the observations
    DFS = auto()


_CHECK_OF = {What.FILTER: filter.CHECK, What.CONSISTENCY: spread.CHECK, What.DFS: transform.CHECK}


@dataclass(frozen=True)
class Change:
    cycle: int
    what: What
    before: float = np.nan
    after: float = np.nan
    type: str | None = None  # of the observations, if there are several
    examined: Examination | None = None  # the cycle in which the filter has a fault

    @property
    def check(self) -> str:
        return _CHECK_OF.get(self.what, input.CHECK).name

    @property
    def is_alarming(self) -> bool:
        """False for what also varies in a healthy run."""
        return self.what not in (What.COUNT, What.DFS)


def changes_in(cycles: Sequence[Examination], dfs: Floats) -> list[Change]:
    """Find the cycles at which a run's behaviour first changes, with the alarming changes first.

    It watches the filter's settings, the innovations' size against the predicted one, the counts of
    members and observations, and each cycle's `dfs`.
    """
    changes = [*_of_the_filter(cycles), *_of_the_consistency(cycles)]
    members = [cycle.account.members or 0 for cycle in cycles]
    if other := next((i for i, k in enumerate(members) if k != members[0]), None):
        changes.append(Change(other, What.MEMBERS, members[0], members[other]))
    used = np.array([cycle.account.used for cycle in cycles], float)
    if 0 in used:
        changes.append(Change(int(used.argmin()), What.NO_OBSERVATIONS))
    for what, values in ((What.COUNT, used), (What.DFS, dfs)):
        if len(cycles) >= _FEWEST_FOR_SCATTER and (jump := first_jump(values, 0 * values)):
            changes.append(Change(jump[0], what, *jump[1:]))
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


def _of_the_filter(cycles: Sequence[Examination]) -> Iterator[Change]:
    verdicts = [filter.judge(cycle) for cycle in cycles]
    failed = [i for i, verdict in enumerate(verdicts) if verdict.severity is Severity.FAULT]
    if failed:
        yield Change(failed[0], What.FILTER, len(cycles), len(failed), examined=cycles[failed[0]])


def consistencies(cycles: Sequence[Examination]) -> dict[str, Floats]:
    """Return each observation type's innovation consistency and its standard error by cycle.

    Each array has shape (2, cycles), with NaN where a cycle has few of the type.
    """
    series: dict[str, Floats] = {}
    for place, cycle in enumerate(cycles):
        for fit in cycle.innovations.fits if "innovations" in cycle.parts else ():
            both = series.setdefault(fit.name, np.full((2, len(cycles)), np.nan))
            if fit.n_obs >= _FEWEST_OBSERVATIONS:
                both[:, place] = fit.consistency, fit.stderr
    return series


def _of_the_consistency(cycles: Sequence[Examination]) -> Iterator[Change]:
    series = consistencies(cycles)
    for name, (values, errors) in series.items():
        if jump := first_jump(values, errors):
            yield Change(jump[0], What.CONSISTENCY, *jump[1:], name if len(series) > 1 else None)
