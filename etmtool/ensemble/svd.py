"""One analysis by the SVD of Z, for when forming ZᵀZ would lose too many digits."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.ensemble.linalg import triangle
from etmtool.ensemble.stack import Stack


@bundle
class Singular:
    """The SVD of one analysis' scaled perturbations, Z = U diag(`values`) `vectors`ᵀ.

    It covers r of the k − 1 directions that keep the mean, among them all that Z spans.
    """

    values: Floats  # (r,) descending, padded with zeros
    vectors: Floats  # (k, r)
    innovations: Floats  # (r,) Uᵀd̃

    def solve(self, columns: Floats) -> Floats:
        """Multiply zero-mean columns (k, n) by the ensemble-space analysis covariance.

        Forming that covariance itself would round its small modes.
        """
        along = self.vectors.T @ columns
        solved = self.vectors @ (along / (1 + self.values**2)[:, None])
        if len(self.values) == len(columns) - 1:
            return solved
        # The other directions pass unchanged. A second sweep takes out what rounding left of the
        # observed ones, which would swamp `solved`.
        rest = columns - self.vectors @ along
        return solved + (rest - rest.mean(axis=0) - self.vectors @ (self.vectors.T @ rest))

    def gain(self) -> Floats:
        """Return the ETKF's weights (k,) for updating the mean, not yet divided by √(k − 1)."""
        values = above_rounding(self.values)
        return self.vectors @ (values / (1 + values**2) * self.innovations)


def above_rounding(values: Floats) -> Floats:
    """Return the descending singular `values`, with those at the level of rounding set to zero.

    A large innovation would otherwise magnify them.
    """
    return values * (values > 4 * np.finfo(float).eps * values[0])


def centred_basis(members: int) -> Floats:
    """Return Helmert's orthonormal basis (k, k − 1) of the vectors that sum to zero.

    >>> (centred_basis(3) * [2**0.5, 6**0.5]).round(12).T.tolist()
    [[1.0, -1.0, 0.0], [1.0, 1.0, -2.0]]
    """
    order = np.arange(1, members)
    basis = np.triu(np.ones((members, members - 1)))
    basis[order, order - 1] = -order
    return basis / np.sqrt(order * (order + 1))


def _reflected(rows: Floats) -> Floats:
    """Reflect `rows` (n, k) so that the last axis and the mean's direction change places."""
    normal = np.full(rows.shape[1], rows.shape[1] ** -0.5)
    normal[-1] += 1
    return rows - np.outer(rows @ normal, normal / normal[-1])


def singular(stack: Stack, analysis: int, directions: int) -> Singular:
    """Return the SVD of the scaled perturbations of one `analysis` in the batch `stack`.

    The result also holds the innovations, projected on the left singular vectors. It covers so
    many `directions`: all k − 1, or at least one for each observation.
    """
    k = stack.members
    blocks = stack.blocks(np.array([analysis]))
    parts = (np.column_stack([_reflected(b.z[0])[:, :-1], b.innovations[0]]) for b in blocks)
    reduced = triangle(parts, k)
    rows = np.zeros((max(directions, len(reduced)), k))
    rows[: len(reduced)] = reduced[np.argsort(-np.abs(reduced[:, :-1]).max(axis=1), kind="stable")]
    left, values, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
    values[stack.n_obs[analysis] :] = 0
    vectors = _reflected(np.pad(right, ((0, 0), (0, 1)))).T
    return Singular(values, vectors, left.T @ rows[:, -1])
