"""What a filter does to its analysis perturbations after the transform: relax and inflate them."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats


@dataclass(frozen=True)
class Relaxation:
    """What a filter does to its analysis perturbations: RTPP, then RTPS, then posterior inflation.

    RTPP relaxes to the prior perturbations (Zhang et al. 2004), and RTPS to the prior spread
    (Whitaker and Hamill 2012). Methods take `inflated`, the prior perturbations (…, members) after
    their covariance was multiplied by `inflation`, a number or (…, 1).
    """

    rtpp: float = 0.0
    rtps: float = 0.0
    to_background: bool = False  # the target is X, and not √ρ X
    posterior_inflation: float = 1.0
    is_capped: bool = False

    @property
    def is_active(self) -> bool:
        return bool(self.rtpp or self.rtps or self.posterior_inflation != 1)

    def apply(self, analysis: Floats, inflated: Floats, inflation: Floats | float = 1.0) -> Floats:
        """Return the `analysis` perturbations after RTPP, RTPS and posterior inflation.

        `inflated` holds the prior perturbations, with their covariance multiplied by `inflation`.

        >>> Relaxation(rtps=0.5).apply(np.array([1.0, -1]), np.array([-3.0, 3])).tolist()
        [2.0, -2.0]
        """
        analysis = self.mixed(analysis, inflated, inflation)
        if not self.rtps and self.posterior_inflation == 1:
            return analysis
        after, before = (rows.std(axis=-1, keepdims=True) for rows in (analysis, inflated))
        return analysis * self.factor(after, before, inflation)

    def mixed(self, analysis: Floats, inflated: Floats, inflation: Floats | float) -> Floats:
        """Return the `analysis` perturbations after relaxation to the prior perturbations (RTPP).

        `inflated` holds the prior perturbations, with their covariance multiplied by `inflation`.
        """
        if not self.rtpp:
            return analysis
        return (1 - self.rtpp) * analysis + self.rtpp * self._target(inflated, inflation)

    def factor(self, after: Floats, before: Floats, inflation: Floats | float) -> Floats:
        """Return the factor by which RTPS and posterior inflation multiply analysis perturbations.

        `after` is the analysis spread after RTPP. `before` is the prior spread, with its variance
        already multiplied by `inflation`.
        """
        after = np.where(after > 0, after, np.inf)
        factor = 1 - self.rtps + self.rtps * self._target(before, inflation) / after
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
