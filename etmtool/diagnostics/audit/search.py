"""Find the scheme that fits best: scan the lengths, then try the either-or settings in turn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from etmtool.arrays import seeded_sample
from etmtool.diagnostics.audit.fitting import CHEAP, LENGTHS, FittedScheme, Fitter, with_values
from etmtool.diagnostics.audit.simplest import simplest
from etmtool.diagnostics.audit.tapers import (
    KINDS,
    SMOOTH_KINDS,
    STEPPED_KINDS,
    as_kind,
    as_support,
    depth_in,
    horizontal_ladder,
    is_possible,
    vertical_ladder,
)
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.variants import ROTATION, VARIANTS
from etmtool.local.tapers import Taper
from etmtool.scheme.scheme import SCHEME_NAMES, Scheme

_VERTICAL_UNITS = ("lnp", "m", "hPa")
_BETTER = 0.95  # the share of the cost that a change must get under
_WORTH_A_BOXCAR = 0.7
_PAST_THE_BEST = 1.05  # a ladder ends after two rungs in a row above this times the least cost
_WORTH_NEW_LENGTHS = 1.2  # a change under this times the best cost has its lengths fitted
_MOST_ROUNDS = 4  # each round tries all the changes
_NEARLY_EXACT = 3e-3  # a misfit that the chord or a radial taper alone could explain
_CLEARLY = 3  # times better a misfit must be, to prefer another root to the symmetric one
_PROMISING = 0.5  # the misfit under which another target or a cap may be all that is lacking
_WIDTH_PER_SUPPORT = 0.7  # the integral of a Gaspari–Cohn taper over both sides

Change = Callable[[Scheme], Scheme | None]  # None where it does not apply


def search(fitter: Fitter, given: Scheme) -> FittedScheme:
    """Return the simplest filter model that fits the stored analysis as well as any does.

    The search starts from the `given` settings.
    """
    best = fitter.fit(given, ())
    if best.is_exact:
        return best
    is_diagonal = "filter_variant" in fitter.free and fitter.replica.evidence.is_diagonal
    start = replace(given, filter_variant="diagonal") if is_diagonal else given
    best = descend(fitter, scan(fitter, start))
    if not best.is_exact and "filter_variant" in fitter.free:
        best = _other_roots(fitter, best, given)
    return simplest(fitter, best, given)


def refine(start: Scheme, fitter: Fitter, given: Scheme) -> FittedScheme:
    """Return the simplest good fit near `start`, without scanning the localization lengths."""
    held = {name: getattr(given, name) for name in SCHEME_NAMES if name not in fitter.free}
    return simplest(fitter, descend(fitter, fitter.fit(replace(start, **held))), given)


def fit_numbers(fitter: Fitter, given: Scheme) -> FittedScheme:
    """Return the simplest good fit near `given`, without scanning lengths or other square roots."""
    best = fitter.fit(given, ())
    if best.is_exact:
        return best
    best = fitter.fit(given)
    best = descend(fitter, best) if best.misfit < _PROMISING else best
    return best if best.grade is Grade.NO else simplest(fitter, best, given)


def scan(fitter: Fitter, start: Scheme) -> FittedScheme:
    """Try horizontal localization lengths that double, and refine the best fit among them."""
    best = fitter.fit(start, CHEAP)
    if not best.is_exact and "localize" in fitter.free:
        dump = fitter.replica.study.dump
        ladder = horizontal_ladder(dump.positions, seeded_sample(dump.used, 8, 0))
        if start.combine == "radial" and start.localize_vertical:
            ladder = [as_kind(taper, start.localize_vertical.kind) for taper in ladder]
        fits = [best, *_climb(fitter, (replace(start, localize=taper) for taper in ladder))]
        if start.localize and not start.length_factor:
            fits.append(fitter.fit(replace(start, localize=None), CHEAP))
        best = min(fits, key=lambda fit: fit.cost * (1 if fit.scheme.localize else _BETTER))
    return best if best.is_exact else fitter.fit(best.scheme)


def _climb(fitter: Fitter, ladder: Iterable[Scheme]) -> list[FittedScheme]:
    """Fit the schemes of `ladder` in turn, at fixed localization lengths; return the fits.

    `ladder` is ordered by that length. Fitting stops early once two fits in a row are clearly worse
    than the best, or the fitter's time budget is spent.
    """
    fits: list[FittedScheme] = []
    for scheme in ladder:
        fits.append(fitter.fit(scheme, CHEAP))
        costs = [fit.cost for fit in fits]
        if fitter.is_spent or min(costs[-2:]) > _PAST_THE_BEST * min(costs):
            break
    return fits


def descend(fitter: Fitter, best: FittedScheme) -> FittedScheme:
    """Improve the fit greedily by changing one choice at a time, such as the kind of taper.

    The search ends when a whole round of changes brings no gain.
    """
    changes, unhelpful = _changes(fitter), 0
    subtle: list[Change] = [
        change for change in changes if change in (_toggle_chord, _toggle_radial)
    ]
    waiting = changes * _MOST_ROUNDS
    while waiting and not best.is_exact and unhelpful < len(changes):
        # Only these change so little, and they are worth trying whatever the budget.
        if subtle and best.misfit < _NEARLY_EXACT:
            change, unhelpful = subtle.pop(), unhelpful - 1
        elif fitter.is_spent:
            break
        else:
            change = waiting.pop(0)
        unhelpful += 1
        scheme = change(best.scheme)
        if scheme and _is_worth_a_fit(scheme, best.scheme) and fitter.can_afford(scheme):
            # Under the same tapers, the cheap numbers alone show whether the change helps.
            keeps_tapers = {*LENGTHS, "distance", "combine"}.isdisjoint(
                scheme.differences(best.scheme)
            )
            trial = (
                fitter.fit(scheme, CHEAP) if keeps_tapers else fitter.fit(scheme, rival=best.cost)
            )
            if keeps_tapers and trial.cost < _WORTH_NEW_LENGTHS * best.cost and not trial.is_exact:
                trial = fitter.fit(trial.scheme)
            # A boxcar makes every later fit long, so one that does not fit must gain much.
            is_burden = _boxcars(scheme) > _boxcars(best.scheme) and trial.grade is Grade.NO
            share = _WORTH_A_BOXCAR if is_burden else _BETTER
            if trial.is_exact or trial.cost < share * best.cost - 1e-6:
                best, unhelpful = trial, 1
    return best


def _is_worth_a_fit(scheme: Scheme, present: Scheme) -> bool:
    """True if the search should try `scheme` as a change from the `present` settings.

    It must differ from them, be a possible filter, and add no boxcar taper to a serial filter.
    """
    # Fitting a boxcar's length would take hundreds of serial passes, so it comes from the LETKF.
    is_new = scheme != present and is_possible(scheme)
    return is_new and not (scheme.is_serial and _boxcars(scheme) > _boxcars(present))


def _boxcars(scheme: Scheme) -> int:
    tapers = scheme.localize, scheme.localize_vertical
    return sum(bool(taper and taper.shape.is_stepped) for taper in tapers)


def _changes(fitter: Fitter) -> list[Change]:
    """Return functions that each alter a scheme in a way the search may try, likeliest first."""
    free, on_sphere = fitter.free, fitter.replica.study.dump.positions.on_sphere
    tapers = [name for name in LENGTHS if name in free]
    offered: list[tuple[bool, Change]] = [
        *(
            ("localize_vertical" in free, partial(_with_vertical, fitter, u))
            for u in _VERTICAL_UNITS
        ),
        *(("filter_variant" in free, partial(_with_variant, v)) for v in ("denkf", "symmetric")),
        *((True, partial(_with_kind, tapers, kind)) for kind in SMOOTH_KINDS),
        ("combine" in free, _toggle_radial),
        ("relax_to" in free, _toggle_target),
        ("cap_inflation" in free, partial(_toggle_cap, "posterior_inflation" in free)),
        ("distance" in free and on_sphere, _toggle_chord),
        *((True, partial(_with_kind, tapers, kind)) for kind in STEPPED_KINDS),
        *(
            ("filter_variant" in free, partial(_with_variant, v))
            for v in ("rank-corrected", "diagonal")
        ),
        *(
            ("distance" in free and on_sphere, partial(_with_chord, tapers, k))
            for k in SMOOTH_KINDS
        ),
        *((len(tapers) == 2, partial(_with_one_kind, *pair)) for pair in product(tapers, KINDS)),
    ]
    return [change for is_free, change in offered if is_free]


def _with_vertical(fitter: Fitter, unit: str, scheme: Scheme) -> Scheme | None:
    positions = fitter.replica.study.dump.positions
    if taper := scheme.localize_vertical:
        factor = depth_in(positions, unit) / (depth_in(positions, taper.unit) or np.inf)
        other = Taper(taper.kind, taper.length * factor, unit)
        return replace(scheme, localize_vertical=other) if factor else None
    if unit == "hPa":  # which is reached from lnp
        return None
    ladder = vertical_ladder(positions, unit, scheme.localize.kind if scheme.localize else KINDS[0])
    rungs = [replace(scheme, localize_vertical=taper) for taper in ladder]
    fits, present = _climb(fitter, rungs), fitter.judge(scheme).cost
    is_stuck = not any(fit.cost < _BETTER * present for fit in fits)
    if is_stuck and scheme.localize and "localize" in fitter.free:
        fits += _climb(fitter, (_widened(rung, depth_in(positions, unit)) for rung in rungs))
    best = min(fits, key=lambda fit: fit.cost, default=None)
    return best.scheme if best and best.cost < 1.02 * present else None


def _widened(scheme: Scheme, depth: float) -> Scheme:
    """Lengthen the horizontal taper to make up for the weight that a new vertical taper removes.

    A length that was fitted without the vertical taper is too short by about that much. `depth` is
    the vertical extent of the observations.
    """
    assert scheme.localize
    assert scheme.localize_vertical
    share = 1 / np.hypot(1, depth / (_WIDTH_PER_SUPPORT * scheme.localize_vertical.support))
    return with_values(scheme, {"localize": scheme.localize.length / np.sqrt(share)})


def _with_variant(name: str, scheme: Scheme) -> Scheme | None:
    if VARIANTS[scheme.variant].is_rotated or name == scheme.filter_variant:
        return None
    phi = (scheme.span_fraction or 0.8) if name == "rank-corrected" else scheme.span_fraction
    return replace(scheme, filter_variant=name, span_fraction=phi)


def _with_kind(names: Sequence[str], kind: str, scheme: Scheme) -> Scheme:
    tapers = {name: taper for name in names if (taper := getattr(scheme, name))}
    if all(as_support(taper).kind == kind for taper in tapers.values()):
        return scheme
    changed: dict[str, Any] = {name: as_kind(taper, kind) for name, taper in tapers.items()}
    return replace(scheme, **changed)


def _with_one_kind(name: str, kind: str, scheme: Scheme) -> Scheme | None:
    return (
        _with_kind([name], kind, scheme) if scheme.localize and scheme.localize_vertical else None
    )


def _toggle_radial(scheme: Scheme) -> Scheme | None:
    if not (scheme.localize and scheme.localize_vertical):
        return None
    return replace(scheme, combine="radial" if scheme.combine == "product" else "product")


def _toggle_target(scheme: Scheme) -> Scheme:
    return replace(scheme, relax_to="background" if scheme.relax_to == "inflated" else "inflated")


def _toggle_chord(scheme: Scheme) -> Scheme | None:
    distance: Any = "chord" if scheme.distance == "arc" else "arc"
    return replace(scheme, distance=distance) if scheme.localize else None


def _with_chord(names: Sequence[str], kind: str, scheme: Scheme) -> Scheme | None:
    """Switch from great-circle to chord distance, and to another `kind` of taper, at once.

    A long taper of the chord distance can look like another kind along the great circle.
    """
    other = _with_kind(names, kind, scheme)
    return _toggle_chord(other) if other != scheme and scheme.distance == "arc" else None


def _toggle_cap(is_fitted: bool, scheme: Scheme) -> Scheme:
    """Return `scheme` with the cap on posterior inflation, `cap_inflation`, switched over.

    `is_fitted` says that the posterior inflation factor will be fitted. That factor is then raised
    to at least 1.1 as a first guess, since under the cap a factor below 1 does nothing.
    """
    start = max(scheme.posterior_inflation, 1.1) if is_fitted else scheme.posterior_inflation
    return replace(scheme, cap_inflation=not scheme.cap_inflation, posterior_inflation=start)


def _other_roots(fitter: Fitter, best: FittedScheme, given: Scheme) -> FittedScheme:
    """Try square roots other than the symmetric one, and return `best` unless one beats it.

    A model that allows any rotation of the members can match every square root, so it is chosen
    only as a last resort. `given` holds the settings from before the fit.
    """
    turned: dict[str, Any] = {"filter_variant": ROTATION, "rtpp": given.rtpp}
    if is_far := best.grade is Grade.NO:
        rotated = descend(fitter, scan(fitter, replace(given, **turned)))
    else:
        rotated = fitter.fit(replace(best.scheme, **turned))
    start = (rotated if rotated.is_exact or is_far else best).scheme
    can_run, is_of_t = fitter.replica.can_run_serially(start), fitter.replica.evidence.name == "T"
    offered = {"serial": can_run, "one-sided": can_run and is_far}
    offered["rotated"] = is_of_t and not rotated.is_exact
    for name in filter(offered.get, offered):
        trial = fitter.fit(replace(start, filter_variant=name), ())
        if not trial.is_exact and trial.misfit < 2 * best.misfit and not fitter.is_spent:
            trial = fitter.fit(trial.scheme)
        if trial.is_exact:
            return trial
        if trial.misfit < best.misfit / _CLEARLY and name != "rotated":
            best = trial
    return rotated if beats_by_rotation(rotated, best) else best


def beats_by_rotation(rotated: FittedScheme, other: FittedScheme) -> bool:
    """True if the fit that allows any rotation of the members is clearly better than `other`.

    It needs a better grade and a wide margin, since a free rotation lowers any misfit.
    """
    is_clear = rotated.is_exact or rotated.misfit < other.misfit / _CLEARLY
    return rotated.grade.rank < other.grade.rank and is_clear
