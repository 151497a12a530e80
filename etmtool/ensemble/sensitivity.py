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
    """Multiply forecast errors by the localized covariance of observations and forecast, for EFSO.

    `posterior` (m, k) holds analysis perturbations at the observations, `forecast` (n, k) forecast
    perturbations, and `weights` (n, m) the localization between them. The result (m, c) has a
    column for each of `errors` (n, c), and is not divided by k − 1.
    """
    # Summing over the forecast's rows first avoids forming the (m, n) covariance.
    carried = (errors[:, :, None] * forecast[:, None]).reshape(len(forecast), -1)
    summed = (weights.T @ carried).reshape(len(posterior), errors.shape[1], forecast.shape[1])
    return np.einsum("ick,ik->ic", summed, posterior)


def gain_rows(solved: Floats, mixed: Floats, factor: Floats) -> Floats:
    """Return what EFSO needs in place of analysis perturbations that were relaxed or rescaled.

    `solved` (B, n, k) is the inflated background perturbations times the ensemble-space analysis
    covariance. The result is that times the inverse transpose of `mixed` (B, k, k), the transform
    after RTPP, over the later rescaling `factor` (B, n, 1). See docs/theory.md.
    """
    return np.linalg.solve(mixed, solved.mT).mT / np.where(factor != 0, factor, np.inf)


def impacts(overlap: Floats, innovations: Floats, correlation: Floats | None) -> Floats:
    """Return each observation's EFSO impact: the change that it makes in the forecast error norm.

    `overlap` is its analysis covariance with the forecast, applied to the norm-weighted sum of the
    new and old forecast errors. Both it and `innovations` are divided by the observation error.
    `correlation` is None for independent errors.
    """
    return decorrelated(innovations, correlation) * overlap


def r_sensitivities(overlap: Floats, residuals: Floats, correlation: Floats | None) -> Floats:
    """Return the forecast error's sensitivity to scaling each observation's error variance (EFSR).

    `overlap` is the observation's analysis covariance with the forecast, applied to the
    norm-weighted forecast error. Both it and `residuals`, O − A, are divided by the observation
    error. `correlation` is None for independent errors.
    """
    return -2 * decorrelated(overlap, correlation) * residuals


def error_change(e_new: Floats, e_old: Floats, norm: Floats) -> float:
    """Return the change in weighted squared forecast error, which EFSO impacts should add up to.

    `e_new` and `e_old` are the errors of the forecasts from the analysis and from the background.
    `norm` holds each variable's weight.
    """
    return float(norm @ ((e_new - e_old) * (e_new + e_old)))


def spanned_energy(rows: Floats, tolerance: float) -> tuple[float, float]:
    """Return the squared norms of the part of an error that an ensemble spans, and of all of it.

    The last column of `rows` is the error, and the others are the members' perturbations. Singular
    values under `tolerance` times the largest are rounding, and span nothing.
    """
    error = rows[:, -1]
    if len(rows) == 0:
        return 0.0, 0.0
    centred = rows[:, :-1] @ centred_basis(rows.shape[1] - 1)
    left, values, _ = np.linalg.svd(centred, full_matrices=False)
    inside = (error @ left)[values > tolerance * values[0]]
    return float(inside @ inside), float(error @ error)
