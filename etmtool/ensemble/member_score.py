"""The error of an analysis when each member in turn plays the truth, and the others analyse it.

The formula is etmtool's own: see "Members as the truth" in docs/theory.md.
"""

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.posterior import centred_covariance, covariance_diagonal, solve
from etmtool.ensemble.spectrum import Spectrum

_LEAST_DIAGONAL = 1e-4  # of Q; a smaller one has cancelled


def member_scores(spectrum: Spectrum, rows: Floats) -> Floats:
    """Return each analysis' mean squared error when each member in turn plays the truth.

    The other members form the ensemble. The error is taken at one observation for each analysis,
    whose scaled perturbations are `rows` (B, k), in units of that observation's error variance.
    """
    # Leaving member t out is a downdate of the centred analysis covariance Q. With c = Qx for a row
    # x, the background's error leaves eₜ = cₜ/Qₜₜ, and the observations' errors enter by c − eₜ
    # Q[:, t].
    left, noise = _by_observations(spectrum, rows) or _by_members(spectrum, rows)
    return ((spectrum.members - 1) * left**2 + noise).mean(axis=1)


def _by_members(spectrum: Spectrum, rows: Floats) -> tuple[Floats, Floats]:
    """Return each eₜ (B, k), and the variance (B, k) that the observations' errors add."""
    covariance = centred_covariance(spectrum)
    solved = covariance @ rows[:, :, None]
    left = solved.mT / np.einsum("bii->bi", covariance)[:, None]
    weights = solved - covariance * left
    return left[:, 0], np.einsum("bit,bit->bt", weights, spectrum.stack.noise_gram() @ weights)


def _by_observations(spectrum: Spectrum, rows: Floats) -> tuple[Floats, Floats] | None:
    """Do as `_by_members` without forming Q; None unless that pays and keeps the digits."""
    stack, k = spectrum.stack, spectrum.members
    if 2 * stack.n_obs.max() >= k or (noise := stack.noise_rows()) is None:
        return None
    diagonal = covariance_diagonal(spectrum)
    if diagonal.min() < _LEAST_DIAGONAL:
        return None
    solved = solve(spectrum, np.hstack([rows[:, None], noise]).mT).mT
    left, carried = solved[:, :1] / diagonal[:, None], solved[:, 1:]
    weights = carried @ rows[:, :, None] - carried * left
    return left[:, 0], np.einsum("bpt,bpt->bt", weights, weights)
