"""The DFS that an ensemble of another size would draw, from the spectrum of this one.

With df(μ) = Σ γ/(γ + μ) over D directions, n members draw df(μ), where
μ (1 − df/(n − 1)) = 1 − df/D. Divided by μ, that is Σ (1/D + γ/(n − 1))/(γ + μ) = 1.
See "Other ensemble sizes" in docs/theory.md.
"""

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle

ENOUGH = 0.9  # the share of an unlimited ensemble's DFS that `members_needed` reaches
# Under this share of the directions, it is the field that is smooth, not the members that repeat.
_FEWEST_INDEPENDENT = 0.25
_NEARLY_ZERO = 1e-100
_MOST_STEPS = 100
_LAST_STEP = 1e-7  # relative to μ; Newton's method leaves an error of about its square


@bundle
class SampleSpectrum:
    """The eigenvalues of B analyses, for predicting their DFS at other ensemble sizes.

    `gamma` has a column for each analysis: the descending eigenvalues of ZᵀZ, for scaled
    perturbations Z. Its last row stands for all the zero eigenvalues.
    """

    gamma: Floats
    weights: Floats  # the share of the D directions that each eigenvalue stands for
    directions: Ints

    @classmethod
    def of(cls, gamma: Floats, lacking: Array) -> "SampleSpectrum":
        """Build the spectrum from each analysis' eigenvalues `gamma` (B, k) in ensemble space.

        `lacking` (B,) counts the dimensions lost to linearly dependent members.
        """
        directions = spanned(gamma.shape[1], lacking)
        count = np.minimum(np.count_nonzero(gamma, axis=1), directions)
        is_positive = np.arange(count.max(initial=0) + 1)[:, None] < count
        weights = is_positive / directions
        weights[-1] = 1 - count / directions
        values = np.where(is_positive, gamma.T[: len(weights)], 0.0)
        return cls(values, weights, directions)

    def dfs_of(self, members: float) -> Floats:
        """Predict each analysis' DFS with this many independent `members`, which may be inf.

        The result is NaN if the observations constrain every dimension of the present ensemble so
        well that it cannot tell what the larger one would gain.
        """
        return self._df(self._ridge(members))

    def against_unlimited(self, dfs: Floats) -> dict[str, Floats]:
        """Compare each analysis' actual `dfs` with that predicted for an infinite ensemble.

        Returns, by name, that prediction, the fraction of it that is missed, and the members needed
        to reach 90% of it. All are NaN if the observations fill every dimension of the ensemble,
        which then cannot tell how much lies outside it.
        """
        ridge = self._ridge(np.inf)
        unlimited = self._df(ridge)
        ridge = _root(
            self.gamma / (ENOUGH * np.where(unlimited == 0, 1, unlimited)), self.gamma, ridge
        )
        reach = np.einsum("rb,rb->b", self.weights, 1 / (self.gamma + ridge))
        return shortfall(dfs, unlimited, reach)

    def _ridge(self, members: float) -> Floats:
        """Return each analysis' μ for which Σ γ/(γ + μ) predicts the DFS with so many `members`.

        The sum is over the eigenvalues γ. The result is NaN where no such μ exists.
        """
        # Partial sums, weakest direction first, give a start below the root.
        weights = self.weights + self.gamma / (members - 1)
        start, total = np.full(weights.shape[1], -np.inf), np.zeros(weights.shape[1])
        for weight, gamma in zip(weights[::-1], self.gamma[::-1], strict=True):
            total += weight  # several times as fast as cumsum along this axis
            np.maximum(start, total - gamma, out=start)
        at_zero = np.einsum("rb,rb->b", weights, 1 / (self.gamma + _NEARLY_ZERO))
        has_root = (at_zero > 1 + 1e-12) | (members - 1 <= self.directions)
        start = np.where(has_root, np.maximum(start, _NEARLY_ZERO), np.nan)
        return _root(weights, self.gamma, start)

    def _df(self, ridge: Floats) -> Floats:
        return np.einsum("rb,rb->b", self.gamma, 1 / (self.gamma + ridge))


def spanned(members: int, lacking: Array) -> Ints:
    """Return how many directions the members span: one fewer than they are, less those `lacking`.

    None is taken to be lacking where that would leave under a quarter.
    """
    most = members - 1
    return np.where(most - lacking >= _FEWEST_INDEPENDENT * most, most - lacking, most)


def shortfall(dfs: Floats, unlimited: Floats, reach: Floats) -> dict[str, Floats]:
    """Return the figures of `against_unlimited`, given the DFS of an `unlimited` ensemble.

    `reach` is the mean of 1/(γ + μ) over the directions, at the μ that draws `ENOUGH` of that DFS.
    """
    is_idle = unlimited == 0
    return {
        "dfs_unlimited": unlimited,
        "dfs_shortfall": np.maximum(unlimited - dfs, 0) / np.where(is_idle, 1, unlimited),
        "members_needed": 1 + ENOUGH * unlimited / np.where(is_idle, 1, 1 - reach),
    }


def _root(weights: Floats, gamma: Floats, start: Floats) -> Floats:
    """Solve Σ `weights`/(`gamma` + μ) = 1 for μ in each column, from a `start` below the root."""
    # The sum's reciprocal is concave and nearly straight, so Newton's steps never overshoot.
    ridge = start.copy()
    for _ in range(_MOST_STEPS):
        inverse = np.reciprocal(gamma + ridge)
        terms = weights * inverse
        total, slope = terms.sum(axis=0), np.einsum("rb,rb->b", terms, inverse)
        step = np.maximum(total * (total - 1), 0) / np.where(slope > 0, slope, 1)
        ridge += step
        if not (step > _LAST_STEP * ridge).any():
            break
    return ridge
