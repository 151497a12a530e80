"""Find a factor on R: that of one type by a fit, and that of all from the inflations it mimics."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from etmtool.diagnostics.audit.fitting import CHEAP, FittedScheme, Fitter
from etmtool.diagnostics.audit.holding import BUDGET, Outcome
from etmtool.diagnostics.audit.kinds import as_serial
from etmtool.diagnostics.audit.scaled import added_factor, can_scale
from etmtool.diagnostics.audit.search import descend
from etmtool.diagnostics.audit.simplest import complexity, simplest
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import Factor, Scheme, unrotated
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.replica import Replica
from etmtool.study.study import Study

_MOST_SUSPECTS = 3
_WORTH_A_SEARCH = 0.7  # of the cost without the factor
_LARGEST = 99  # just within the bounds of a fit, which a type that was skipped runs into
_SURE_DEFLATION = 0.8  # a fit that is only close can be off by less


def with_factor_on_a_type(outcome: Outcome, given: Scheme) -> Outcome:
    """Return the exact fit with a factor on one type's R, or `outcome` if there is none."""
    replica, best = outcome.fitter.replica, outcome.best
    if best.is_exact or not _may_add_a_factor(replica):
        return outcome
    fitter = Fitter(replica, outcome.fitter.free | {"r_factor"}, BUDGET / 3)
    exact: list[FittedScheme] = []
    for name in _suspects(fitter, best.scheme):
        if fitter.is_spent:
            break
        start = _first_guess(fitter, best.scheme, given, name)
        fit = fitter.fit(start, rival=best.cost if name else np.inf)
        if fit.cost < _WORTH_A_SEARCH * best.cost:
            fit = as_serial(fitter, fit, given) or descend(fitter, fit)
        if fit.is_exact and 1 / _LARGEST < fit.scheme.r_factor[-1].values[0] < _LARGEST:
            exact.append(simplest(fitter, fit, given))
            if len(replica.study.dump.types.names) > 2:
                break
    if not exact:
        return outcome
    # Of two types, either one's factor fits, but one of them needs two more inflations.
    best = min(exact, key=lambda fit: complexity(fit.scheme, given))
    return Outcome(fitter, best, [*outcome.fits, best])


def with_factor_on_all(replica: Replica, found: Comparison, given: Scheme) -> Comparison:
    """Name a factor f on all of R where `found` has an inflation under 1 that f does away with.

    The factor gives the same analysis as an inflation of 1/f with a posterior inflation of f.
    """
    scheme, study = found.scheme, replica.study
    limit = 1 if found.grade is Grade.EXACT else _SURE_DEFLATION
    deflates = scheme.inflation < limit * min(given.inflation, 1)
    deflates |= scheme.posterior_inflation < limit * min(given.posterior_inflation, 1)
    is_open = found.grade is not Grade.NO and not added_factor(study, scheme)
    if not (deflates and is_open and _may_add_a_factor(replica, by_type=False)):
        return found
    factor = scheme.posterior_inflation / given.posterior_inflation
    if factor == 1 or "inflation" in study.stated:
        factor = given.inflation / scheme.inflation
    factor = _tidy(factor)
    plain = replace(scheme, inflation=_tidy(scheme.inflation * factor))
    if found.evidence.name != "T":  # which shows no posterior inflation
        plain = replace(plain, posterior_inflation=_tidy(scheme.posterior_inflation / factor))
    if min(plain.inflation, plain.posterior_inflation) < limit:
        return found
    other = replica.compare(_with_factor(plain, None, factor))
    return other if other.grade is found.grade else found


def with_factors_merged(scheme: Scheme) -> Scheme:
    """Multiply the factors on R that are for the same types into one."""
    merged: dict[str | None, Factor] = {}
    for factor in scheme.r_factor:
        if other := merged.get(factor.types):
            merged[factor.types] = Factor.of(factor.types, other.values[0] * factor.values[0])
        else:
            merged[factor.types] = factor
    return replace(scheme, r_factor=tuple(merged.values()))


def _first_guess(fitter: Fitter, nearest: Scheme, given: Scheme, name: str | None) -> Scheme:
    """Return a start for the fit of a factor. `nearest` is bent by it, so keep only its tapers."""
    bent = ("relax_to", "cap_inflation", *(each for each in CHEAP if each != "span_fraction"))
    start = replace(unrotated(nearest), **{each: getattr(given, each) for each in bent})
    if name:
        return _with_factor(start, name, 1)
    if "relax_to" in fitter.free and not fitter.replica.study.field:
        start = replace(start, relax_to="background", rtpp=nearest.rtpp, rtps=nearest.rtps)
    return _with_factor(start, None, given.inflation / nearest.inflation)


def _may_add_a_factor(replica: Replica, *, by_type: bool = True) -> bool:
    study = replica.study
    is_correlated = by_type and study.dump.correlation is not None
    return can_scale(replica) and not is_correlated and not _has_factors_by_row(study)


def _has_factors_by_row(study: Study) -> bool:
    """True if the dump has a factor for each observation, which --r-factor would replace."""
    return study.dump.has("r_factor") and "r_factor" not in study.declared.by_option


def _suspects(fitter: Fitter, nearest: Scheme) -> list[str | None]:
    """Return the types whose factor acts most along the misfit; None stands for all types."""
    study = fitter.replica.study
    names = [name for name in study.dump.types.names if "=" not in name]
    # Inflations mimic a factor on all of R, but not beside a field or relaxation to the background.
    of_all: list[str | None] = [None] if study.field or nearest.inflation < 1 else []
    if len(study.dump.types.names) < 2:
        return of_all
    residuals = fitter.residuals(nearest)
    gains = {}
    for name in names:
        change = fitter.residuals(_with_factor(nearest, name, 1.1)) - residuals
        gains[name] = np.abs(change @ residuals) / (norm(change) or 1)
        if fitter.is_spent:
            break
    return [*of_all, *sorted(gains, key=lambda name: -gains[name])[:_MOST_SUSPECTS]]


def _with_factor(scheme: Scheme, name: str | None, value: float) -> Scheme:
    return replace(scheme, r_factor=(*scheme.r_factor, Factor.of(name, value)))


def _tidy(value: float) -> float:
    """Round away the digits that a product of two rounded numbers gains."""
    short = float(f"{value:.4g}")
    return short if abs(short - value) < 1e-5 * value else float(f"{value:.7g}")
