"""Condition numbers of the matrices that the routes to the transform decompose or invert."""

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.ensemble.linalg import eigenvalues
from etmtool.ensemble.spectrum import Spectrum


def condition_numbers(spectrum: Spectrum) -> dict[str, Array]:
    """Return each analysis' condition numbers, as docs/theory.md defines them.

    `cond_gram` is NaN where G is zero and so has no range.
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
    """Return the condition number (B,) of the shifted Gram matrix ZᵀZ + αI.

    α is `shift`, or the mean eigenvalue by default. The number is small by construction, and says
    nothing of the rounding error of the `shifted` transform.
    """
    alpha = spectrum.trace / spectrum.members if shift is None else np.array(shift)
    return 1 + spectrum.gamma[:, 0] / np.where(alpha > 0, alpha, 1)


def leading_shares(spectrum: Spectrum) -> tuple[Ints, Floats]:
    """Return the first analysis' observations, and their shares of ZᵀZ's largest eigenvalue.

    The shares add up to 1.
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
