"""Hold the settings that were stated, and free them only if that fits clearly better."""

from collections.abc import Callable
from dataclasses import dataclass

from etmtool.diagnostics.audit.fitting import FittedScheme, Fitter
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.replica import Replica

BUDGET = 8.0  # seconds of `Work`, for a search
# A second search frees what was stated. Both searches together get the first share of the
# budget, but the second search gets at least the second share.
_SHARE_OF_BOTH, _LEAST_SHARE_OF_SECOND = 1.2, 0.5


@dataclass(frozen=True)
class Outcome:
    fitter: Fitter  # the one that found `best`
    best: FittedScheme
    fits: list[FittedScheme]  # all that were made


def fit_unstated(
    replica: Replica,
    given: Scheme,
    fittable: set[str],
    find: Callable[[Fitter, Scheme], FittedScheme],
    budget: float = BUDGET,
) -> Outcome:
    stated = replica.study.stated & fittable
    if "localize" in stated and not given.is_local:
        stated |= {"localize_vertical"}
    holding, started = Fitter(replica, fittable - stated, budget), replica.work.seconds
    held = find(holding, given)
    if held.is_exact or not stated:
        return Outcome(holding, held, list(holding.fits))
    left = _SHARE_OF_BOTH * budget - (replica.work.seconds - started)
    freeing = Fitter(replica, fittable, max(left, _LEAST_SHARE_OF_SECOND * budget))
    freed = find(freeing, given)
    margin = AS_GOOD_WITHIN if freed.grade is not held.grade else 2
    fits = holding.fits + freeing.fits
    if freed.is_exact or (freed.grade is Grade.CLOSE and margin * freed.misfit < held.misfit):
        return Outcome(freeing, freed, fits)
    return Outcome(holding, held, fits)
