"""What a filter does to its analysis perturbations after the transform: relax and inflate them."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from etmtool.arrays import Floats

_PLACED = (int, float, np.ndarray)


class ByLatitude(Protocol):
    def at(self, latitudes: Floats) -> Floats: ...


@dataclass(frozen=True)
class Relaxation:
    """What a filter does to its analysis perturbations: RTPP, then RTPS, then posterior inflation.

    RTPP relaxes to the prior perturbations (Zhang et al. 2004), and RTPS to the prior spread
    (Whitaker and Hamill 2012). Methods take `inflated`, the prior perturbations (…, members) after
    their covariance was multiplied by `inflation`, a number or (…, 1). A weight that varies with
    latitude must first be placed, by `at`.
    """

    rtpp: float | Floats | ByLatitude = 0.0
    rtps: float | Floats | ByLatitude = 0.0
    to_background: bool = False  # the target is X, and not √ρ X
    posterior_inflation: float = 1.0
    is_capped: bool = False
    rtps_bounds: tuple[float, ...] = ()  # the least and the largest factor of RTPS

    @property
    def has_rtpp(self) -> bool:
        return _is_on(self.rtpp)

    @property
    def is_active(self) -> bool:
        return self.has_rtpp or _is_on(self.rtps) or self.posterior_inflation != 1

    @property
    def varies(self) -> bool:
        """Whether it needs the rows' latitudes."""
        return not (isinstance(self.rtpp, _PLACED) and isinstance(self.rtps, _PLACED))

    def at(self, latitudes: Floats | None) -> "Relaxation":
        """Return the relaxation of rows at `latitudes` (…), in degrees; None changes nothing."""
        if latitudes is None:
            return self
        rtpp, rtps = (
            weight if isinstance(weight, _PLACED) else weight.at(latitudes)[..., None]
            for weight in (self.rtpp, self.rtps)
        )
        return replace(self, rtpp=rtpp, rtps=rtps)

    def apply(self, analysis: Floats, inflated: Floats, inflation: Floats | float = 1.0) -> Floats:
        """Return the `analysis` perturbations after RTPP, RTPS and posterior inflation.

        `inflated` holds the prior perturbations, with their covariance multiplied by `inflation`.

        >>> Relaxation(rtps=0.5).apply(np.array([1.0, -1]), np.array([-3.0, 3])).tolist()
        [2.0, -2.0]
        """
        analysis = self.mixed(analysis, inflated, inflation)
        if not _is_on(self.rtps) and self.posterior_inflation == 1:
            return analysis
        after, before = (rows.std(axis=-1, keepdims=True) for rows in (analysis, inflated))
        return analysis * self.factor(after, before, inflation)

    def mixed(self, analysis: Floats, inflated: Floats, inflation: Floats | float) -> Floats:
        """Return the `analysis` perturbations after relaxation to the prior perturbations (RTPP).

        `inflated` holds the prior perturbations, with their covariance multiplied by `inflation`.
        """
        if not self.has_rtpp:
            return analysis
        rtpp = _placed(self.rtpp)
        return (1 - rtpp) * analysis + rtpp * self._target(inflated, inflation)

    def factor(self, after: Floats, before: Floats, inflation: Floats | float) -> Floats:
        """Return the factor by which RTPS and posterior inflation multiply analysis perturbations.

        `after` is the analysis spread after RTPP. `before` is the prior spread, with its variance
        already multiplied by `inflation`.
        """
        after = np.where(after > 0, after, np.inf)
        rtps = _placed(self.rtps)
        factor = 1 - rtps + rtps * self._target(before, inflation) / after
        if self.rtps_bounds and _is_on(rtps):
            factor = factor.clip(self.rtps_bounds[0], self.rtps_bounds[1])
        if self.to_background:
            factor = np.maximum(factor, 1)
        posterior: Floats | float = np.sqrt(self.posterior_inflation)
        if self.is_capped:
            with np.errstate(invalid="ignore", divide="ignore"):
                room = before / np.sqrt(inflation) / np.abs(after * factor)
            posterior = np.maximum(np.fmin(posterior, room), 1)
        return factor * posterior

    def _target(self, inflated: Floats, inflation: Floats | float) -> Floats:
        return inflated / np.sqrt(inflation) if self.to_background else inflated


def _is_on(weight: float | Floats | ByLatitude) -> bool:
    # An array is on even where it is 0, so that a result does not depend on the rows beside it.
    return isinstance(weight, np.ndarray) or bool(weight)


def _placed(weight: float | Floats | ByLatitude) -> float | Floats:
    assert isinstance(weight, _PLACED), "the relaxation needs its rows' latitudes"
    return weight
