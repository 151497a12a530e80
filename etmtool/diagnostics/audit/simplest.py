"""From the best fit to the simplest model that fits as well, in round numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations, groupby, product
from typing import Any

import numpy as np

from etmtool.diagnostics.audit.fitting import (
    CHEAP,
    EITHER_OR,
    LENGTHS,
    NOISE,
    NUMBERS,
    FittedScheme,
    Fitter,
    value_of,
    with_values,
)
from etmtool.diagnostics.audit.tapers import as_kind, is_possible
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import PERTURBED, Scheme

AS_GOOD_WITHIN = 1.5  # times the best misfit, where no model is exact
_AS_LIKELY_WITHIN = 1.15  # times the least cost of a stochastic filter, which is mostly its noise
_HOPELESS_COST = 0.6  # above the best, which no other length makes up for
_ROUNDING_MAY_COST = 1.1  # times the misfit, where no model is exact


def as_good_within(scheme: Scheme) -> float:
    """Return the factor by which a fit's cost may exceed the best one's and count as a tie."""
    return _AS_LIKELY_WITHIN if scheme.filter_variant == PERTURBED else AS_GOOD_WITHIN


def simplest(fitter: Fitter, best: FittedScheme, given: Scheme) -> FittedScheme:
    """Return the model that fits as well as `best` with the fewest changes from `given`."""

    def is_as_good(fit: FittedScheme) -> bool:
        if best.grade is Grade.NO:  # the worst type is then as bad under any model
            return fit.cost <= 1.05 * best.cost + 1e-3
        if best.scheme.filter_variant == PERTURBED:  # whose misfit is often 0, being within chance
            return fit.grade is best.grade and fit.cost <= _AS_LIKELY_WITHIN * best.cost
        is_near = fit.grade is best.grade and fit.misfit <= AS_GOOD_WITHIN * best.misfit
        return fit.is_exact or is_near

    current, tried = best, set()
    for simplify in _TAPER_SIMPLIFICATIONS:
        scheme = simplify(current.scheme, given)
        changed = set(scheme.differences(current.scheme))
        is_open = changed and changed <= fitter.free and is_possible(scheme) and scheme not in tried
        if is_open and not fitter.is_spent and fitter.can_afford(scheme):
            tried.add(scheme)
            # Without a taper an analysis takes far more observations, so that gets one cheap trial.
            is_wider = any(getattr(scheme, name) is None for name in changed.intersection(LENGTHS))
            if is_wider and fitter.fit(scheme, CHEAP).cost > best.cost + _HOPELESS_COST:
                continue
            trial = fitter.fit(scheme, dict.fromkeys([*CHEAP, *changed_numbers(scheme, given)]))
            current = trial if is_as_good(trial) else current
    current = _fewest_numbers(fitter, current, given, is_as_good)
    refitted = fitter.fit(current.scheme, changed_numbers(current.scheme, given))
    current = rounded(fitter, refitted if is_as_good(refitted) else current, given)
    return _other_target(fitter, current, given) or current


def without_doubtful_numbers(fitter: Fitter, scheme: Scheme, given: Scheme) -> Scheme:
    """Refit a poorly fitting scheme, changing only the `given` settings that clearly matter."""
    best = fitter.judge(scheme)
    fewest = _fewest_numbers(
        fitter, best, given, lambda fit: fit.cost <= AS_GOOD_WITHIN * best.cost
    )
    refitted = fitter.fit(fewest.scheme, changed_numbers(fewest.scheme, given))
    return rounded(fitter, refitted, given).scheme


def _other_target(fitter: Fitter, fit: FittedScheme, given: Scheme) -> FittedScheme | None:
    """Redo an exact `fit` with relaxation towards the uninflated, not the inflated, background.

    With posterior inflation, both can be exact. Return the new fit if it is exact and more
    plausible: its values have fewer digits, or it avoids a posterior inflation below 1. Return None
    otherwise, or if the choice does not arise.
    """
    numbers = [name for name in changed_numbers(fit.scheme, given) if name in CHEAP]
    is_free = {"relax_to", "posterior_inflation"} <= fitter.free
    is_open = is_free and fit.scheme.relax_to == "inflated"
    if not (fit.is_exact and is_open and "posterior_inflation" in numbers):
        return None
    other = rounded(fitter, fitter.fit(replace(fit.scheme, relax_to="background"), numbers), given)
    digits = [
        sum(len(f"{value_of(each.scheme, name):.7g}") for name in numbers) for each in (other, fit)
    ]
    is_likelier = (
        digits[0] < digits[1]
        or fit.scheme.posterior_inflation < 1 <= other.scheme.posterior_inflation
    )
    return other if other.is_exact and is_likelier else None


def complexity(scheme: Scheme, given: Scheme) -> float:
    """Score how far a scheme departs from `given`, so that the simpler of two fits can be chosen.

    A changed numeric setting counts 1, and an either-or setting less. An inflation below 1, which
    is rare, counts extra.
    """
    is_below_one = scheme.inflation < min(given.inflation, 1)
    changes = sum(0.6 if name in EITHER_OR else 1 for name in scheme.differences(given))
    return changes + is_below_one / 2


def deflates(scheme: Scheme, given: Scheme) -> bool:
    """True if the scheme takes spread away, which few filters mean to do."""
    before, after = (each.inflation * each.posterior_inflation for each in (given, scheme))
    shrinks_posterior = scheme.posterior_inflation < 0.9 * min(given.posterior_inflation, 1)
    return after < 0.9 * min(before, 1) or shrinks_posterior


def changed_numbers(scheme: Scheme, given: Scheme) -> list[str]:
    return [name for name in scheme.differences(given) if name in NUMBERS]


def _as_given(*names: str) -> Callable[[Scheme, Scheme], Scheme]:
    return lambda scheme, given: replace(scheme, **{name: getattr(given, name) for name in names})


def _in_gaspari_cohn(scheme: Scheme, given: Scheme) -> Scheme:
    tapers = {name: getattr(scheme, name) for name in LENGTHS if name in scheme.differences(given)}
    changed: dict[str, Any] = {name: as_kind(t, "gc-support") for name, t in tapers.items() if t}
    return replace(scheme, **changed)


_TAPER_SIMPLIFICATIONS = (
    _as_given("distance"),
    _as_given("localize_vertical", "combine"),
    _as_given("combine"),
    _as_given("localize_vertical"),
    _as_given("localize"),
    _in_gaspari_cohn,
)


def _fewest_numbers(
    fitter: Fitter, best: FittedScheme, given: Scheme, is_as_good: Callable[[FittedScheme], bool]
) -> FittedScheme:
    """Find the fewest inflation and relaxation settings that fit as well, under the same tapers.

    These settings can make up for each other, so every combination is tried, the simplest first.
    """
    models = sorted(_models(fitter, best.scheme, given), key=lambda model: model[0])
    for _, equals in groupby(models, key=lambda model: model[0]):
        fits = [fitter.fit(scheme, numbers) for _, scheme, numbers in equals]
        if good := list(filter(is_as_good, fits)):
            return min(good, key=lambda fit: (max(fit.misfit, NOISE), max(fit.cost, NOISE)))
    return best


def _models(
    fitter: Fitter, found: Scheme, given: Scheme
) -> Iterator[tuple[float, Scheme, Sequence[str]]]:
    """Yield each combination of variant, inflation and relaxation under the tapers of `found`.

    Each comes as (complexity, scheme, names of the settings to fit).
    """
    variants = dict.fromkeys([given.filter_variant, found.filter_variant])
    targets = ("inflated", "background") if "relax_to" in fitter.free else (given.relax_to,)
    caps = dict.fromkeys([given.cap_inflation, found.cap_inflation])
    for variant, target, cap in product(variants, targets, caps):
        plain = replace(found, filter_variant=variant, relax_to=target, cap_inflation=cap)
        plain = _as_given(*CHEAP)(plain, given)
        free = fitter.numbers_of(plain, CHEAP)
        for numbers in chain.from_iterable(combinations(free, n) for n in range(len(free) + 1)):
            scheme = replace(plain, **{name: getattr(found, name) for name in numbers})
            is_relaxed = scheme.rtpp or scheme.rtps or {"rtpp", "rtps"} & set(numbers)
            is_inflated = (
                "inflation" in numbers or scheme.inflation != 1 or fitter.replica.study.field
            )
            is_idle = (
                (target != given.relax_to and not (is_relaxed and is_inflated))
                or (cap and not given.cap_inflation and "posterior_inflation" not in numbers)
                or (variant == "rank-corrected" and scheme.span_fraction is None)
            )
            if not is_idle:
                yield round(complexity(plain, given) + len(numbers), 1), scheme, numbers


def rounded(fitter: Fitter, fit: FittedScheme, given: Scheme) -> FittedScheme:
    """Return `fit` with its settings rounded to the fewest digits that fit about as well.

    Only settings that differ from `given` are rounded. They are rounded to at least three
    significant digits, or to as few as one if the fit is exact.
    """
    limit = max(2 * fit.misfit, 1e-9) if fit.is_exact else _ROUNDING_MAY_COST * fit.misfit
    most_cost = np.inf if fit.is_exact else _ROUNDING_MAY_COST * fit.cost
    for name in fitter.numbers_of(fit.scheme, changed_numbers(fit.scheme, given)):
        value = value_of(fit.scheme, name)
        is_stepped = name in LENGTHS and getattr(fit.scheme, name).shape.is_stepped
        nearby = [float(f"{value:.{digits}g}") for digits in range(1 if fit.is_exact else 3, 8)]
        is_next_to_none = name in ("rtpp", "rtps") and value < 1e-3
        for near in dict.fromkeys([0.0, *nearby] if is_next_to_none else nearby):
            if is_stepped or not near or abs(near - value) <= 0.02 * value:
                trial = fitter.judge(with_values(fit.scheme, {name: near}))
                is_as_good = trial.misfit <= limit and trial.cost <= most_cost
                if trial.grade is fit.grade and (is_as_good or near == nearby[-1]):
                    fit = trial
                    break
    return fit
