"""Which kind of filter: try a serial and a stochastic one, where no LETKF is exact."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from etmtool.diagnostics.audit.fitting import CHEAP, LENGTHS, FittedScheme, Fitter, with_values
from etmtool.diagnostics.audit.holding import Outcome, fit_unstated
from etmtool.diagnostics.audit.rotation import fit_rotation
from etmtool.diagnostics.audit.search import descend, refine, scan
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN, simplest
from etmtool.diagnostics.audit.tapers import as_kind
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.variants import VARIANTS
from etmtool.scheme.scheme import PERTURBED, Scheme
from etmtool.study.filters.serial import why_not_serial
from etmtool.study.match.replica import Replica

_SERIAL_BUDGET, _PERTURBED_BUDGET = 4.0, 2.0  # seconds of `Work`, for a search
_SCATTERED_UP_TO = 0.02  # seconds; a longer pass is made around a few places only
_PROMISING = 0.9  # an ill-fitting serial filter is pursued under this share of the LETKF's cost
_FAR_BEHIND = 3  # and one that fits closely, up to this multiple of it
_NOISY = 0.8  # a stochastic filter must get under this share of the LETKF's cost
_SERIAL_LENGTHS = 1.2  # a serial filter's lengths over those of the LETKF that fits it
_SHARED_NUMBERS = (*LENGTHS, "inflation", "rtpp", "rtps", "posterior_inflation")


@dataclass(frozen=True)
class BestKind:
    outcome: Outcome
    is_taper_on_known: bool = True


def best_kind(
    letkf: Outcome, given: Scheme, fittable: set[str], clustered: Callable[[], Replica]
) -> BestKind:
    """Return the kind of filter that fits best: the LETKF already fitted, serial or stochastic.

    `given` holds the settings from before the fit, and `fittable` names those that may change.
    `clustered` sets up the comparison with the filter on a sample of points near each other.
    """
    replica = letkf.fitter.replica
    if given.is_serial and letkf.best.scheme.variant == "serial" and not letkf.best.scheme.is_local:
        # Without a taper the two are one filter, so the stated kind stands.
        same = replace(letkf.best.scheme, taper_on="increments", filter_variant="symmetric")
        return BestKind(replace(letkf, best=replace(letkf.best, scheme=same)))
    if letkf.best.is_exact or not replica.study.filter.has_transform:
        return BestKind(letkf)
    free = fittable - {"filter_variant"}
    kind = _weights_or_increments(letkf, given, free, clustered)
    best = kind.outcome.best
    is_turned = VARIANTS[best.scheme.variant].is_rotated and not best.is_exact
    is_open = (best.grade is Grade.NO or is_turned) and best.scheme.filter_variant != PERTURBED
    if not is_open or replica.evidence.stale or replica.evidence.repeated:
        return kind
    is_turned = is_turned and replica.evidence.name != "T"
    if is_turned and fit_rotation(replica, best.scheme).rules_out_noise:
        return kind
    start = replace(given, filter_variant=PERTURBED, taper_on="weights")
    perturbed = fit_unstated(replica, start, free, _search_perturbed, _PERTURBED_BUDGET)
    # A rotation explains any noise too. Against another model, the noise must explain much.
    most_cost = np.inf if VARIANTS[letkf.best.scheme.variant].is_rotated else letkf.best.cost
    is_better = perturbed.best.grade is Grade.CLOSE and perturbed.best.cost < _NOISY * most_cost
    is_better = is_better and not perturbed.best.misfit > best.misfit
    if is_better and not clustered().has_unshared_noise(perturbed.best.scheme):
        return BestKind(replace(perturbed, fits=[*kind.outcome.fits, *perturbed.fits]))
    return kind


def _search_perturbed(fitter: Fitter, given: Scheme) -> FittedScheme:
    return simplest(fitter, descend(fitter, scan(fitter, given)), given)


def _weights_or_increments(
    letkf: Outcome, given: Scheme, fittable: set[str], clustered: Callable[[], Replica]
) -> BestKind:
    """Choose between the LETKF (tapered weights) and a serial filter (tapered increments).

    `letkf` is already fitted; the serial filter is fitted here, in the settings named in
    `fittable`. `clustered` gives a cheaper comparison, on points near each other. In a tie a stated
    `taper_on` decides, and otherwise only a file from DART counts as serial.
    """
    replica, study = letkf.fitter.replica, letkf.fitter.replica.study
    start = _serial_start(letkf.best.scheme, given)
    if not start.is_local or why_not_serial(study):
        return BestKind(letkf)
    if replica.serial.seconds_for(start) > _SCATTERED_UP_TO:
        replica = clustered()
    scout = Fitter(replica, fittable - study.stated, _SERIAL_BUDGET / 4)
    if not (scout.can_afford(start) or given.is_serial):
        return BestKind(letkf, is_taper_on_known=False)
    is_expected = study.dump.file.system == "DART"
    is_expected = given.is_serial if "taper_on" in study.stated else is_expected
    rival, first = scout.judge(letkf.best.scheme), scout.fit(start)
    # Under weak observations the two filters are alike, so the LETKF's numbers are a better start.
    alike = replace(start, **{name: getattr(rival.scheme, name) for name in _SHARED_NUMBERS})
    if not (is_expected or _may_win(first, rival)) and scout.can_afford(alike):
        first = min(first, scout.judge(alike), key=lambda fit: fit.cost)
    if not (is_expected or _may_win(first, rival)):
        return BestKind(
            replace(letkf, fits=[*letkf.fits, first]), rival.cost < first.cost / AS_GOOD_WITHIN
        )
    plain = replace(given, filter_variant="symmetric", taper_on="increments")
    serial = fit_unstated(replica, plain, fittable, partial(refine, first.scheme), _SERIAL_BUDGET)
    best, fits = serial.best, [*letkf.fits, *serial.fits]
    is_tie = not best.is_exact and 1 / AS_GOOD_WITHIN < best.misfit / rival.misfit < AS_GOOD_WITHIN
    is_serial = is_expected if is_tie else best.is_exact or best.misfit < rival.misfit
    return BestKind(replace(serial if is_serial else letkf, fits=fits), not is_tie)


def _may_win(serial: FittedScheme, letkf: FittedScheme) -> bool:
    """True if a search from this serial filter may find one that rivals the LETKF."""
    return serial.cost <= (_PROMISING if serial.grade is Grade.NO else _FAR_BEHIND) * letkf.cost


def as_serial(fitter: Fitter, letkf: FittedScheme, given: Scheme) -> FittedScheme | None:
    """Return the fit of a serial filter near the fit `letkf`, if that alone is exact."""
    if letkf.is_exact or letkf.scheme.is_serial or why_not_serial(fitter.replica.study):
        return None
    start = _serial_start(letkf.scheme, given)
    # The LETKF may have taken a vertical taper only to come nearer to the serial filter.
    best = letkf
    for scheme in dict.fromkeys([replace(start, localize_vertical=given.localize_vertical), start]):
        if scheme.is_local and fitter.can_afford(scheme) and not (fitter.is_spent or best.is_exact):
            best = min(best, fitter.fit(scheme, rival=letkf.cost), key=lambda fit: fit.cost)
    if best.scheme.is_serial:
        best = descend(fitter, best)
    return best if best.is_exact else None


def _serial_start(letkf: Scheme, given: Scheme) -> Scheme:
    """Return a first guess for fitting a serial filter.

    It has the tapers fitted for the LETKF, rescaled, and the `given` inflation and relaxation.
    """
    if given.is_serial and given.is_local:
        letkf = replace(letkf, **{name: getattr(given, name) for name in LENGTHS})
    tapers: dict[str, Any] = {name: getattr(letkf, name) for name in LENGTHS}
    fitted = [name for name in LENGTHS if tapers[name] and tapers[name] != getattr(given, name)]
    smooth = [name for name in fitted if not tapers[name].shape.is_stepped]
    tapers |= {name: as_kind(tapers[name], "gc-support") for name in smooth}
    start = replace(letkf, **tapers, **{name: getattr(given, name) for name in CHEAP})
    start = with_values(start, {name: _SERIAL_LENGTHS * tapers[name].length for name in smooth})
    return replace(start, filter_variant="symmetric", taper_on="increments")
