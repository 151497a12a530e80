"""Fit the numbers of a scheme to what a filter stored, by least squares."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats
from etmtool.diagnostics.audit.scaled import added_factor
from etmtool.ensemble.misfit import Grade, group_norms
from etmtool.ensemble.variants import VARIANTS
from etmtool.scheme.scheme import Factor, Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.replica import Replica

# These change no eigenvector, and so cost little to fit.
CHEAP = ("inflation", "rtpp", "rtps", "posterior_inflation", "span_fraction")
LENGTHS = ("localize", "localize_vertical")
NUMBERS = (*CHEAP, *LENGTHS, "r_factor")
EITHER_OR = ("distance", "combine", "relax_to", "cap_inflation")
NOISE = 1e-7  # smaller misfits differ only by where their fits stopped
LINEAR = {"rtpp": (0.0, 1.0), "rtps": (0.0, 2.0)}
_LOG_RANGE, _SERIAL_LOG_RANGE = np.log(100), np.log(1.7)
_LONGEST_PASS = 1.0  # seconds of `Work`
# A fit gives up at these multiples of the cost to beat: after its first step, and after any other.
_HOPELESS_AT_FIRST, _HOPELESS = 4, 1.5
# The search for a boxcar's length ends at these gaps in its logarithm, without and with a hope of
# winning, or else after so many lengths.
_COARSEST, _FINEST, _MOST_LENGTHS = 0.03, 2e-5, 40


@dataclass(frozen=True)
class FittedScheme:
    scheme: Scheme
    grade: Grade
    misfit: float  # of the worst type
    cost: float  # what is minimized: a misfit over all types
    holds_inflation: bool

    @property
    def is_exact(self) -> bool:
        return self.grade is Grade.EXACT


class _GivenUp(Exception):
    """Raised by the residual function, to end a fit early."""


class Fitter:
    """Fits the filter settings named in `free` to the filter's stored Xa, T or Ya.

    The result for each model that is tried is kept in `fits`.
    """

    def __init__(self, replica: Replica, free: Iterable[str], budget: float) -> None:
        """Prepare to fit the settings named in `free` to the filter's stored output.

        `replica` predicts that output under any settings. Nothing costly is begun after `budget`
        more seconds of estimated work on one core.
        """
        self.replica, self.free = replica, frozenset(free)
        self.fits: list[FittedScheme] = []
        self._last_work, evidence = replica.work.seconds + budget, replica.evidence
        update = evidence.after - evidence.before[:, :, -evidence.after.shape[2] :]
        update = update + evidence.has_increments * evidence.offsets[:, :, None]
        # A type with large updates, such as a very precise one, must not drown the others.
        codes, counts = evidence.types.codes, evidence.types.counts()
        sizes = group_norms(update, codes, len(counts)) / np.sqrt(counts)
        scales = np.maximum(sizes, np.median(sizes) or sizes.max() or 1)
        # Nor must the model bend to a type that the filter forgot.
        is_moved = sizes >= 1e-4 * sizes.max()
        self._weights = (is_moved / scales)[codes, None, None] / np.sqrt(len(codes))
        if broken := [*evidence.stale, *chain(*evidence.repeated)]:  # nor to a member
            self._weights = self._weights * ~np.isin(np.arange(update.shape[2]), broken)

    @property
    def is_spent(self) -> bool:
        return self.replica.work.seconds > self._last_work

    def can_afford(self, scheme: Scheme) -> bool:
        """Return False for a serial filter with tapers so long that one pass is too costly."""
        return not scheme.is_serial or self.replica.serial.seconds_for(scheme) <= _LONGEST_PASS

    def numbers_of(self, scheme: Scheme, names: Iterable[str]) -> list[str]:
        """Return the settings among `names` that may be fitted, and that affect the comparison."""
        shown = {
            "rtpp": not VARIANTS[scheme.variant].is_rotated,
            "r_factor": added_factor(self.replica.study, scheme) is not None,
            "span_fraction": scheme.filter_variant == "rank-corrected",
            **dict.fromkeys(("rtps", "posterior_inflation"), self.replica.evidence.name != "T"),
            **{name: getattr(scheme, name) is not None for name in LENGTHS},
        }
        return [name for name in names if name in self.free and shown.get(name, True)]

    def compare(self, scheme: Scheme) -> Comparison:
        """Compare the update under `scheme` with the filter's stored one.

        The result is marked as far-fetched if an inflation or RTPS is at the bounds of the search.
        """
        numbers = self.numbers_of(scheme, ("inflation", "posterior_inflation"))
        gaps = [
            np.abs(np.log(value_of(scheme, name)) - self._bounds(name, 0)).min() for name in numbers
        ]
        gaps += [LINEAR["rtps"][1] - scheme.rtps for _ in self.numbers_of(scheme, ["rtps"])]
        return replace(self.replica.compare(scheme), is_far_fetched=min(gaps, default=1) < 0.05)

    def residuals(self, scheme: Scheme) -> Floats:
        """Return the weighted differences of modelled and stored update, which fits minimize."""
        return self._residuals(self.replica.compare(scheme))

    def judge(self, scheme: Scheme) -> FittedScheme:
        found = self.compare(scheme)
        cost = float(np.linalg.norm(self._residuals(found)))
        return FittedScheme(scheme, found.grade, found.misfit, cost, found.holds_inflation)

    def fit(
        self, scheme: Scheme, names: Iterable[str] = NUMBERS, rival: float = np.inf
    ) -> FittedScheme:
        """Fit the free numeric settings among `names`, starting from `scheme`, and record the fit.

        `rival` is the cost (the misfit over all observation types) of a competing fit. This fit
        gives up early if it is far from beating that cost.
        """
        numbers = self.numbers_of(scheme, names)
        stepped = [n for n in numbers if n in LENGTHS and getattr(scheme, n).shape.is_stepped]
        smooth = [name for name in numbers if name not in stepped]
        best = self._least_squares(scheme, smooth, np.inf if stepped else rival)
        if stepped:
            best = self._step(best, stepped, smooth, rival)
        self.fits.append(best)
        progress.advance("Fitting", len(self.fits), len(self.fits) + 20)
        return best

    def _residuals(self, found: Comparison) -> Floats:
        return (self._weights * (found.modelled - found.stored)).ravel()

    def _least_squares(
        self, scheme: Scheme, names: Sequence[str], rival: float = np.inf
    ) -> FittedScheme:
        if not names:
            return self.judge(scheme)
        # Each reading of a stored T has a minimum of its own in the inflation.
        has_readings = self.replica.evidence.name == "T" and "inflation" in names
        readings = (False, True) if has_readings else (None,)
        fits = [self._minimize(scheme, names, rival, reading) for reading in readings]
        return min(fits, key=lambda fit: (max(fit.cost, NOISE), fit.scheme.inflation < 1))

    def _minimize(
        self, scheme: Scheme, names: Sequence[str], rival: float, holds_inflation: bool | None
    ) -> FittedScheme:
        from scipy.optimize import least_squares

        start = np.array([value_of(scheme, name) for name in names])
        is_linear = np.isin(names, list(LINEAR))
        start[~is_linear] = np.log(start[~is_linear])

        def scheme_at(point: Floats) -> Scheme:
            values = np.where(is_linear, point, np.exp(point))
            return with_values(scheme, dict(zip(names, values, strict=True)))

        costly = {*LENGTHS, "r_factor", *(["inflation"] if scheme.is_serial else [])}
        is_costly = bool(set(names) & costly)
        seen: list[tuple[float, Floats]] = []

        def residuals(point: Floats) -> Floats:
            found = self._residuals(self.replica.compare(scheme_at(point), holds_inflation))
            seen.append((float(np.linalg.norm(found)), point.copy()))
            # Each step takes a call, and one more for each derivative.
            steps, least = (len(seen) - 1) // (len(names) + 1), min(cost for cost, _ in seen)
            is_hopeless = least > rival * (_HOPELESS_AT_FIRST if steps == 1 else _HOPELESS)
            if (steps and is_hopeless) or (is_costly and self.is_spent and steps > 1):
                raise _GivenUp
            return found

        bounds = np.array([self._bounds(*pair) for pair in zip(names, start, strict=True)]).T
        if scheme.is_serial:  # whose pass grows with the fourth power of a length
            bounds[1] = np.where(np.isin(names, LENGTHS), start + _SERIAL_LOG_RANGE, bounds[1])
        tolerances = {"ftol": 3e-3, "xtol": 1e-10, "gtol": 1e-15, "max_nfev": 25}
        try:
            end = least_squares(
                residuals, start.clip(*bounds), bounds=bounds, method="dogbox", **tolerances
            ).x
        except _GivenUp:
            end = min(seen, key=lambda pair: pair[0])[1]
        return self.judge(scheme_at(end))

    def _bounds(self, name: str, start: float) -> tuple[float, float]:
        middle = start if name in LENGTHS else 0.0
        if name == "inflation":
            middle = np.log(self.replica.study.scheme.inflation)
        top = 0.0 if name == "span_fraction" else middle + _LOG_RANGE
        return LINEAR.get(name, (middle - _LOG_RANGE, top))

    def _step(
        self, best: FittedScheme, stepped: Sequence[str], smooth: Sequence[str], rival: float
    ) -> FittedScheme:
        """Improve the fit `best` by fitting the boxcar lengths named in `stepped`, one at a time.

        The settings `smooth`, in which the misfit is continuous, are refitted by least squares. It
        ends when the fit stops improving, or stays far above `rival`, the misfit of a competing
        fit.
        """
        for _ in range(1 if len(stepped) + len(set(smooth) - set(CHEAP)) == 1 else 4):
            before = best.cost
            for name in stepped:
                best = self._bisect(best, name, [n for n in smooth if n in CHEAP], rival)
            if not best.is_exact:
                best = self._least_squares(best.scheme, smooth)
            if best.is_exact or best.cost > min(0.98 * before, _HOPELESS * rival):
                break
        return best

    def _bisect(
        self, start: FittedScheme, name: str, cheap: Sequence[str], rival: float
    ) -> FittedScheme:
        """Return the best fit over the length of the boxcar taper `name`, searching from `start`.

        The misfit is a staircase in that length, so bisection closes in on both edges of the lowest
        step. The settings named in `cheap` are refitted at each length. The search is coarser while
        the fit is worse than `rival`, the misfit of a competing fit.
        """
        length = value_of(start.scheme, name)
        tried: dict[float, FittedScheme] = {}
        wanted = [0.0, -0.3, 0.3]  # logarithms of factors on the length
        while wanted:
            for step in wanted:
                moved = with_values(start.scheme, {name: length * np.exp(step)})
                tried[step] = self._least_squares(moved, cheap)
            steps, best = sorted(tried), min(tried.values(), key=lambda fit: fit.cost)
            lowest = [i for i, step in enumerate(steps) if tried[step].cost <= 1.000001 * best.cost]
            edges = [steps[0] - 0.6, *steps, steps[-1] + 0.6]
            gaps = [edges[lowest[0] : lowest[0] + 2], edges[lowest[-1] + 1 : lowest[-1] + 3]]
            finest = _COARSEST if best.cost > rival else _FINEST
            wanted = [(low + high) / 2 for low, high in gaps if high - low > finest]
            if best.is_exact or self.is_spent or len(tried) > _MOST_LENGTHS:
                break
        return best


def value_of(scheme: Scheme, name: str) -> float:
    """Return the value of the scheme's numeric setting `name`; for a taper, its length."""
    value = getattr(scheme, name)
    if name == "r_factor":  # only the last factor is ever fitted
        return float(value[-1].values[0])
    return float(value.length if name in LENGTHS else value)


def with_values(scheme: Scheme, values: Mapping[str, float]) -> Scheme:
    changes: dict[str, Any] = {name: float(value) for name, value in values.items()}
    for name in changes.keys() & LENGTHS:
        changes[name] = replace(getattr(scheme, name), length=changes[name])
    if "r_factor" in changes:
        *others, last = scheme.r_factor
        changes["r_factor"] = (*others, Factor.of(last.types, changes["r_factor"]))
    return replace(scheme, **changes)
