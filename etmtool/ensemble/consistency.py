"""Whether spread and R fit the innovations, from sums in units of each observation's own error.

The rule is etmtool's own: see "Innovations" in docs/theory.md.
"""

from enum import StrEnum

import numpy as np

from etmtool.arrays import Array, Floats, Ints

GOOD_WITHIN = 0.1
# A bound on |c² − 1|, in standard errors of the consistency c. That is 2.5 standard errors of c².
_UNCLEAR_WITHIN = 5


class SpreadFit(StrEnum):
    """Whether ensemble spread and observation error together match the size of the innovations.

    `TOO_SMALL` means that they predict smaller innovations than were seen.
    """

    GOOD = "good"
    UNCLEAR = "unclear"
    TOO_SMALL = "too small"
    TOO_LARGE = "too large"


MISFITS = (SpreadFit.TOO_SMALL.value, SpreadFit.TOO_LARGE.value)


def consistency_stderr(count: Floats, trace: Floats, overlap: Floats) -> Floats:
    """Return the standard error of the ratio of actual to expected innovation size.

    `count` is the number of observations, and `trace` sums their background variances over their
    error variances. `overlap`, from `Overlaps`, allows for correlated background errors.
    """
    total = np.where(count > 0, count + trace, np.nan)
    return np.sqrt(2 * (count + 2 * trace + overlap)) / (2 * total)


def fit_of(consistency: Floats, stderr: Floats) -> Array:
    """Judge whether spread and observation error explain each group's innovations.

    `consistency` is the ratio of actual to expected innovation size, and `stderr` its standard
    error. Returns the values of `SpreadFit` as text, or '' where the ratio is NaN.

    >>> fit_of(np.array([1.05, 1.2, 1.2, 0.5, np.nan]), np.array([0, 0.1, 0.05, 0.1, 0])).tolist()
    ['good', 'unclear', 'too small', 'too large', '']
    """
    verdicts = {
        SpreadFit.GOOD: np.abs(consistency - 1) <= GOOD_WITHIN,
        SpreadFit.UNCLEAR: np.abs(consistency**2 - 1) <= _UNCLEAR_WITHIN * stderr,
        SpreadFit.TOO_SMALL: consistency > 1,
        SpreadFit.TOO_LARGE: consistency < 1,
    }
    return np.select([*verdicts.values()], [fit.value for fit in verdicts], "").astype(object)


class Overlaps:
    """Accumulates how much the background errors of each group's observations covary.

    `totals` estimates the sum, over all pairs in a group, of their squared background covariance
    over both error variances. That is ‖ZᵀZ‖² less the sampling noise (tr ZᵀZ)²/(members − 1), for
    the scaled perturbations Z, which `add` takes a few rows at a time.
    """

    def __init__(self, counts: Ints, members: int) -> None:
        self._members, self._counts = members, counts
        self._rows: dict[int, list[Floats]] = {}  # kept for groups with fewer rows than members
        self._grams: dict[int, Floats] = {}

    def add(self, groups: Ints, rows: Floats) -> None:
        order = np.argsort(groups, kind="stable")
        for equal in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            group, z = int(groups[equal[0]]), rows if len(equal) == len(rows) else rows[equal]
            if self._counts[group] < self._members:
                self._rows.setdefault(group, []).append(z)
            else:
                self._grams[group] = self._grams.get(group, 0) + z.T @ z

    def totals(self) -> Floats:
        stacked = {group: np.vstack(parts) for group, parts in self._rows.items()}
        found = np.zeros(len(self._counts))
        for group, gram in (self._grams | {g: z @ z.T for g, z in stacked.items()}).items():
            found[group] = max(0, np.vdot(gram, gram) - np.trace(gram) ** 2 / (self._members - 1))
        return found
