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
    """Return the transforms (B, k, k) of a square-root filter that takes one observation at a time.

    `order` is the file's, by `largest` or `smallest` self-sensitivity, or `random`. Only `random`
    needs `priority`, a number for each observation, of which the lowest goes first.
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
    """Update `transform` (k, k) in place, by assimilating observations one after another.

    `rows` (p, k) holds their scaled background perturbations.
    """
    # With V = rows @ transform and LLᵀ = I + VVᵀ, the serial factors multiply out to
    # I − VᵀL⁻ᵀ(L + I)⁻¹V.
    v, identity = rows @ transform, np.eye(len(rows))
    factor = np.linalg.cholesky(identity + v @ v.T)
    transform -= (transform @ v.T) @ np.linalg.solve((factor + identity) @ factor.T, v)


def greedy(z: Floats, criterion: Criterion) -> Iterator[tuple[int, float]]:
    """Order observations greedily, and yield each one's index with the DFS that it adds.

    `z` (observations, members) holds their scaled perturbations. Given those already chosen, the
    next has the `largest` or `smallest` self-sensitivity, or with `added` raises the total DFS
    most. That rise is its self-sensitivity less what it takes from the earlier ones.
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
    """Yield (index, DFS added) for observations with correlated errors, most informative first.

    Each is chosen given those before it, which also reveal part of its error. `plain`
    (observations, members) holds the scaled perturbations, not yet whitened by `correlation`.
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
