"""Condition numbers of the matrices that the routes to the transform decompose or invert."""

import numpy as np

from etmtool.arrays import Array
from etmtool.ensemble.spectrum import Spectrum


def condition_numbers(spectrum: Spectrum) -> dict[str, Array]:
    """`cond_gram` is NaN where G is zero and so has no range."""
    largest = spectrum.gamma[:, 0]
    smallest = np.where(spectrum.rank > 0, spectrum.nth_gamma(spectrum.rank), np.nan)
    return {
        "cond_analysis": 1 + largest,
        "cond_transform": np.sqrt(1 + largest),
        "cond_gram": largest / smallest,
        "cond_obs_space": (1 + largest) / (1 + spectrum.nth_gamma(spectrum.stack.n_obs)),
        "cond_bocquet": (1 + largest + np.sqrt(1 + largest)) / 2,
    }
