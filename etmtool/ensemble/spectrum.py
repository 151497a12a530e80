"""The eigenvalues γ of G for a stack of analyses, and what follows from them directly."""

from copy import copy
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.caching import cached
from etmtool.ensemble.linalg import row_sums
from etmtool.ensemble.stack import ScaledStack, Stack
from etmtool.ensemble.svd import Singular, singular

# Forming G costs eps·γ₁ in every eigenvalue, so beyond this an analysis is redone by SVD.
SVD_FROM_GAMMA = 1e6
ACCURATE_TO_GAMMA = 1e16
RANK_TOLERANCE = 1e-12


def shrinkage(gamma: Floats) -> Floats:
    """Return (1 − 1/√(1 + γ))/γ for each eigenvalue γ in `gamma`, accurately even for small γ.

    This is the weight of each eigenvector in the gain form of the ETKF's symmetric transform.
    """
    return 1 / (1 + gamma + np.sqrt(1 + gamma))


class Spectrum:
    """The eigendecomposition of ZᵀZ in each analysis of a batch, for scaled perturbations Z.

    Eigenvectors double the cost, so they are found only with `vectors=True`. `root=True` asks for
    just enough to build the symmetric ETKF transform: either the eigenvectors, or `deficit`, which
    is I less that transform.
    """

    def __init__(self, stack: Stack, *, vectors: bool = False, root: bool = False) -> None:
        self.stack = stack
        self.members = stack.members
        self.left: Floats | None = None  # U (B, p, p) of ZZᵀ = UΓUᵀ, if that was decomposed
        self.deficit: Floats | None = None
        self._modes: Floats | None = None
        if (outer := stack.outer) is None:
            values, self._modes, self.deficit = _decompose_gram(stack, vectors, root)
        else:
            values, self.left = stack.algebra.decompose(outer, vectors or root)
        self.leading: Floats = np.zeros((len(stack), max(values.shape[1], 1)))  # descending
        self.leading[:, : values.shape[1]] = np.maximum(values, 0)
        self.by_svd: dict[int, Singular] = {}
        for analysis in np.flatnonzero(self.leading[:, 0] > SVD_FROM_GAMMA).tolist():
            self._redo_by_svd(analysis)

    def _redo_by_svd(self, analysis: int) -> None:
        exact = self.by_svd[analysis] = singular(self.stack, analysis, self.leading.shape[1])
        gamma, modes = exact.values**2, exact.vectors * exact.values
        self.leading[analysis] = gamma[: self.leading.shape[1]]
        if self._modes is not None or self.left is not None:
            self.modes[analysis] = modes[:, : self.modes.shape[2]]
        if self.deficit is not None:
            self.deficit[analysis] = modes * shrinkage(gamma) @ modes.T

    @property
    def gamma(self) -> Floats:
        """All k eigenvalues (B, k), descending: `leading`, padded with zeros."""
        gamma = np.zeros((len(self.leading), self.members))
        gamma[:, : self.leading.shape[1]] = self.leading
        return gamma

    def inflated(self, factor: Floats | float) -> "Spectrum":
        """Return the spectrum under a further inflation, a number or (B,), without decomposing."""
        factors, other = np.broadcast_to(factor, len(self.stack)), copy(self)
        root = np.sqrt(factors)
        other.stack, other.deficit = ScaledStack(self.stack, root), None
        other.leading = factors[:, None] * self.leading
        other._modes = None if self._modes is None else root[:, None, None] * self._modes
        other.by_svd = {i: replace(s, values=root[i] * s.values) for i, s in self.by_svd.items()}
        return other

    @property
    def modes(self) -> Floats:
        """The r leading eigenvectors (B, k, r), each times the square root of its eigenvalue.

        They belong to ZᵀZ, for scaled perturbations Z. Unlike unit eigenvectors, they follow from
        ZZᵀ without dividing by an eigenvalue that may be zero.
        """
        if self._modes is None and self.left is not None and self.stack.whole:
            self._modes = self.stack.whole.z.mT @ self.left
        assert self._modes is not None, "ask for vectors=True"
        return self._modes

    @cached
    def rank(self) -> Ints:
        tolerance = np.full(len(self.stack), RANK_TOLERANCE)
        tolerance[list(self.by_svd)] = RANK_TOLERANCE**2
        least = tolerance * self.leading[:, 0]
        if (self.leading[:, -1] > least).all():  # as is usual with few observations
            return np.full(len(least), self.leading.shape[1])
        return (self.leading > least[:, None]).sum(axis=1)

    @property
    def trace(self) -> Floats:
        return row_sums(self.leading)

    def nth_gamma(self, n: Ints) -> Floats:
        """Return each analysis' n-th eigenvalue, counted from 1, or 0 for n outside 1 … rank."""
        value = self.leading[np.arange(len(n)), np.clip(n, 1, self.leading.shape[1]) - 1]
        return np.where((n >= 1) & (n <= self.rank), value, 0.0)


def _decompose_gram(
    stack: Stack, vectors: bool, root: bool
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the Gram matrices' eigenvalues, eigenvectors, and I less the symmetric transform.

    Each eigenvector is scaled by the root of its eigenvalue. `vectors` asks for the second result,
    and `root` for whichever of the last two is cheaper. A result that is not computed is None.
    """
    right = deficit = None
    if found := root and not vectors and stack.algebra.deficits(stack.gram):
        values, deficit = found
    else:
        values, right = stack.algebra.decompose(stack.gram, vectors or root)
    # The constant vector is a null vector, and so is every mode beyond the p-th.
    possible = np.arange(stack.members - 1) < stack.n_obs[:, None]
    values = np.maximum(values[:, :-1], 0) * possible
    return values, None if right is None else right[:, :, :-1] * np.sqrt(values)[:, None], deficit
