"""Estimates of each observation's DFS from an analysis' results, and a ceiling on their mean."""

from collections.abc import Callable

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.linalg import decorrelated
from etmtool.ensemble.spectrum import Spectrum


def posterior_dfs(posterior: Floats, correlation: Floats | None) -> Floats:
    """Estimate each observation's DFS from the analysis ensemble (Liu et al. 2009).

    `posterior` (observations, members) holds the analysis perturbations over the observation error.
    `correlation` is that of the errors, or None if they are independent.
    """
    products = np.einsum("ik,ik->i", posterior, decorrelated(posterior, correlation))
    return products / (posterior.shape[1] - 1)


def residual_dfs(
    increments: Floats,
    innovations: Floats,
    error_std: Floats,
    correlation: Floats | None,
    types: Ints,
    mean_by_type: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """Estimate each observation's DFS as (A − B) R⁻¹ (O − A) (Lupu et al. 2011), in two versions.

    The first has the stated R, and the second each type's estimate of R (Desroziers et al. 2005).
    `increments` is A − B over `error_std`, and is overwritten to spare memory. `innovations` is
    O − B, unscaled. `correlation` is None for independent errors.
    """
    residuals = innovations / error_std
    residuals -= increments
    stated = increments * decorrelated(residuals, correlation)
    residuals *= error_std
    increments *= error_std
    increments *= residuals
    residuals *= innovations
    variances = mean_by_type(residuals)
    del residuals
    increments /= np.where(variances > 0, variances, np.nan)[types]
    return stated, increments


def residual_stderr(spectrum: Spectrum) -> Floats:
    """Return the standard error of an unlocalized analysis' total DFS, as estimated from O − A.

    That estimate is the sum of `residual_dfs`. The result has a value for each analysis.
    """
    return np.sqrt(2) * np.linalg.norm(spectrum.gamma / (1 + spectrum.gamma), axis=1)


def ceiling_per_obs(directions: int, weight_sums: Floats) -> float:
    """Return the upper bound that the ensemble's size puts on the mean DFS per observation.

    `directions` is the number of dimensions that the ensemble spans, usually members − 1.
    `weight_sums` holds each analysis' sum of localization weights. See docs/theory.md.
    """
    return float(np.minimum(1, directions / np.maximum(weight_sums, 1)).mean())
