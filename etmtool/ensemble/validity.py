"""What can be measured on any transform matrix: is it a square root, and how diagonal is it."""

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.ensemble.predominance import ratio

VALID_BELOW = 1e-8


def judge(transforms: Floats, centred_covariance: Floats) -> dict[str, Array]:
    """The figures of T (B, k, k), held against ΠP̃Π."""
    k = transforms.shape[-1]
    centred = transforms - transforms.mean(axis=1, keepdims=True)
    sqrt_error = _norm(centred @ centred.mT - centred_covariance) / _norm(centred_covariance)
    mean_error = np.linalg.norm(centred.sum(axis=2), axis=1) / np.sqrt(k)
    diagonal = np.einsum("bii->bi", transforms)
    off_diagonal = _norm(transforms * (1 - np.eye(k)))
    mean = diagonal.mean(axis=1)
    return {
        "valid": (sqrt_error < VALID_BELOW) & (mean_error < VALID_BELOW),
        "sqrt_error": sqrt_error,
        "mean_error": mean_error,
        "lambda_mean": mean,
        "distance_identity": np.hypot(off_diagonal, np.linalg.norm(diagonal - 1, axis=1)),
        "distance_scaled_identity": np.hypot(off_diagonal, np.sqrt(k) * diagonal.std(axis=1)),
        "dpp_ratio": ratio(np.abs(mean), off_diagonal / np.sqrt(k * (k - 1))),
    }


def _norm(matrices: Floats) -> Floats:
    return np.sqrt(np.einsum("bij,bij->b", matrices, matrices))
