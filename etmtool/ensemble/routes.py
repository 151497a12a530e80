"""Numerical routes to the symmetric transform. Each keeps its own arithmetic, errors included.

docs/theory.md gives the formulas, which the commentary on Farchi and Bocquet (2019) relates. The
gain form is that of Bishop, Whitaker and Lei (2017).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.linalg import eigen, frobenius, solve_or_nan, triangle
from etmtool.ensemble.spectrum import shrinkage
from etmtool.ensemble.stack import Stack
from etmtool.ensemble.svd import singular


class Operands:
    """The matrices from which a filter working in precision `dtype` would compute its transform.

    `analyses` picks from the batch `stack`, and None means all. `shift` is what the `shifted`
    method adds to the Gram matrix's diagonal, and None means the mean eigenvalue.
    """

    def __init__(
        self,
        stack: Stack,
        shift: float | None = None,
        dtype: Any = np.float64,
        analyses: Ints | None = None,
    ) -> None:
        self.stack, self.dtype, self._shift = stack, dtype, shift
        self.analyses = np.arange(len(stack)) if analyses is None else analyses
        self.identity = np.eye(stack.members, dtype=dtype)

    @cached_property
    def gram(self) -> Floats:
        if self.dtype == np.float64:
            return self.stack.gram[self.analyses]
        gram = np.zeros((len(self.stack), *self.identity.shape), self.dtype)
        for block in self.stack.blocks(self.analyses):
            z = block.z.astype(self.dtype)
            gram[block.analyses] += z.mT @ z
        return gram[self.analyses]

    @cached_property
    def eigen(self) -> tuple[Floats, Floats]:
        """Each Gram matrix's eigenvalues (B, 1, k), clipped at 0 as filters do, and vectors."""
        gamma, vectors = eigen(self.gram)
        return np.maximum(gamma, 0)[:, None], vectors

    @property
    def shift(self) -> Floats:
        """What to add to each Gram matrix's diagonal: as given, or the mean eigenvalue."""
        if self._shift is None:
            return np.einsum("bii->b", self.gram) / self.stack.members
        return np.full(len(self.gram), self._shift, self.dtype)


def eigen_form(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms (B, k, k), from the Gram matrices' eigenvectors."""
    gamma, vectors = given.eigen
    return vectors / np.sqrt(1 + gamma) @ vectors.mT


def gain(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms (B, k, k), as I less a modified gain's update."""
    gamma, vectors = given.eigen
    return given.identity - vectors * shrinkage(gamma) @ (vectors.mT @ given.gram)


def gain_naive(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms in a gain form that cancels for small eigenvalues."""
    gamma, vectors = given.eigen
    factor = (1 - 1 / np.sqrt(1 + gamma)) / np.where(gamma > 0, gamma, 1)
    return given.identity - vectors * factor @ (vectors.mT @ given.gram)


def obs_space(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms (B, k, k), from eigenvectors in observation space.

    These belong to ZZᵀ, for scaled perturbations Z. With more observations than the k members, QR
    first reduces Z to k rows.
    """
    stack, k = given.stack, given.stack.members
    z = np.zeros((len(given.analyses), np.clip(stack.n_obs.max(), 1, k), k), given.dtype)
    for row, analysis in enumerate(given.analyses):
        blocks = (block.z[0] for block in stack.blocks(np.array([analysis])))
        reduced = triangle(blocks, k, given.dtype)
        z[row, : len(reduced)] = reduced
    gamma, left = eigen(z @ z.mT)
    projected = left.mT @ z
    return given.identity - projected.mT * shrinkage(np.maximum(gamma, 0))[:, None] @ projected


def bocquet(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms as I − (I + G + √(I + G))⁻¹G, for Gram matrices G."""
    gamma, vectors = given.eigen
    root = vectors * np.sqrt(1 + gamma) @ vectors.mT
    return given.identity - solve_or_nan(given.identity + given.gram + root, given.gram)


def shifted(given: Operands) -> Floats:
    """Return the symmetric ETKF transforms, by decomposing Gram matrices with a raised diagonal."""
    shift = given.shift
    values, vectors = eigen(given.gram + shift[:, None, None] * given.identity)
    gamma = np.maximum(values - shift[:, None], 0)
    return vectors / np.sqrt(1 + gamma)[:, None] @ vectors.mT


ROUTES: dict[str, Callable[[Operands], Floats]] = {
    "symmetric": eigen_form,
    "gain": gain,
    "gain-naive": gain_naive,
    "obs-space": obs_space,
    "bocquet": bocquet,
    "shifted": shifted,
}


def route_errors(stack: Stack, analysis: int, shift: float | None) -> dict[str, list[float]]:
    """Return, by name, the relative rounding error of each way to compute the symmetric transform.

    Each has [float32, float64] errors against the SVD, for one `analysis` of the batch and without
    the mean's direction. The `shifted` method adds `shift` to the Gram matrix's diagonal, or the
    mean eigenvalue if that is None.
    """
    exact = singular(stack, analysis)
    reference = exact.vectors / np.sqrt(1 + exact.values**2) @ exact.vectors.T
    errors: dict[str, list[float]] = {name: [] for name in ROUTES}
    for dtype in (np.float32, np.float64):
        given = Operands(stack, shift, dtype, np.array([analysis]))
        for name, route in ROUTES.items():
            with np.errstate(all="ignore"):
                try:
                    transform = route(given)[0].astype(float)
                except FloatingPointError:  # G overflows
                    transform = np.full_like(reference, np.nan)
                error = frobenius(transform - transform.mean(axis=0) - reference)
            errors[name].append(float(error / frobenius(reference)) if error >= 0 else np.inf)
    return errors
