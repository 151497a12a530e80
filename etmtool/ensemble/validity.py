"""What can be measured on any transform matrix: is it a square root, and how diagonal is it."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Array, Floats, release, scratch
from etmtool.ensemble.linalg import frobenius
from etmtool.ensemble.predominance import ratio
from etmtool.ensemble.stack import Block, Stack

VALID_BELOW = 1e-8


def centred_product(transforms: Floats) -> Floats:
    """ΠTTᵀΠ (B, k, k): the analysis covariance in ensemble space that these transforms give."""
    centred = transforms - transforms.mean(axis=1, keepdims=True)
    return centred @ centred.mT


def sqrt_error(transforms: Floats, covariance: Floats) -> Floats:
    """The relative distance of ΠTTᵀΠ from the `covariance` ΠP̃Π, for each analysis."""
    return frobenius(centred_product(transforms) - covariance) / frobenius(covariance)


def _off_diagonal(transforms: Floats) -> Floats:
    return frobenius(transforms * (1 - np.eye(transforms.shape[-1])))


def measured_ratio(transforms: Floats, off_diagonal: Floats | None = None) -> Floats:
    """The size of the diagonal's mean over the root mean square of the other entries."""
    k = transforms.shape[-1]
    off_diagonal = _off_diagonal(transforms) if off_diagonal is None else off_diagonal
    return ratio(np.abs(np.einsum("bii->b", transforms)) / k, off_diagonal / np.sqrt(k * (k - 1)))


def judge(
    transforms: Floats, centred_covariance: Floats, tolerance: float = VALID_BELOW
) -> dict[str, Array]:
    """The figures of T (B, k, k), held against ΠP̃Π."""
    root_error = sqrt_error(transforms, centred_covariance)
    mean_error = transforms.sum(axis=2).std(axis=1)
    return {
        "valid": (root_error < tolerance) & (mean_error < tolerance),
        "sqrt_error": root_error,
        "mean_error": mean_error,
        **_diagonality(transforms, _off_diagonal(transforms)),
    }


def measured_predominance(transforms: Floats) -> dict[str, Array]:
    """Those figures of `predominance` that any T (B, k, k) gives by itself."""
    k, off_diagonal = transforms.shape[-1], _off_diagonal(transforms)
    figures = _diagonality(transforms, off_diagonal)
    scaled_distance = figures["distance_scaled_identity"]
    return figures | {
        "lambda_std": scaled_distance / np.sqrt(k),
        "offdiag_predicted": scaled_distance / k,
        "offdiag_rms": off_diagonal / np.sqrt(k * (k - 1)),
        "dpp_ratio_predicted": ratio(np.abs(figures["lambda_mean"]) * k, scaled_distance),
    }


def _diagonality(transforms: Floats, off_diagonal: Floats) -> dict[str, Array]:
    k, diagonal = transforms.shape[-1], np.einsum("bii->bi", transforms)
    return {
        "lambda_mean": diagonal.mean(axis=1),
        "distance_identity": np.hypot(off_diagonal, np.linalg.norm(diagonal - 1, axis=1)),
        "distance_scaled_identity": np.hypot(off_diagonal, np.sqrt(k) * diagonal.std(axis=1)),
        "dpp_ratio": measured_ratio(transforms, off_diagonal),
    }


def effective_members(stack: Stack, transforms: Sequence[Floats | None]) -> Floats:
    """(transforms, B): the median over the rows a of YT of (Σa²)²/Σa⁴. None stands for I."""
    medians = np.full((len(transforms), len(stack)), np.nan)
    streamed, filled = None, 0  # the counts of an analysis that comes in several blocks
    for block in stack.blocks():
        counts = np.array([_carriers(block, matrices) for matrices in transforms])
        if block.obs.shape[1] == stack.n_obs[block.analyses[0]]:
            medians[:, block.analyses] = _median(counts)
            continue
        streamed = scratch((len(transforms), stack.n_obs[0])) if streamed is None else streamed
        streamed[:, filled : filled + counts.shape[2]] = counts[:, 0]
        filled += counts.shape[2]
        release(streamed)
    for i, row in enumerate(() if streamed is None else streamed):
        medians[i] = _median(row)
        release(row)
    return medians


def _carriers(block: Block, transforms: Floats | None) -> Floats:
    squares = np.square(
        block.plain if transforms is None else block.plain @ transforms[block.analyses]
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.einsum("bpk->bp", squares) ** 2 / np.einsum("bpk,bpk->bp", squares, squares)


def _median(values: Floats) -> Floats:
    """Over the last axis, of the finite values: an observation with no spread has none."""
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values).reshape(-1, values.shape[-1])
    count, rows = np.isfinite(ordered).sum(axis=1), np.arange(len(ordered))
    middle = ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]
    return middle.reshape(values.shape[:-1]) / 2
