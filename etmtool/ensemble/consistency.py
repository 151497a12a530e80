"""Whether spread and R fit the innovations, from sums in units of each observation's own error.

The rule is etmtool's own: see "Innovations" in docs/theory.md.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from etmtool.arrays import Array, Floats, Ints

GOOD_WITHIN = 0.1
_BY_CHANCE_FROM = 0.01  # a tail, which the types share
_COLLAPSED_UNDER = 1e-4  # the ensemble's variance over the errors'
_DIVERGED_FROM_CONSISTENCY = 2.5
_DIVERGED_FROM_INFLATION = 10
_CLEARLY_UNDER = 1e-3  # a tail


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


def _tail(consistency: Floats, stderr: Floats) -> Floats:
    """Return the chance that a right filter has a consistency c as far out, on that side of 1.

    νc² is taken as chi-square, with the ν that gives c this standard error.
    """
    from scipy.special import chdtr, chdtrc

    degrees = 1 / (2 * stderr**2)
    squares = degrees * consistency**2
    return np.where(consistency > 1, chdtrc(degrees, squares), chdtr(degrees, squares))


def fit_of(consistency: Floats, stderr: Floats) -> Array:
    """Judge whether spread and observation error explain the innovations of each of a dump's types.

    `consistency` is the ratio of actual to expected innovation size, and `stderr` its standard
    error. Returns the values of `SpreadFit` as text, or '' where the ratio is NaN. The more types
    there are, the further off one must be, so that false alarms do not add up.

    >>> fit_of(np.array([1.05, 1.2, 1.4, 0.5, np.nan]), np.full(5, 0.1)).tolist()
    ['good', 'unclear', 'too small', 'too large', '']
    """
    types = max(1, int(np.count_nonzero(~np.isnan(consistency))))
    verdicts = {
        SpreadFit.GOOD: np.abs(consistency - 1) <= GOOD_WITHIN,
        SpreadFit.UNCLEAR: _tail(consistency, stderr) >= _BY_CHANCE_FROM / types,
        SpreadFit.TOO_SMALL: consistency > 1,
        SpreadFit.TOO_LARGE: consistency < 1,
    }
    return np.select([*verdicts.values()], [fit.value for fit in verdicts], "").astype(object)


@dataclass(frozen=True)
class Totals:
    """Sums over all types, in units of each row's error, which show a collapse or a divergence."""

    count: float  # m, of the rows that have a spread or an innovation
    trace: float  # t, of their background variances
    squares: float  # D, of their innovations; NaN if there are none
    overlap: float  # F
    scatter: float = np.nan  # the consistency's standard error over cycles

    @property
    def consistency(self) -> float:
        return float(np.sqrt(self.squares / (self.count + self.trace)))

    @property
    def inflation(self) -> float:
        """The factor on the covariance that would fit."""
        return (self.squares - self.count) / self.trace

    @property
    def relative_spread(self) -> float:
        """The spread over the observations' errors."""
        return float(np.sqrt(self.trace / self.count))

    @property
    def is_collapsed(self) -> bool:
        return self.trace < _COLLAPSED_UNDER * self.count

    @property
    def is_diverged(self) -> bool:
        """True if the innovations are far larger than the spread of an uncollapsed ensemble."""
        if self.is_collapsed or not self.squares > 0:
            return False
        consistency, stderr = self._under(inflation=1)
        if fit_of(consistency, stderr)[0] != SpreadFit.TOO_SMALL:
            return False
        if consistency[0] > _DIVERGED_FROM_CONSISTENCY:
            return True
        # A large R hides a divergence from the consistency, but not from the factor that would fit.
        consistency, stderr = self._under(inflation=_DIVERGED_FROM_INFLATION)
        return bool(consistency[0] > 1 and _tail(consistency, stderr)[0] < _CLEARLY_UNDER)

    @property
    def is_broken(self) -> bool:
        return self.is_collapsed or self.is_diverged

    def _under(self, inflation: float) -> tuple[Floats, Floats]:
        """Return the consistency and its standard error, were the covariance so much larger."""
        count = np.array([self.count])
        trace = np.array([inflation * self.trace])
        stderr = consistency_stderr(count, trace, np.array([inflation**2 * self.overlap]))
        shrinking = np.sqrt((self.count + self.trace) / (count + trace))
        return shrinking * self.consistency, np.fmax(stderr, shrinking * self.scatter)


def sound_trace(innovations: Floats) -> float:
    """Return a t from which on `Totals` with these scaled innovations cannot be broken."""
    count, squares = np.count_nonzero(innovations), float(innovations @ innovations)
    return max(
        _COLLAPSED_UNDER * len(innovations),
        squares / _DIVERGED_FROM_CONSISTENCY**2 - count,
        (squares - count) / _DIVERGED_FROM_INFLATION,
    )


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
            found[group] = self._beyond_noise(gram)
        return found

    def of_all(self) -> float:
        """Return the total of all the groups taken as one."""
        parts = [part for parts in self._rows.values() for part in parts]
        z = np.vstack([np.empty((0, self._members)), *parts])
        if self._counts.sum() < self._members:
            return self._beyond_noise(z @ z.T)
        return self._beyond_noise(sum(self._grams.values(), z.T @ z))

    def _beyond_noise(self, gram: Floats) -> float:
        return max(0.0, float(np.vdot(gram, gram) - np.trace(gram) ** 2 / (self._members - 1)))
