"""One analysis by the SVD of Z, for when forming ZᵀZ would lose too many digits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.stack import Stack


@dataclass(frozen=True)
class Singular:
    """Z = U diag(`values`) `vectors`ᵀ on the k − 1 directions that keep the mean."""

    values: Floats  # (k − 1,) descending, padded with zeros
    vectors: Floats  # (k, k − 1)
    innovations: Floats  # (k − 1,) Uᵀd̃

    def solve(self, columns: Floats) -> Floats:
        """P̃ times centred columns (k, n), kept in factors: P̃ itself would round its small modes."""
        return self.vectors @ (self.vectors.T @ columns / (1 + self.values**2)[:, None])

    def gain(self) -> Floats:
        """P̃Zᵀd̃. Modes that are only rounding are left out, as d̃ can be as large as Z."""
        real = self.values > 4 * np.finfo(float).eps * self.values[0]
        return self.vectors @ (real * self.values / (1 + self.values**2) * self.innovations)


def centred_basis(members: int) -> Floats:
    """Helmert's orthonormal basis of the vectors that sum to zero, (k, k − 1).

    >>> (centred_basis(3) * [2**0.5, 6**0.5]).round(12).T.tolist()
    [[1.0, -1.0, 0.0], [1.0, 1.0, -2.0]]
    """
    order = np.arange(1, members)
    basis = np.triu(np.ones((members, members - 1)))
    basis[order, order - 1] = -order
    return basis / np.sqrt(order * (order + 1))


def singular(stack: Stack, analysis: int) -> Singular:
    """Reduce [Z d̃] block by block to a triangle by QR, then decompose that."""
    basis = centred_basis(stack.members)
    triangle: Any = np.zeros((stack.members, stack.members))
    for block in stack.blocks(np.array([analysis])):
        rows = np.vstack([triangle, np.column_stack([block.z[0] @ basis, block.innovations[0]])])
        # With the largest rows first, QR keeps the digits of the small ones.
        largest_first = np.argsort(-np.abs(rows[:, :-1]).max(axis=1), kind="stable")
        triangle = np.linalg.qr(rows[largest_first], mode="r")
    left, values, right = np.linalg.svd(triangle[:-1, :-1])
    values[stack.n_obs[analysis] :] = 0
    return Singular(values, basis @ right.T, left.T @ triangle[:-1, -1])
