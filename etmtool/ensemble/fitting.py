"""Which variant and inflation reproduce what a filter stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import VARIANTS, Choices

# Their seed is unknown, so they stand for the symmetric transform times the best rotation.
ROTATIONS = ("rotated-mean-preserving", "rotated")
_INFLATION_RANGE = (1e-2, 1e2)


@dataclass(frozen=True)
class Evidence:
    """A filter took the rows `before` to `after`, both (B, n, k), in the analyses of `spectrum`."""

    spectrum: Spectrum
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Fit:
    inflation: float
    misfit: float
    holds_inflation: bool  # whether `after` has the factor √ρ in it


def fit(
    name: str, evidence: Sequence[Evidence], choices: Choices, conventions: Sequence[bool]
) -> Fit:
    """The least ‖before T − after‖ / ‖after‖ over the inflation, from that of `choices`."""
    from scipy.optimize import least_squares

    def residuals(log_inflation: Floats, holds_inflation: bool) -> Floats:
        inflation = float(np.exp(log_inflation[0]))
        scale = np.sqrt(inflation) if holds_inflation else 1
        build = VARIANTS["symmetric" if name in ROTATIONS else name].build
        factor = inflation / choices.inflation
        modelled = np.concatenate(
            [
                scale * part.before @ build(part.spectrum.inflated(factor), choices)
                for part in evidence
            ]
        )
        return _residuals(name, modelled, np.concatenate([part.after for part in evidence]))

    fits = []
    bounds = np.log(choices.inflation * np.array(_INFLATION_RANGE))
    for holds_inflation in conventions:
        found = least_squares(
            residuals,
            np.log([choices.inflation]),
            bounds=bounds,
            method="dogbox",
            args=(holds_inflation,),
            max_nfev=25,
            gtol=1e-14,
        )
        inflation = float(f"{np.exp(found.x[0]):.10g}")
        fits.append(Fit(inflation, float(np.linalg.norm(found.fun)), holds_inflation))
    return min(fits, key=lambda found: max(found.misfit, 1e-12))


def _residuals(name: str, modelled: Floats, after: Floats) -> Floats:
    if name != "rotated":
        # The mean's weights add a constant to each row.
        modelled, after = (rows - rows.mean(axis=2, keepdims=True) for rows in (modelled, after))
    if name in ROTATIONS:
        if after.shape[1] == 1:  # single rows can only show a rotation that they share
            modelled, after = modelled.swapaxes(0, 1), after.swapaxes(0, 1)
        left, _, right = np.linalg.svd(modelled.mT @ after)
        modelled = modelled @ left @ right
    return (modelled - after).ravel() / np.linalg.norm(after)
