"""What can be measured on any transform matrix: is it a square root, and how diagonal is it.

"Variants" in docs/theory.md defines the figures.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from etmtool.arrays import Array, Floats, Ints, release, scratch
from etmtool.bundles import bundle
from etmtool.ensemble.linalg import frobenius, row_sums
from etmtool.ensemble.low_rank import LowRank, Transforms
from etmtool.ensemble.posterior import centred_covariance
from etmtool.ensemble.predominance import ratio
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack

VALID_BELOW = 1e-8
# Without T, the covariance comes from a formula that cancels, which shows from here on.
_LOW_RANK_UP_TO_GAMMA = 1e4


def centred_product(transforms: Floats) -> Floats:
    """Return the ensemble-space analysis covariance (B, k, k) that each transform T gives.

    This is TTᵀ, once each column of T has its mean taken off.
    """
    centred = transforms - transforms.mean(axis=1, keepdims=True)
    return centred @ centred.mT


def sqrt_error(transforms: Floats, covariance: Floats) -> Floats:
    """Return how far each transform T is from a square root of the analysis `covariance`.

    This is the relative distance of TTᵀ from it, both with the mean's direction removed.
    """
    return frobenius(centred_product(transforms) - covariance) / frobenius(covariance)


def _off_diagonal(transforms: Floats) -> Floats:
    """Return the Frobenius norm (B,) of the off-diagonal entries of each transform (B, k, k)."""
    # In memory those entries are k − 1 runs of k.
    count, k = transforms.shape[:2]
    runs = transforms.reshape(count, k * k)[:, 1:].reshape(count, k - 1, k + 1)
    return frobenius(runs[:, :, :k])


def measured_ratio(transforms: Floats) -> Floats:
    """Return how diagonal each transform is: |its mean diagonal entry| over the RMS of the rest."""
    return _ratio(np.einsum("bii->bi", transforms), _off_diagonal(transforms))


def _ratio(diagonal: Floats, off_diagonal: Floats) -> Floats:
    k = diagonal.shape[1]
    return ratio(np.abs(row_sums(diagonal)) / k, off_diagonal / np.sqrt(k * (k - 1)))


@bundle
class Measures:
    """Summaries of B transforms that show if each is a valid square root, and how diagonal."""

    diagonal: Floats  # (B, k)
    off_diagonal: Floats  # (B,) the norm of the other entries
    row_sums: Floats  # (B, k), up to a constant
    sqrt_error: Floats  # (B,)

    def judged(self, tolerance: float) -> dict[str, Array]:
        mean_error = _about_mean(self.row_sums)[1] / np.sqrt(self.row_sums.shape[1])
        return {
            "valid": (self.sqrt_error < tolerance) & (mean_error < tolerance),
            "sqrt_error": self.sqrt_error,
            "mean_error": mean_error,
            **_diagonality(self.diagonal, self.off_diagonal),
        }


@bundle
class Measured:
    """What `measure` finds for each way of building the ensemble transform.

    It holds summaries of the transforms' validity and diagonality, the median number of members
    that carry the spread at an observation, and the state's perturbations times the transforms.
    """

    measures: list[Measures]
    # (1 + variants, B): of the background, then after each variant; NaN where it is not counted
    effective_members: Floats
    products: list[Floats]  # (B, r, k): the state's rows times T


def measure(
    spectrum: Spectrum, variants: Sequence[Transforms], state: Floats, counted: Ints | None = None
) -> Measured:
    """Measure how valid and how diagonal each variant's transforms are.

    Each is also applied to the `state` perturbations (B, r, k). `effective_members` is costly, and
    is found only for the analyses `counted` (default: all).
    """
    stack, covariance, found = spectrum.stack, cache(partial(centred_covariance, spectrum)), []
    for transforms in variants:
        if isinstance(transforms, LowRank):
            found.append(Measures(*transforms.entries(), transforms.sqrt_error(spectrum)))
            continue
        errors = None if spectrum.by_svd else stack.algebra.root_errors(transforms, stack.gram)
        errors = sqrt_error(transforms, covariance()) if errors is None else errors
        diagonal, sums = np.einsum("bii->bi", transforms), np.einsum("bij->bi", transforms)
        found.append(Measures(diagonal, _off_diagonal(transforms), sums, errors))
    members = effective_members(stack, variants, counted)
    return Measured(found, members, [state @ each for each in variants])


def measure_low_rank(
    spectrum: Spectrum, weights: Floats, state: Floats, counted: Ints
) -> Measured | None:
    """Measure T = I − F diag(`weights`) Fᵀ without forming it, where F is `spectrum.modes`.

    `state` and `counted` are as in `measure`. Returns None unless there are fewer observations than
    members, the eigenvalues are moderate, and a compiled kernel can do it.
    """
    # As F = ZᵀU, this is I − SSᵀ for an S with only p < k columns (see docs/theory.md).
    left, gamma, whole = spectrum.left, spectrum.leading, spectrum.stack.whole
    if left is None or whole is None or gamma[:, 0].max(initial=0) > _LOW_RANK_UP_TO_GAMMA:
        return None
    mixing = left * np.sqrt(weights[:, None, : left.shape[2]])
    stack, outer = spectrum.stack, spectrum.stack.outer
    assert outer is not None
    if (found := stack.algebra.measure_low_rank(whole.z, outer, mixing, state, counted)) is None:
        return None
    *measures, counts, products = found
    members = np.full((2, len(stack)), np.nan)
    members[:, counted] = _median(counts)
    return Measured([Measures(*measures)], members, [products])


def measured_predominance(transforms: Floats) -> dict[str, Array]:
    """Measure how far the diagonal of any `transforms` (B, k, k) outweighs their other entries.

    Returns arrays (B,) under the names that `predominance` uses, such as the distance from I and
    the ratio of the mean diagonal entry to the root mean square of the rest.
    """
    k, off_diagonal = transforms.shape[-1], _off_diagonal(transforms)
    figures = _diagonality(np.einsum("bii->bi", transforms), off_diagonal)
    scaled_distance = figures["distance_scaled_identity"]
    return figures | {
        "lambda_std": scaled_distance / np.sqrt(k),
        "offdiag_predicted": scaled_distance / k,
        "offdiag_rms": off_diagonal / np.sqrt(k * (k - 1)),
        "dpp_ratio_predicted": ratio(np.abs(figures["lambda_mean"]) * k, scaled_distance),
    }


def _diagonality(diagonal: Floats, off_diagonal: Floats) -> dict[str, Array]:
    """Return how near T is to diagonal, from its diagonal (B, k) and the norm (B,) of the rest."""
    mean, scatter = _about_mean(diagonal)
    squares = off_diagonal**2 + scatter**2
    return {
        "lambda_mean": mean,
        "distance_identity": np.sqrt(squares + diagonal.shape[1] * (mean - 1) ** 2),
        "distance_scaled_identity": np.sqrt(squares),
        "dpp_ratio": _ratio(diagonal, off_diagonal),
    }


def _about_mean(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean of each row of `values` (B, k), and the norm of what is left without it."""
    mean = row_sums(values) / values.shape[1]
    rest = values - mean[:, None]
    return mean, np.sqrt(row_sums(rest, rest))


def effective_members(
    stack: Stack, transforms: Sequence[Transforms], counted: Ints | None = None
) -> Floats:
    """Return how many members carry the spread in each analysis, as a median over its observations.

    For one observation's perturbations a, the count is (Σa²)²/Σa⁴. The result is (1 +
    len(transforms), B): for the background, and then after each of the transforms. It is
    NaN outside the analyses `counted` (default: all).
    """
    medians = np.full((1 + len(transforms), len(stack)), np.nan)
    chosen = np.arange(len(stack)) if counted is None else counted
    if len(chosen) == 0:
        return medians
    only = transforms[0] if len(transforms) == 1 else None
    if isinstance(only, np.ndarray) and (counts := stack.carriers(only, chosen)) is not None:
        medians[:, chosen] = _median(counts)
        return medians
    # One analysis may come in several blocks, and then so do its repeats.
    streamed, filled = None, np.zeros(len(stack), np.intp)
    for block in stack.blocks(None if len(chosen) == len(stack) else chosen):
        after = (block.plain @ matrices[block.analyses] for matrices in transforms)
        counts = np.array([_carriers(block.plain), *map(_carriers, after)])
        if block.obs.shape[1] == stack.n_obs[block.analyses[0]]:
            medians[:, block.analyses] = _median(counts)
            continue
        if streamed is None:
            streamed = scratch((*medians.shape, stack.n_obs[0]))
        first = filled[block.analyses[0]]
        streamed[:, block.analyses, first : first + counts.shape[2]] = counts
        filled[block.analyses] += counts.shape[2]
        release(streamed)
    for i, rows in enumerate(() if streamed is None else streamed):
        medians[i, chosen] = _median(rows)[chosen]
        release(rows)
    return medians


def _carriers(rows: Floats) -> Floats:
    """Count the members that carry the spread of each row a of perturbations, as (Σa²)²/Σa⁴."""
    squares = np.square(rows)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.einsum("bpk->bp", squares) ** 2 / np.einsum("bpk,bpk->bp", squares, squares)


def _median(values: Floats) -> Floats:
    """Return the median of the finite `values` along the last axis, or NaN if there are none.

    `values` is sorted in place.
    """
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = values.reshape(-1, values.shape[-1])
    ordered.sort()
    count, rows = np.count_nonzero(np.isfinite(ordered), axis=1), np.arange(len(ordered))
    middle = ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]
    return np.where(count > 0, middle / 2, np.nan).reshape(values.shape[:-1])
