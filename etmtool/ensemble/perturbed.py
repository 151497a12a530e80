"""Judge a stochastic filter, whose draws of the observations' errors are unknown.

Member t of its analysis is (I − HK) Yₜ + HK (d + εₜ) (Burgers et al. 1998). What a stored row has
beyond the first term is taken for the noise HK εₜ, as far as its size and direction allow.
"""

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Ints, effective_rank

_STANDARD_ERRORS = 3.0  # by which the unexplained part may exceed its expectation


def part_along(rows: Floats, others: Floats) -> Floats:
    """Project each of the `rows` (B, n, k) on its counterpart in `others`."""
    squares = (others**2).sum(axis=2, keepdims=True)
    return others * (rows * others).sum(axis=2, keepdims=True) / np.where(squares > 0, squares, 1)


def fitting_noise(stored: Floats, expected: Floats, spread: Floats) -> Floats:
    """Estimate the noise (B, n, k) that perturbed observations added to the `stored` perturbations.

    `expected` holds the analysis perturbations without noise, and `spread` (B, n, 1) the noise's
    standard deviation. The estimate is the part of `stored` orthogonal to `expected`, rescaled to
    that spread. Being orthogonal, it cannot pass for more inflation.
    """
    left = stored - part_along(stored, expected)
    sizes = norm(left, axis=2, keepdims=True)
    return left * spread * np.sqrt(stored.shape[2] - 2) / np.where(sizes > 0, sizes, 1)


def left_by_chance(left: Floats, variances: Floats, noise: Floats, groups: Ints) -> Floats:
    """Return how much of a residual's norm a stochastic filter's random draws explain, by group.

    `left` (B, n, k) is the residual, `variances` (B, n, 1) each row's expected squared norm, and
    `groups` (B,) each analysis' group. The correlations of the fitted `noise` (B, n, k) give the
    degrees of freedom for a chi-square bound (Wilson and Hilferty 1931).
    """
    explained = np.zeros(groups.max() + 1)
    for group in range(len(explained)):
        is_its = groups == group
        rows = noise[is_its].reshape(-1, noise.shape[2])
        independent = max(1.0, effective_rank(rows))
        skew = 2 / (9 * independent)
        factor = (1 - skew + _STANDARD_ERRORS * np.sqrt(skew)) ** 3
        explained[group] = min(np.sqrt(factor * variances[is_its].sum()), norm(left[is_its]))
    return explained


def is_unshared(noise: Floats, covariance: Floats) -> bool:
    """Return True if rows of noise (B, k) clearly lack the correlations of `covariance` (B, B).

    In a stochastic filter, neighbouring rows take in the same perturbed observations. Noise that
    was added afterwards need not be shared.
    """
    beside = ~np.eye(len(noise), dtype=bool)
    found, expected = (_correlation(each)[beside] for each in (noise @ noise.T, covariance))
    if not (squares := expected @ expected):
        return False
    slope, stderr = found @ expected / squares, np.sqrt(2 / (noise.shape[1] * squares))
    return bool(slope < min(0.5, 1 - _STANDARD_ERRORS * stderr))


def _correlation(covariance: Floats) -> Floats:
    spreads = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    return covariance / np.outer(spreads, spreads)
