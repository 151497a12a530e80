"""Whether spread and R fit the innovations, from sums in units of each observation's own error.

The rule is etmtool's own: see "Innovations" in docs/theory.md.
"""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle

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


@bundle
class Prediction:
    """What spread and R predict of each group's squared innovations, in units of the errors."""

    count: Floats  # m, of the rows that have a spread or an innovation
    trace: Floats  # t, of their background variances
    overlap: Floats  # F, from `Overlaps`, which allows for correlated background errors
    members: float = np.inf  # if only their mean and spread are known
    scatter: Floats | float = np.nan  # the consistency's standard error over cycles

    @property
    def total(self) -> Floats:
        return np.where(self.count > 0, self.count + self.trace, np.nan)

    @property
    def stderr(self) -> Floats:
        """The standard error of the consistency, the ratio of actual to predicted innovations."""
        by_chance = np.sqrt(2 * (self.count + 2 * self.trace + self.overlap)) / (2 * self.total)
        return np.fmax(by_chance, self.scatter)

    def inflated(self, factor: float) -> "Prediction":
        """Return the prediction of a covariance that is larger by `factor`."""
        wider = replace(self, trace=factor * self.trace, overlap=factor**2 * self.overlap)
        return replace(wider, scatter=self.scatter * np.sqrt(self.total / wider.total))

    def tail(self, consistency: Floats) -> Floats:
        """Return the chance that a right filter has a consistency c as far out, on that side of 1.

        νc² is taken as chi-square, with the ν that gives c its standard error.
        """
        from scipy.special import chdtr, chdtrc

        degrees = 1 / (2 * self.stderr**2)
        squares = degrees * consistency**2
        above = np.fmax(chdtrc(degrees, squares), self._tail_of_few_members(consistency))
        return np.where(consistency > 1, above, chdtr(degrees, squares))

    def _tail_of_few_members(self, consistency: Floats) -> Floats:
        """Return the upper tail where a few modes, which a few members estimate, fill the sum.

        The chi-square is then too thin. This one matches three cumulants (Imhof 1961), and is
        widened to an F distribution by the sampling error of the spread.
        """
        from scipy.special import fdtrc

        widening = 1 + 1 / self.members  # the members' mean has an error too
        trace = widening * self.trace
        overlap = np.maximum(widening**2 * self.overlap, 1e-12)
        cubes = overlap**2 / np.maximum(trace, np.sqrt(overlap))  # as of equal modes
        second = self.count + 2 * trace + overlap
        third = self.count + 3 * trace + 3 * overlap + cubes
        degrees = second * (second / third) ** 2
        excess = consistency**2 * self.total - (self.count + trace)
        ratio = np.maximum(1 + excess / np.sqrt(degrees * second), 0)
        of_spread = degrees * (self.members - 1) * second / overlap
        return fdtrc(degrees, np.minimum(of_spread, 1e9), ratio)


def fit_of(consistency: Floats, predicted: Prediction) -> Array:
    """Judge whether spread and observation error explain the innovations of each of a dump's types.

    `consistency` is the ratio of actual to predicted innovation size. Returns the values of
    `SpreadFit` as text, or '' where the ratio is NaN. The more types there are, the further off one
    must be, so that false alarms do not add up.

    >>> predicted = Prediction(np.full(5, 50), np.zeros(5), np.zeros(5))
    >>> fit_of(np.array([1.05, 1.2, 1.4, 0.5, np.nan]), predicted).tolist()
    ['good', 'unclear', 'too small', 'too large', '']
    """
    types = max(1, int(np.count_nonzero(~np.isnan(consistency))))
    verdicts = {
        SpreadFit.GOOD: np.abs(consistency - 1) <= GOOD_WITHIN,
        SpreadFit.UNCLEAR: predicted.tail(consistency) >= _BY_CHANCE_FROM / types,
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
    members: float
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
        count, trace, overlap = np.array([[self.count], [self.trace], [self.overlap]])
        predicted = Prediction(count, trace, overlap, self.members, self.scatter)
        if fit_of(np.array([self.consistency]), predicted)[0] != SpreadFit.TOO_SMALL:
            return False
        if self.consistency > _DIVERGED_FROM_CONSISTENCY:
            return True
        # A large R hides a divergence from the consistency, but not from the factor that would fit.
        wider = predicted.inflated(_DIVERGED_FROM_INFLATION)
        excess = np.sqrt(self.squares / wider.total)
        return bool(excess[0] > 1 and wider.tail(excess)[0] < _CLEARLY_UNDER)

    @property
    def is_broken(self) -> bool:
        return self.is_collapsed or self.is_diverged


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
