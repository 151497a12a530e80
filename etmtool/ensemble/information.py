"""Degrees of freedom for signal, their bounds and their relatives, for each analysis."""

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.ensemble.linalg import row_sums
from etmtool.ensemble.spectrum import Spectrum

NEGLIGIBLE_GAMMA = 0.01


def information(spectrum: Spectrum, directions: int | None = None) -> dict[str, Array]:
    """Return, by name, each analysis' DFS (Hotta and Ota 2020) and other measures of information.

    They include bounds on the DFS, the spread reduction factor and the entropy reduction
    (see docs/theory.md). `directions` is the number of dimensions that the ensemble can span:
    members − 1 if None, and that times the number of localization modes in a modulated ensemble.
    """
    directions = directions or spectrum.members - 1
    gamma = spectrum.leading
    signal = gamma / (1 + gamma)
    bounded = _with_bounds(spectrum, signal, directions)
    dfs = bounded["dfs"]
    gamma_last: Floats = np.zeros(len(gamma))
    if directions <= gamma.shape[1]:
        gamma_last = spectrum.nth_gamma(np.full(len(gamma), directions))
    # t/dfs − 1, summed without the subtraction.
    excess = _quotient(row_sums(gamma, signal), dfs)
    return bounded | {
        "dfs_cap": np.minimum(spectrum.stack.n_obs, directions),
        "saturation": dfs / directions,
        "gamma_last": gamma_last,
        "directions_lacking": _lacking(spectrum, directions),
        "srf": excess / (1 + np.sqrt(1 + excess)),
        "entropy": row_sums(np.log1p(gamma)) / 2,
    }


def dfs_with_bounds(spectrum: Spectrum) -> dict[str, Array]:
    """Return only `dfs`, `dfs_lower` and `dfs_upper` of `information`."""
    gamma = spectrum.leading
    return _with_bounds(spectrum, gamma / (1 + gamma), spectrum.members - 1)


def _with_bounds(spectrum: Spectrum, signal: Floats, directions: int) -> dict[str, Array]:
    gamma, trace = spectrum.leading, spectrum.trace
    cap = np.minimum(spectrum.stack.n_obs, directions)
    return {
        "dfs": row_sums(signal),
        "dfs_lower": trace / (1 + _quotient(row_sums(gamma, gamma), trace)),
        "dfs_upper": _quotient(cap * trace, cap + trace),
    }


def _lacking(spectrum: Spectrum, directions: int) -> Array:
    """Count the dimensions that each analysis' ensemble loses to linearly dependent members.

    `directions` is how many it would span otherwise. The count is 0 unless the localization weights
    sum to over twice that, and each eigenvalue is either clearly positive or all but zero. It is 0
    for modulated members, which are dependent wherever the observations lie on few levels.
    """
    gamma, are_many = spectrum.leading, spectrum.stack.weight_sum > 2 * directions
    if directions < spectrum.members - 1 or not are_many.any():
        return np.zeros(len(gamma), np.intp)
    observed = np.count_nonzero(gamma >= NEGLIGIBLE_GAMMA, axis=1)
    ends_abruptly = observed == np.count_nonzero(gamma > 1e-4 * NEGLIGIBLE_GAMMA, axis=1)
    is_telling = ends_abruptly & (observed > 0) & are_many
    return is_telling * np.maximum(directions - observed, 0)


def _quotient(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving the limit 0 for an analysis that learns nothing, where both are zero."""
    return numerator / np.where(denominator > 0, denominator, 1)
