"""How far each fitted number can move, the others being refitted, and still fit about as well."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import lstsq, norm

from etmtool.arrays import Floats
from etmtool.diagnostics.audit.fitting import (
    LENGTHS,
    LINEAR,
    NUMBERS,
    Fitter,
    value_of,
    with_values,
)
from etmtool.diagnostics.audit.simplest import as_good_within, changed_numbers
from etmtool.scheme.scheme import Scheme

_STEP = 1e-7  # of the finite differences
_LEAST_COST = 1e-5  # under this, models fit equally well
_LINEAR_UP_TO = 0.15  # in the logarithm of a length; a wider range is searched for
_FURTHEST = np.log(64)  # a length that fits this far off has no bound on that side
_HALVINGS = 5
# A number is undetermined if its range has ends beyond this ratio (for RTPP and RTPS, this width).
_WIDEST = {"localize": 2, "localize_vertical": 2, "rtpp": 0.3, "rtps": 0.3}
_WIDEST_FACTOR = 1.25


@dataclass(frozen=True)
class Range:
    name: str  # the scheme's setting; a taper stands for its length
    value: float
    low: float
    high: float

    @property
    def is_wide(self) -> bool:
        widest = _WIDEST.get(self.name, _WIDEST_FACTOR)
        return self.high > (self.low + widest if self.name in LINEAR else self.low * widest)


def ranges_of(fitter: Fitter, scheme: Scheme, given: Scheme) -> list[Range]:
    """Return, for each setting that may be fitted, the range of values that fit about as well.

    That includes settings left as given. The ranges are linear estimates about `scheme` with the
    other settings refitted, except that a length's wide range is searched for while the fitter's
    budget lasts.
    """
    names, residuals = fitter.numbers_of(scheme, NUMBERS), fitter.residuals(scheme)
    slopes = {n: (fitter.residuals(_moved(scheme, n, _STEP)) - residuals) / _STEP for n in names}
    # Posterior inflation can stand in for much of any other number, so it is always refitted.
    fitted = {*changed_numbers(scheme, given), "posterior_inflation"} & slopes.keys()
    return [
        _range(fitter, scheme, name, slopes[name], [slopes[n] for n in sorted(fitted - {name})])
        for name in names
    ]


def _range(fitter: Fitter, scheme: Scheme, name: str, slope: Floats, others: list[Floats]) -> Range:
    def refitted(residuals: Floats) -> Floats:
        basis = np.transpose(others)
        return residuals - basis @ lstsq(basis, residuals, 1e-7)[0] if others else residuals

    def fits_at(step: float) -> bool:
        """True if the setting still fits when moved by `step`, or if that is too costly to try."""
        moved = _moved(scheme, name, step)
        if (step > 0 and fitter.is_spent) or not fitter.can_afford(moved):
            return True
        return bool(norm(refitted(fitter.residuals(moved))) <= limit)

    residuals, slope = refitted(fitter.residuals(scheme)), refitted(slope)
    steepness = max(float(norm(slope)), 1e-12)
    best = -float(residuals @ slope) / steepness**2 if steepness > 1e-6 else 0.0
    least = float(norm(residuals + best * slope))
    limit = max(as_good_within(scheme) * least, float(norm(residuals)), _LEAST_COST)
    half = float(np.sqrt(limit**2 - least**2)) / steepness
    steps = [min(best - half, 0), max(best + half, 0)]
    if name in LENGTHS and steps[1] - steps[0] > 2 * _LINEAR_UP_TO and not fitter.is_spent:
        steps = [_edge(fits_at, -1), _edge(fits_at, 1)]
    value = value_of(scheme, name)
    if name in LINEAR:
        return Range(name, value, *np.clip(np.add(value, steps), *LINEAR[name]).tolist())
    steps = [step if abs(step) < _FURTHEST else np.sign(step) * np.inf for step in steps]
    return Range(name, value, *(value * np.exp(steps)).tolist())


def _edge(fits_at: Callable[[float], bool], sign: int) -> float:
    """Return about the largest change of a setting that still fits, found by bisection.

    `fits_at(step)` says whether the model fits with the setting moved by `step`. `sign` is +1 to
    search upwards and −1 to search downwards, and the result has that sign.
    """
    near, far = 0.0, sign * _LINEAR_UP_TO
    while fits_at(far):
        if abs(far) >= _FURTHEST:
            return far
        near, far = far, 2 * far
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        near, far = (middle, far) if fits_at(middle) else (near, middle)
    return far


def _moved(scheme: Scheme, name: str, step: float) -> Scheme:
    value = value_of(scheme, name)
    return with_values(scheme, {name: value + step if name in LINEAR else value * np.exp(step)})
