"""Why nothing fits: tests for the faults that filters really have."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from itertools import product

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Mask
from etmtool.diagnostics.audit.fitting import CHEAP, LENGTHS, FittedScheme, Fitter
from etmtool.diagnostics.audit.search import descend, scan
from etmtool.diagnostics.audit.simplest import simplest
from etmtool.ensemble.misfit import MOST_FROM_INTERPOLATION, Grade, misfits
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.replica import Replica

_MOST_TYPES = 4
_MOST_PURSUED = 2
_MOST_OBS = 1_000_000  # each trial holds a copy of Yb
_UNMOVED = 0.02  # a stored update under this share of the model's counts as none
# A fault that costs under these multiples of the nearest model's cost gets a scan, or a search.
_WORTH_A_SCAN, _WORTH_A_SEARCH = 1.5, 0.7


class Fault(StrEnum):
    STALE_MEMBER = auto()
    NEVER_UPDATED = auto()  # applies to one type
    NOT_ASSIMILATED = auto()
    STD_FOR_VARIANCE = auto()
    VARIANCE_FOR_STD = auto()
    MEAN_UNCHANGED = auto()  # applies to all types
    MEAN_REVERSED = auto()
    ONLY_MEAN_FITS = auto()
    LARGER_UPDATE = auto()
    INTERPOLATION = auto()  # Ya is interpolated, which is no fault of the filter


@dataclass(frozen=True)
class Cause:
    fault: Fault
    type: str | None = None
    fit: FittedScheme | None = None  # the fit of the model with this fault


def likely_causes(fitter: Fitter, found: Comparison, given: Scheme, budget: float) -> list[Cause]:
    """Return the bugs in the filter that may explain why no model reproduces its update exactly.

    `found` compares the best model with the filter over the whole sample, and `given` holds the
    settings from before the fit. `budget` limits further fits, in estimated seconds on one core.
    """
    evidence = found.evidence
    if evidence.stale:
        return [Cause(Fault.STALE_MEMBER)]
    if found.scheme.is_serial and fitter.replica.evidence is not evidence:
        found = fitter.replica.compare(found.scheme)  # the whole sample may need a long pass
        evidence = found.evidence
    # The fit bends towards a fault, so sizes are judged by a model that does not inflate.
    plain = fitter.replica.compare(replace(given, **{n: getattr(found.scheme, n) for n in LENGTHS}))
    unmoved = found.by_type(found.stored) < _UNMOVED * found.by_type(found.modelled)
    unmoved &= np.isfinite(found.misfits)
    causes = [Cause(Fault.NEVER_UPDATED, evidence.types.names[i]) for i in np.flatnonzero(unmoved)]
    if evidence.has_increments and not unmoved.all():
        if norm(plain.evidence.offsets) < _UNMOVED * norm(plain.modelled.mean(axis=2)):
            causes.append(Cause(Fault.MEAN_UNCHANGED))
        elif _cosine(plain.evidence.offsets, plain.modelled.mean(axis=2)) < -0.5:
            causes.append(Cause(Fault.MEAN_REVERSED))
        elif found.grade is Grade.NO and np.fmax.reduce(mean_misfits(found)) < found.misfit / 5:
            causes.append(Cause(Fault.ONLY_MEAN_FITS))
    causes = causes or _faults_in_r(fitter, found, given, budget)
    if causes or found.grade is not Grade.NO:
        return causes
    if norm(plain.stored) > 1.2 * norm(plain.modelled):
        return [Cause(Fault.LARGER_UPDATE)]
    return [Cause(Fault.INTERPOLATION)] if may_be_interpolated(found) else []


def may_be_interpolated(found: Comparison) -> bool:
    """True if a localized model is so near the stored Ya that interpolation may explain the rest.

    A filter may analyse on a grid, and interpolate the result to the observations to get Ya.
    """
    is_near = found.misfit < MOST_FROM_INTERPOLATION
    return found.evidence.name == "Ya" and found.scheme.is_local and is_near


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


def _faults_in_r(fitter: Fitter, found: Comparison, given: Scheme, budget: float) -> list[Cause]:
    """Refit as if the filter had skipped an observation type or misread its errors.

    Return the one such fault that reproduces the filter exactly or far better than the best model
    so far, `found`; or else an empty list. `given` holds the settings from before the fit, and
    `budget` limits the trials, in estimated seconds on one core.
    """
    replica, dump = fitter.replica, fitter.replica.study.dump
    if dump.correlation is not None or dump.used > _MOST_OBS:
        return []
    observations, names = replica.problem.observations.loaded(), list(dump.types.names)
    if found.evidence.name == "Ya":
        names = [found.evidence.types.names[i] for i in np.argsort(-np.nan_to_num(found.misfits))]
    # What each fault multiplies a row of Z by.
    scales = {
        Fault.NOT_ASSIMILATED: 0 * dump.error_std,
        Fault.STD_FOR_VARIANCE: np.sqrt(dump.error_std),
        Fault.VARIANCE_FOR_STD: 1 / dump.error_std,
    }

    def rows_of(name: str | None) -> Mask:
        """Return a mask of the observations of this type, or of all for None."""
        return np.isin(dump.types.names, name or dump.types.names)[dump.types.codes]

    def fitter_with(name: str | None, fault: Fault) -> Fitter:
        scale = np.where(rows_of(name), scales[fault], 1)
        rows, innovations = observations.matrix * scale[:, None], observations.innovations * scale
        faulty = replace(observations, rows=rows, innovations=innovations)
        problem = replace(replica.problem, observations=faulty)
        return Fitter(Replica(replica.study, replica.evidence, problem), fitter.free, budget)

    # Two faults can look alike, so all get a cheap trial before any gets a thorough one.
    reference, spent, trials, causes = fitter.judge(found.scheme), 0.0, [], []
    suspects = [names[0], None, *names[1:_MOST_TYPES]] if len(names) > 1 else names
    for name, fault in product(suspects, scales):
        is_theirs = rows_of(name)
        leaves_nothing = fault is Fault.NOT_ASSIMILATED and is_theirs.all()
        if spent < budget and not (leaves_nothing or np.allclose(scales[fault][is_theirs], 1)):
            other = fitter_with(name, fault)
            trials.append((other.fit(found.scheme, CHEAP), name, fault))
            spent += other.replica.work.seconds + 5e-8 * observations.matrix.size
            del other  # before the next one copies the ensemble again
    # The nearest model is bent by the fault, so even the right one may not beat it at once.
    promising = [trial for trial in trials if trial[0].cost < _WORTH_A_SCAN * reference.cost]
    for _, name, fault in sorted(promising, key=lambda trial: trial[0].cost)[:_MOST_PURSUED]:
        other = fitter_with(name, fault)
        fit = scan(other, given)  # afresh, as the nearest model is bent by the fault
        if fit.cost < _WORTH_A_SEARCH * reference.cost:
            fit = descend(other, fit)
        if fit.is_exact:
            return [Cause(fault, name, simplest(other, fit, given))]
        if fit.grade is Grade.CLOSE and fit.misfit < reference.misfit / 5:
            causes.append((fit.misfit, Cause(fault, name, fit)))
        del other
    return [min(causes, key=lambda pair: pair[0])[1]] if causes else []
