"""What a filter does to its analysis perturbations after the transform: relax and inflate them."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats


@dataclass(frozen=True)
class Relaxation:
    """The steps after the transform: RTPP, then RTPS, then posterior inflation.

    RTPP relaxes to the prior perturbations (Zhang et al. 2004), and RTPS to the prior spread
    (Whitaker and Hamill 2012).

    Rows are (…, k). `inflated` is √ρ X, and `inflation` is ρ: a number, or (…, 1).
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
        """Return the `analysis` perturbations after all three steps.

        >>> Relaxation(rtps=0.5).apply(np.array([1.0, -1]), np.array([-3.0, 3])).tolist()
        [2.0, -2.0]
        """
        analysis = self.mixed(analysis, inflated, inflation)
        if not self.rtps and self.posterior_inflation == 1:
            return analysis
        after, before = (rows.std(axis=-1, keepdims=True) for rows in (analysis, inflated))
        return analysis * self.factor(after, before, inflation)

    def mixed(self, analysis: Floats, inflated: Floats, inflation: Floats | float) -> Floats:
        """Return the `analysis` perturbations after RTPP alone."""
        if not self.rtpp:
            return analysis
        return (1 - self.rtpp) * analysis + self.rtpp * self._target(inflated, inflation)

    def factor(self, after: Floats, before: Floats, inflation: Floats | float) -> Floats:
        """Return what RTPS and posterior inflation multiply a row by, given its spreads.

        `after` is the spread after RTPP, and `before` that of √ρ X.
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
