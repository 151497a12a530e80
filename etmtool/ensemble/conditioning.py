"""Condition numbers of the matrices that the routes to the transform decompose or invert."""

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.ensemble.linalg import eigenvalues
from etmtool.ensemble.spectrum import Spectrum


def condition_numbers(spectrum: Spectrum) -> dict[str, Array]:
    """Return, by name, the condition numbers (B,) of the matrices behind the ETKF's transform.

    They are those of the analysis covariance, the transform, the Gram matrix ZᵀZ of the scaled
    perturbations Z (on its range; NaN if it is zero), I + ZZᵀ, and the matrix that Bocquet's
    formula inverts. See docs/theory.md.
    """
    largest = spectrum.leading[:, 0]
    smallest = np.where(spectrum.rank > 0, spectrum.nth_gamma(spectrum.rank), np.nan)
    return {
        "cond_analysis": 1 + largest,
        "cond_transform": np.sqrt(1 + largest),
        "cond_gram": largest / smallest,
        "cond_obs_space": (1 + largest) / (1 + spectrum.nth_gamma(spectrum.stack.n_obs)),
        "cond_bocquet": (1 + largest + np.sqrt(1 + largest)) / 2,
    }


def cond_shifted(spectrum: Spectrum, shift: float | None) -> Floats:
    """Return each analysis' condition number of ZᵀZ + `shift` · I, for scaled perturbations Z.

    A `shift` of None means the mean eigenvalue of ZᵀZ. The result is small by construction, and
    says nothing of the rounding error of a transform that is computed from this matrix.
    """
    alpha = spectrum.trace / spectrum.members if shift is None else np.array(shift)
    return 1 + spectrum.gamma[:, 0] / np.where(alpha > 0, alpha, 1)


def leading_shares(spectrum: Spectrum) -> tuple[Ints, Floats]:
    """Find which observations cause the largest eigenvalue of the batch's first analysis.

    The eigenvalue is that of ZᵀZ, for scaled perturbations Z. Returns the observations' indices and
    their shares of it, which add up to 1. Both are empty if it is zero.
    """
    largest = spectrum.gamma[0, 0]
    if largest == 0:
        return np.zeros(0, np.intp), np.zeros(0)
    mode = spectrum.modes[0, :, 0] / largest
    blocks = spectrum.stack.blocks(np.zeros(1, np.intp))
    parts = [(b.obs[0], (b.plain[0] @ mode) * (b.dual[0] @ mode)) for b in blocks]
    obs, shares = map(np.concatenate, zip(*parts, strict=True))
    return obs, shares


def cond_errors(correlation: Floats, std: Floats) -> dict[str, float]:
    """Return the condition numbers of a full R and of its correlation matrix."""
    # The smallest eigenvalue of R is taken from the inverse, where mixed units cannot drown it.
    scale, inverse = np.outer(std, std), np.linalg.inv(correlation)
    pairs = {
        "cond_r": (correlation * scale, inverse / scale),
        "cond_correlation": (correlation, inverse),
    }
    return {key: float(eigenvalues(a)[0] * eigenvalues(b)[0]) for key, (a, b) in pairs.items()}
