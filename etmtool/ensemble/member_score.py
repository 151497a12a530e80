"""The error of an analysis when each member in turn plays the truth, and the others analyse it.

The formula is etmtool's own: see "Members as the truth" in docs/theory.md.
"""

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.posterior import centred_covariance
from etmtool.ensemble.spectrum import Spectrum


def member_scores(spectrum: Spectrum, rows: Floats) -> Floats:
    """Return each analysis' mean squared error when each member in turn plays the truth.

    The other members form the ensemble. The error is taken at one observation for each analysis,
    whose scaled perturbations are `rows` (B, k), in units of that observation's error variance.
    """
    # Leaving member t out is a downdate of the centred analysis covariance Q. With c = Qx for a row
    # x, the background's error leaves eₜ = cₜ/Qₜₜ, and the observations' errors enter by c − eₜ
    # Q[:, t].
    covariance = centred_covariance(spectrum)
    solved = covariance @ rows[:, :, None]
    left = solved.mT / np.einsum("bii->bi", covariance)[:, None]
    weights = solved - covariance * left
    noise = np.einsum("bit,bit->bt", weights, spectrum.stack.noise_gram() @ weights)
    return ((spectrum.members - 1) * left[:, 0] ** 2 + noise).mean(axis=1)
