"""Estimates of each observation's DFS from an analysis' results, and a ceiling on their mean."""

from collections.abc import Callable

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.linalg import decorrelated
from etmtool.ensemble.spectrum import Spectrum


def posterior_dfs(posterior: Floats, correlation: Floats | None) -> Floats:
    """Return the diagonal of YᵃYᵃᵀR⁻¹/(k − 1) (Liu et al. 2009), from perturbations Yᵃ/σ (m, k)."""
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
    """Return each observation's DFS as (ȳᵃ − ȳᵇ) R⁻¹(y − ȳᵃ) (Lupu et al. 2011), in two versions.

    The first has the stated R, and the second each type's estimate of R (Desroziers et al. 2005).
    `increments` is (ȳᵃ − ȳᵇ)/σ, and is overwritten to spare memory.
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
    """Return the standard error of the sum of `residual_dfs`, in one untapered analysis."""
    return np.sqrt(2) * np.linalg.norm(spectrum.gamma / (1 + spectrum.gamma), axis=1)


def ceiling_per_obs(directions: int, weight_sums: Floats) -> float:
    """Return the largest mean self-sensitivity of an ensemble that spans so many `directions`.

    `weight_sums` holds each analysis' sum of localization weights. See docs/theory.md.
    """
    return float(np.minimum(1, directions / np.maximum(weight_sums, 1)).mean())
