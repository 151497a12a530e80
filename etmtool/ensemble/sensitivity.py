"""Forecast sensitivity to observations, and how much of a forecast error an ensemble spans.

EFSO is the ensemble forecast sensitivity to observations (Kalnay et al. 2012), and EFSR the
sensitivity to R (Hotta 2014). docs/theory.md defines the symbols.
"""

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.linalg import decorrelated
from etmtool.ensemble.svd import centred_basis

HEAT_CAPACITY = 1005.7  # c_p, J/kg/K
GAS_CONSTANT = 287.05  # R_d, J/kg/K
LATENT_HEAT = 2.5e6  # L, J/kg
REFERENCE_TEMPERATURE = 280.0  # K
REFERENCE_PRESSURE = 1e5  # Pa

_KINETIC = {"u": 0.5, "v": 0.5}
_DRY = _KINETIC | {
    "t": 0.5 * HEAT_CAPACITY / REFERENCE_TEMPERATURE,
    "ps": 0.5 * GAS_CONSTANT * REFERENCE_TEMPERATURE / REFERENCE_PRESSURE**2,
}
# The energy, in J/kg, of a unit error in each variable.
ENERGY_NORMS = {
    "kinetic": _KINETIC,
    "dry": _DRY,
    "moist": _DRY | {"q": 0.5 * LATENT_HEAT**2 / (HEAT_CAPACITY * REFERENCE_TEMPERATURE)},
}


def forecast_overlap(
    posterior: Floats, forecast: Floats, errors: Floats, weights: Floats
) -> Floats:
    """Return Σⱼ wᵢⱼ (YᵃX_fᵀ)ᵢⱼ eⱼ (m, c), for each column e of `errors` (n, c).

    `posterior` is Yᵃ (m, k), `forecast` is X_f (n, k), and `weights` is the taper wᵀ (n, m). The
    sum over j comes first, so YᵃX_fᵀ is never formed.
    """
    carried = (errors[:, :, None] * forecast[:, None]).reshape(len(forecast), -1)
    summed = (weights.T @ carried).reshape(len(posterior), errors.shape[1], forecast.shape[1])
    return np.einsum("ick,ik->ic", summed, posterior)


def gain_rows(solved: Floats, mixed: Floats, factor: Floats) -> Floats:
    """Return what replaces the analysis perturbations in EFSO, if they are not a true square root.

    Let the forecast start from c √ρ X A, where A is the transform after RTPP, `mixed` (B, k, k),
    and c the rescaling `factor` (B, n, 1). The result is √ρ Y P̃ A⁻ᵀ / c (see docs/theory.md),
    where `solved` (B, n, k) is √ρ Y times the ensemble-space analysis covariance P̃.
    """
    return np.linalg.solve(mixed, solved.mT).mT / np.where(factor != 0, factor, np.inf)


def impacts(overlap: Floats, innovations: Floats, correlation: Floats | None) -> Floats:
    """Return each observation's EFSO impact, from its innovation d/σ.

    `overlap` is the `forecast_overlap` of Yᵃ/(σ(k − 1)) with N(e_new + e_old).
    """
    return decorrelated(innovations, correlation) * overlap


def r_sensitivities(overlap: Floats, residuals: Floats, correlation: Floats | None) -> Floats:
    """Return each observation's EFSR, from its residual (y − ȳᵃ)/σ.

    `overlap` is the `forecast_overlap` of Yᵃ/(σ(k − 1)) with N e_new.
    """
    return -2 * decorrelated(overlap, correlation) * residuals


def error_change(e_new: Floats, e_old: Floats, norm: Floats) -> float:
    """Return e_newᵀN e_new − e_oldᵀN e_old, which the impacts estimate. `norm` is N's diagonal."""
    return float(norm @ ((e_new - e_old) * (e_new + e_old)))


def spanned_energy(rows: Floats, tolerance: float) -> tuple[float, float]:
    """Return ‖the projection of e on the span of X‖² and ‖e‖², for rows [X e] with X centred.

    Directions weaker than `tolerance` times the strongest are rounding, and span nothing.
    """
    error = rows[:, -1]
    if len(rows) == 0:
        return 0.0, 0.0
    centred = rows[:, :-1] @ centred_basis(rows.shape[1] - 1)
    left, values, _ = np.linalg.svd(centred, full_matrices=False)
    inside = (error @ left)[values > tolerance * values[0]]
    return float(inside @ inside), float(error @ error)
