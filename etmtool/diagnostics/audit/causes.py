"""Why nothing fits: the mistakes that filters really have, each named only if it is proved."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from itertools import product

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats
from etmtool.diagnostics.audit.fitting import CHEAP, LENGTHS, FittedScheme, Fitter
from etmtool.diagnostics.audit.kinds import as_serial
from etmtool.diagnostics.audit.scaled import can_scale, rows_of, scaled_problem
from etmtool.diagnostics.audit.search import descend, scan
from etmtool.diagnostics.audit.simplest import simplest
from etmtool.ensemble.misfit import EXACT_UP_TO, misfits
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.replica import Replica

_MOST_TYPES = 4
_MOST_PURSUED = 2
_AGREEING = 0.3  # a cosine; a fit may flee a reversed mean into a taper that moves nothing
_ROUNDINGS = 3  # a stored change up to so many counts as none
# A fault that costs under these multiples of the nearest model's cost gets a scan, or a search.
_WORTH_A_SCAN, _WORTH_A_SEARCH = 1.5, 0.7


class Fault(StrEnum):
    STALE_MEMBER = auto()
    REPEATED_MEMBER = auto()
    NEVER_UPDATED = auto()  # applies to one type
    NOT_ASSIMILATED = auto()
    STD_FOR_VARIANCE = auto()
    VARIANCE_FOR_STD = auto()
    MEAN_UNCHANGED = auto()  # applies to all types
    MEAN_REVERSED = auto()
    INTERPOLATION = auto()  # Ya may be interpolated, which is an excuse and not a cause


HARMLESS = frozenset({Fault.INTERPOLATION})


@dataclass(frozen=True)
class Cause:
    fault: Fault
    type: str | None = None
    fit: FittedScheme | None = None  # of the model with this fault; None if the dump shows it


def proved_causes(fitter: Fitter, found: Comparison, given: Scheme, budget: float) -> list[Cause]:
    """Return the mistakes that the dump shows outright, or with which a model is exact.

    `found` compares the best model with the filter over the whole sample, and `given` holds the
    settings from before the fit. `budget` limits further fits, in estimated seconds on one core.
    """
    evidence = found.evidence
    if evidence.stale:
        return [Cause(Fault.STALE_MEMBER)]
    if evidence.repeated:
        return [Cause(Fault.REPEATED_MEMBER)]
    # The fit bends towards a fault, so sizes are judged by a model that does not inflate.
    plain = fitter.replica.compare(replace(given, **{n: getattr(found.scheme, n) for n in LENGTHS}))
    rounding = _ROUNDINGS * found.by_type(evidence.rounding) * np.sqrt(found.stored[0].size)
    least = np.maximum(EXACT_UP_TO * found.by_type(found.modelled), rounding)
    unmoved = (found.by_type(found.stored) <= least) & np.isfinite(found.misfits)
    causes = [Cause(Fault.NEVER_UPDATED, evidence.types.names[i]) for i in np.flatnonzero(unmoved)]
    if evidence.has_increments and not unmoved.all():
        causes += _faults_in_the_mean(fitter, plain, evidence, given, budget)
    return causes or _faults_in_r(fitter, found, given, budget)


def _cosine(a: Floats, b: Floats) -> float:
    return float(np.vdot(a, b) / (norm(a) * norm(b) or 1))


def mean_misfits(found: Comparison) -> Floats:
    """Return, by observation type, how far the modelled mean increments are from the filter's.

    The misfits are NaN if the dump does not give the increments.
    """
    stored, modelled = (
        rows.mean(axis=2) * found.evidence.has_increments for rows in (found.stored, found.modelled)
    )
    difference = found.by_type(modelled - stored)
    return misfits(difference, found.by_type(stored), found.by_type(modelled), np.zeros(1))[0]


def _faults_in_the_mean(
    fitter: Fitter, plain: Comparison, whole: StoredSample, given: Scheme, budget: float
) -> list[Cause]:
    """Test whether the mean was left alone, or moved by just the opposite of its increment."""
    replica, evidence = fitter.replica, plain.evidence
    increments = plain.modelled.mean(axis=2)
    least = max(EXACT_UP_TO * norm(increments), _ROUNDINGS * norm(evidence.rounding))
    if norm(evidence.offsets) <= least < norm(increments):
        return [Cause(Fault.MEAN_UNCHANGED)]
    if _cosine(evidence.offsets, increments) > _AGREEING:
        return []
    part, everything = (
        Replica(replica.study, replace(each, offsets=-each.offsets), replica.problem)
        for each in (evidence, whole)
    )
    other = Fitter(part, fitter.free, budget)
    best = descend(other, scan(other, given))
    best = as_serial(Fitter(part, fitter.free, budget / 2), best, given) or best
    fit = _proved(other, best, everything, replace(given, taper_on=best.scheme.taper_on))
    return [Cause(Fault.MEAN_REVERSED, fit=fit)] if fit else []


def _faults_in_r(fitter: Fitter, found: Comparison, given: Scheme, budget: float) -> list[Cause]:
    """Refit as if the filter had skipped an observation type or misread its errors.

    Return the one such fault with which a model is exact on the whole sample of `found`, if any.
    """
    replica, dump = fitter.replica, fitter.replica.study.dump
    if dump.correlation is not None or not can_scale(replica):
        return []
    names = list(dump.types.names)
    if found.evidence.name == "Ya":
        names = [found.evidence.types.names[i] for i in np.argsort(-np.nan_to_num(found.misfits))]
    # What each fault multiplies a row of Z by.
    scales = {
        Fault.NOT_ASSIMILATED: 0 * dump.error_std,
        Fault.STD_FOR_VARIANCE: np.sqrt(dump.error_std),
        Fault.VARIANCE_FOR_STD: 1 / dump.error_std,
    }

    def fitter_with(name: str | None, fault: Fault, seconds: float) -> Fitter:
        problem = scaled_problem(replica, np.where(rows_of(dump, name), scales[fault], 1))
        return Fitter(Replica(replica.study, replica.evidence, problem), fitter.free, seconds)

    # Two faults can look alike, so all get a cheap trial before any gets a thorough one.
    reference, spent, trials = fitter.judge(found.scheme), 0.0, []
    nearest = replace(found.scheme, r_factor=given.r_factor)
    suspects = [names[0], None, *names[1:_MOST_TYPES]] if len(names) > 1 else names
    for name, fault in product(suspects, scales):
        is_theirs = rows_of(dump, name)
        leaves_nothing = fault is Fault.NOT_ASSIMILATED and is_theirs.all()
        if spent < budget and not (leaves_nothing or np.allclose(scales[fault][is_theirs], 1)):
            other = fitter_with(name, fault, 0)
            trials.append((other.fit(nearest, CHEAP), name, fault))
            spent += other.replica.work.seconds + 5e-8 * dump.used * dump.members
            del other  # before the next one copies the ensemble again
    # The nearest model is bent by the fault, so even the right one may not beat it at once.
    promising = [trial for trial in trials if trial[0].cost < _WORTH_A_SCAN * reference.cost]
    for trial, name, fault in sorted(promising, key=lambda trial: trial[0].cost)[:_MOST_PURSUED]:
        other = fitter_with(name, fault, budget / _MOST_PURSUED)
        fit = other.fit(trial.scheme, rival=reference.cost)
        if not fit.is_exact and not other.is_spent:
            fit = min(fit, scan(other, given), key=lambda each: each.cost)
        if fit.cost < _WORTH_A_SEARCH * reference.cost:
            fit = descend(other, fit)
        whole = Replica(replica.study, found.evidence, other.replica.problem)
        if proved := _proved(other, fit, whole, given):
            return [Cause(fault, name, proved)]
        del other, whole
    return []


def _proved(
    fitter: Fitter, fit: FittedScheme, whole: Replica, given: Scheme
) -> FittedScheme | None:
    """Return the simplest form of `fit` if that is exact on the `whole` sample too."""
    if not fit.is_exact:
        return None
    fit = Fitter(whole, fitter.free, 0).judge(simplest(fitter, fit, given).scheme)
    return fit if fit.is_exact else None
