"""The analysis covariance in ensemble space, P̃ = (I + G)⁻¹ (Hunt et al. 2007), and its uses."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import RowBlock


def solve(spectrum: Spectrum, columns: Floats, analyses: Ints | None = None) -> Floats:
    """Multiply zero-mean `columns` (b, k, n) by the analysis covariance in ensemble space.

    That is (I + ZᵀZ)⁻¹, for scaled perturbations Z. `analyses` gives the index in the batch of each
    of the b sets of columns. None means one set for every analysis.
    """
    stack, chosen = spectrum.stack, np.s_[:] if analyses is None else analyses
    analyses = np.arange(len(stack))[chosen]
    redone = np.isin(analyses, list(spectrum.by_svd))
    outer = stack.outer
    products = (stack.gram if outer is None else outer)[chosen]
    products = np.where(redone[:, None, None], 0, products) if redone.any() else products
    solved: Floats
    if outer is not None and (whole := stack.whole):
        z = whole.z[chosen]  # by Woodbury's identity, P̃ = I − Zᵀ(I + ZZᵀ)⁻¹Z
        solved = columns - z.mT @ stack.algebra.solve(products, z @ columns)
    else:
        solved = stack.algebra.solve(products, columns)
    for i in np.flatnonzero(redone):
        solved[i] = spectrum.by_svd[int(analyses[i])].solve(columns[i])
    return solved


def mean_weights(spectrum: Spectrum) -> Floats:
    """Return each analysis' ETKF weights (B, k) for updating the ensemble mean.

    The mean's increment is the inflated background perturbations times these weights.
    """
    stack = spectrum.stack
    weights: Floats
    if not spectrum.by_svd and (outer := stack.outer) is not None and (whole := stack.whole):
        # P̃Zᵀ = Zᵀ(I + ZZᵀ)⁻¹, and with few observations the second system is the smaller.
        weights = (stack.algebra.solve(outer, whole.innovations[:, :, None]).mT @ whole.z)[:, 0]
    else:
        weights = solve(spectrum, stack.projected_innovations[:, :, None])[:, :, 0]
    for analysis, exact in spectrum.by_svd.items():
        weights[analysis] = exact.gain()
    return weights / np.sqrt(spectrum.members - 1)


def mean_increments(rows: Floats, weights: Floats) -> Floats:
    """Return the analysis increments (B, n) at observations, in units of their errors.

    `rows` (B, n, k) are their untapered scaled perturbations, and `weights` the `mean_weights`.
    """
    return (rows @ (weights * np.sqrt(rows.shape[2] - 1))[:, :, None])[:, :, 0]


def centred_covariance(spectrum: Spectrum) -> Floats:
    """Return the ensemble-space analysis covariance (B, k, k), with the mean's direction removed.

    It is found by a direct inverse, and so can check results that come from eigenvectors.
    """
    k = spectrum.members
    # Lifting the constant mode to the size of the others keeps it from swamping them.
    precision = spectrum.stack.gram + (spectrum.trace / k**2)[:, None, None]
    precision[list(spectrum.by_svd)] = 0
    precision += np.eye(k)
    covariance = np.linalg.inv(precision)
    covariance -= np.einsum("bij->bj", covariance)[:, None] / k
    for analysis, exact in spectrum.by_svd.items():
        covariance[analysis] = exact.solve(np.eye(k))
    return covariance


def covariance_diagonal(spectrum: Spectrum) -> Floats:
    """Return the diagonal (B, k) of `centred_covariance`, with fewer observations than members."""
    stack = spectrum.stack
    whole, outer = stack.whole, stack.outer
    assert whole
    assert outer is not None
    outer = outer.copy()
    outer[list(spectrum.by_svd)] = 0
    drawn = np.einsum("bpk,bpk->bk", whole.z, stack.algebra.solve(outer, whole.z))
    for analysis, exact in spectrum.by_svd.items():
        drawn[analysis] = exact.vectors**2 @ (exact.values**2 / (1 + exact.values**2))
    return 1 - 1 / spectrum.members - drawn


def shares(spectrum: Spectrum) -> Iterator[tuple[RowBlock, Floats]]:
    """Yield the observations in parts, with each one's share (b, p) of its analysis' DFS."""
    for block in spectrum.stack.blocks():
        yield block, shares_in(spectrum, block)


def shares_in(spectrum: Spectrum, block: RowBlock) -> Floats:
    return np.einsum("bpk,bkp->bp", block.dual, solve(spectrum, block.plain.mT, block.analyses))


def share_of(spectrum: Spectrum, obs: Ints) -> Floats:
    """Return the share (B,) of observation `obs[b]` in the DFS of each analysis b."""
    plain, dual = spectrum.stack.rows_of(obs)
    return np.einsum("bk,bk->b", dual, solve(spectrum, plain[:, :, None])[:, :, 0])
