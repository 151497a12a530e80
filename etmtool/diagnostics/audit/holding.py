"""Hold the settings that were stated, and free them only if that fits clearly better."""

from collections.abc import Callable
from dataclasses import dataclass

from etmtool.diagnostics.audit.fitting import NUMBERS, FittedScheme, Fitter
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import PERTURBED, Scheme
from etmtool.study.match.replica import Replica

BUDGET = 8.0  # seconds of `Work`, for a search
# A second search frees what was stated. Both searches together get the first share of the
# budget, but the second search gets at least the second share.
_SHARE_OF_BOTH, _LEAST_SHARE_OF_SECOND = 1.2, 0.5
_DECISIVE = 10  # times smaller a misfit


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
    fits = holding.fits + freeing.fits
    if freed.is_exact or _is_to_blame(holding, held, freed, stated):
        return Outcome(freeing, freed, fits)
    return Outcome(holding, held, fits)


def _is_to_blame(
    holding: Fitter, held: FittedScheme, freed: FittedScheme, stated: frozenset[str]
) -> bool:
    """True if the inexact fit `freed` shows which of the `stated` settings are wrong.

    It must take nearly all of the misfit away. In an interpolated Ya, which keeps a misfit anyway,
    it is enough that one change does clearly better than changing any other setting.
    """
    if freed.grade is not Grade.CLOSE:
        return False
    if _DECISIVE * freed.misfit < held.misfit:
        return True
    margin = AS_GOOD_WITHIN if freed.grade is not held.grade else 2
    changed = stated.intersection(freed.scheme.differences(held.scheme))
    is_rough = holding.replica.evidence.name == "Ya" or freed.scheme.filter_variant == PERTURBED
    if not is_rough or len(changed) > 1 or margin * freed.misfit >= held.misfit:
        return False
    others = sorted(stated.intersection(NUMBERS) - changed)
    rivals = (Fitter(holding.replica, holding.free | {name}, 0).fit(held.scheme) for name in others)
    return all(AS_GOOD_WITHIN * freed.misfit < rival.misfit for rival in rivals)
