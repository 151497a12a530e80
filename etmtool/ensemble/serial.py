"""Taking observations one at a time: the serial square root, and the order to take them in.

The update is that of Whitaker and Hamill (2002), in the form that docs/theory.md gives.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.spectrum import Spectrum

Order = Literal["file", "largest", "smallest", "random"]
Criterion = Literal["largest", "smallest", "added"]

_AT_ONCE = 32


def serial(spectrum: Spectrum, order: Order, priority: Floats | None) -> Floats:
    """Return T (B, k, k), the product of I − δvvᵀ over the observations in the given order.

    The order `random` sorts the observations by their `priority`.
    """
    stack = spectrum.stack
    transforms = np.tile(np.eye(stack.members), (len(stack), 1, 1))
    for analysis in np.flatnonzero(stack.n_obs):
        blocks = stack.blocks(np.array([analysis]))
        pieces = ((block.z[0], block.obs[0]) for block in blocks)
        if order != "file":
            z, obs = map(np.concatenate, zip(*pieces, strict=True))
            if order == "random":
                assert priority is not None
                sequence = np.argsort(priority[obs])
            else:
                sequence = np.array([row for row, _ in greedy(z, order)])
            pieces = (piece for piece in [(z[sequence], obs[sequence])])
        # Several rows at once form VVᵀ, which a very precise observation would spoil.
        step = 1 if analysis in spectrum.by_svd else _AT_ONCE
        for z, _ in pieces:
            for start in range(0, len(z), step):
                _assimilate(transforms[analysis], z[start : start + step])
    return transforms


def _assimilate(transform: Floats, rows: Floats) -> None:
    """Multiply the transform, in place, by the serial factors of these rows of Z.

    With V = `rows` T and LLᵀ = I + VVᵀ, the factors multiply out to I − VᵀL⁻ᵀ(L + I)⁻¹V.
    """
    v, identity = rows @ transform, np.eye(len(rows))
    factor = np.linalg.cholesky(identity + v @ v.T)
    transform -= (transform @ v.T) @ np.linalg.solve((factor + identity) @ factor.T, v)


def greedy(z: Floats, criterion: Criterion) -> Iterator[tuple[int, float]]:
    """Yield the numbers of Z's rows, best first given those before, each with the DFS it adds.

    `largest` and `smallest` judge a row by its self-sensitivity, zᵀP̃z/(1 + zᵀP̃z). `added` judges
    it by ‖P̃z‖²/(1 + zᵀP̃z), which is less by what it takes from the rows before it.
    """
    root = np.eye(z.shape[1])
    waiting: Ints = np.arange(len(z))
    while len(waiting):
        # The two norms are downdated, and computed afresh before rounding can build up.
        rows = z[waiting]
        whitened = rows @ root
        alone, solved = (whitened**2).sum(axis=1), ((whitened @ root.T) ** 2).sum(axis=1)
        taken, shrunk = np.zeros(len(rows), bool), 1.0
        while shrunk < 1e4 and taken.sum() < len(rows) / 2:
            score = solved / (1 + alone) if criterion == "added" else alone
            score = -score if criterion == "smallest" else score
            best = int(np.where(taken, -np.inf, score).argmax())
            v = rows[best] @ root
            gain, beta = root @ v, 1 / (1 + v @ v)
            yield int(waiting[best]), float(beta * gain @ gain)
            overlap = rows @ gain
            alone -= beta * overlap**2
            if criterion == "added":
                twice = rows @ (root @ (gain @ root))
                solved += beta * overlap * (beta * overlap * (gain @ gain) - 2 * twice)
            root -= np.outer(gain, beta / (1 + np.sqrt(beta)) * v)
            taken[best], shrunk = True, shrunk / beta
        waiting = waiting[~taken]


def greedy_correlated(plain: Floats, correlation: Floats) -> Iterator[tuple[int, float]]:
    """Yield rows and the DFS they add, as `greedy` does by `added`, for correlated errors.

    Taking a row also tells of the other rows' errors. `plain` is Z before it is decorrelated.
    """
    rows, covariance, root = plain.copy(), correlation.copy(), np.eye(plain.shape[1])
    waiting = np.ones(len(rows), bool)
    while waiting.any():
        variance = np.where(waiting, covariance.diagonal(), 1)
        whitened = rows @ root
        added = ((whitened @ root.T) ** 2).sum(axis=1) / (variance + (whitened**2).sum(axis=1))
        best = int(np.where(waiting, added, -np.inf).argmax())
        yield best, float(added[best])
        _assimilate(root, rows[best : best + 1] / np.sqrt(variance[best]))
        regression = covariance[:, best] / variance[best]
        rows -= np.outer(regression, rows[best])
        covariance -= np.outer(regression, covariance[best])
        waiting[best] = False
