"""Whether errors persist in time, which rewards a filter that fits them."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.diagnostics.compare.change import Change, change_over
from etmtool.diagnostics.compare.observations import Observed, place_codes

_PERSISTS_ABOVE = 0.3
_FEWEST_REPEATS = 50  # under which chance alone gives such a correlation too often


@dataclass(frozen=True)
class Persistence:
    correlation: float  # of the control's recurring innovations, from one cycle to the next
    elsewhere: Change  # over the observations that do not recur


@bundle
class _Cycle:
    control: Observed
    rows: Ints  # that are paired
    terms: Floats
    recurs: Mask  # for each row of the control, whether its place was observed the cycle before


class Recurrence:
    """Follows the control's observations from each cycle to the next, and holds only the last."""

    def __init__(self) -> None:
        self._last: _Cycle | None = None
        self._moments = np.zeros((3, 2))  # of earlier and later: places, means and mean squares
        self._products = 0.0
        self._elsewhere: list[Floats] = []

    def add(self, control: Observed, rows: Ints, terms: Floats) -> None:
        recurs = np.zeros(len(control), bool)
        if last := self._last:
            before, now = place_codes(last.control, control)
            recurs = np.isin(now, before)
            is_lone = ~(last.recurs | np.isin(before, now))
            self._elsewhere.append(last.terms[is_lone[last.rows]].sum(axis=0))
            shared = np.intersect1d(before, now)
            earlier = _moments_at(shared, before, last.control)
            later = _moments_at(shared, now, control)
            self._moments += np.column_stack([earlier.sum(axis=1), later.sum(axis=1)])
            self._products += earlier[1] @ later[1]
        self._last = _Cycle(control, rows, terms, recurs)

    def persistence(self) -> Persistence | None:
        """Return what is known of errors that persist, or None if there is no sign of them."""
        repeats = self._moments[0, 0]
        if self._last is None or repeats < _FEWEST_REPEATS:
            return None
        _, means, squares = self._moments / repeats
        covariance = self._products / repeats - means.prod()
        correlation = covariance / np.sqrt((squares - means**2).prod())
        if not correlation > _PERSISTS_ABOVE:
            return None
        last = self._last.terms[~self._last.recurs[self._last.rows]].sum(axis=0)
        return Persistence(float(correlation), change_over([*self._elsewhere, last]))


def _moments_at(wanted: Ints, places: Ints, observed: Observed) -> Floats:
    """Return 1, and the mean of d/√R and of its square, at each of the places `wanted`: (3, n)."""
    scaled = observed.innovations / observed.error_std
    sums = np.array([np.bincount(places, scaled**power)[wanted] for power in range(3)])
    return np.asarray(sums / sums[0])
