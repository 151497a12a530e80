"""The tapers of `local.tapers`, over a run of distances that are fractions of the support."""

import math

from etmtool.arrays import Floats
from etmtool.compiled.building import step

NONE, GASPARI_COHN, SQUARED, GAUSSIAN, BOXCAR = range(5)
SHAPES = {"gc-support": GASPARI_COHN, "gc-half-width": GASPARI_COHN, "gc2-support": SQUARED}
SHAPES |= {"gaussian": GAUSSIAN, "boxcar": BOXCAR}
_TIE = 1e-10


@step
def _gaspari_cohn(x: float) -> float:
    """Return the function of Gaspari and Cohn (1999) at the fraction x of its support."""
    inner = 1 + x * x * (-20 / 3 + x * (5 + x * (8 - 8 * x)))
    far = x if x > 0.5 else 0.5
    gap = 1 - far if 1 - far > _TIE else 0.0
    outer = (8 / 3 * far * (far + 1) - 1 / 3) / far * (gap * gap) * (gap * gap)
    return inner if x <= 0.5 else outer


@step
def apply_taper(shape: int, fractions: Floats, weights: Floats) -> None:
    """Multiply `weights` in place by a localization function, at `fractions` of its support.

    `shape` is the function's code, such as `GASPARI_COHN`. `NONE` changes nothing.
    """
    # Each shape has its own loop, which can be vectorized.
    if shape in (GASPARI_COHN, SQUARED):
        for i in range(len(fractions)):
            weight = _gaspari_cohn(fractions[i])
            weights[i] *= weight * weight if shape == SQUARED else weight
    elif shape != NONE:
        for i in range(len(fractions)):
            weights[i] *= fractions[i] <= 1 + _TIE
    if shape == GAUSSIAN:
        for i in range(len(fractions)):
            weights[i] *= math.exp(-20 / 3 * fractions[i] * fractions[i])
