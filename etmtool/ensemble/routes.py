"""Numerical routes to the symmetric transform. Each keeps its own arithmetic, errors included.

docs/theory.md gives the formulas, which the commentary on Farchi and Bocquet (2019) relates. The
gain form is that of Bishop, Whitaker and Lei (2017).
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from etmtool.arrays import BLOCK_VALUES, Floats, Ints
from etmtool.ensemble.caching import cached
from etmtool.ensemble.linalg import eigen, frobenius, largest_rows_first, solve_or_nan, triangles
from etmtool.ensemble.low_rank import LowRank
from etmtool.ensemble.spectrum import Spectrum, shrinkage
from etmtool.ensemble.stack import ArrayStack, RowBlock, Stack, make_block
from etmtool.ensemble.svd import centred_basis

_FAR_FROM_OVERFLOW = 1e30  # of float32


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

    @cached
    def gram(self) -> Floats:
        if self.dtype == np.float64:
            return self.stack.gram[self.analyses]
        gram = np.zeros((len(self.stack), *self.identity.shape), self.dtype)
        for block in self.stack.blocks(self.analyses):
            z = block.z.astype(self.dtype)
            gram[block.analyses] += z.mT @ z
        return gram[self.analyses]

    @cached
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

    def reduced_rows(self, height: int, basis: Floats | None = None) -> Floats:
        """Return matrices of `height` rows with the Gram matrices of Z, or of Z times `basis`."""
        width = self.stack.members if basis is None else basis.shape[1]
        rows = np.zeros((len(self.analyses), height, width), self.dtype)
        for places, blocks in self._blocks():
            parts = (block.z if basis is None else block.z @ basis for block in blocks)
            reduced = triangles(parts, len(places), width, self.dtype)
            rows[places, : reduced.shape[1]] = reduced
        return rows

    def _blocks(self) -> Iterator[tuple[Ints, Iterable[RowBlock]]]:
        """Yield places in `analyses`, and blocks that each have all the analyses at those."""
        places = np.arange(len(self.analyses))
        if whole := self.stack.whole:
            yield places, [whole.take(self.analyses)]
            return
        for place in places[:, None]:
            yield place, self.stack.blocks(self.analyses[place])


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
    k = given.stack.members
    z = given.reduced_rows(np.clip(given.stack.n_obs.max(), 1, k))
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


def largest_error_float32(stack: Stack) -> float:
    """Return the largest of the usual route's `route_errors` in float32, but to fewer digits.

    It is quicker, since it compares with T from eigenvectors in float64, and not from the SVD.
    """
    spectrum = Spectrum(stack, vectors=True)
    reference = LowRank.of(spectrum, 1, shrinkage(spectrum.gamma)).formed() - 1 / stack.members
    return float(_error_of(eigen_form, Operands(stack, dtype=np.float32), reference).max())


def route_errors(stack: Stack, shift: float | None) -> Iterator[tuple[Ints, Floats]]:
    """Yield the relative rounding error of each of the `ROUTES` to the symmetric transform.

    It comes for a few analyses at a time, as their places in the batch and their errors (b, routes,
    2) in float32 and float64, against the SVD and without the mean's direction. The `shifted`
    method adds `shift` to the Gram matrix's diagonal, or the mean eigenvalue if that is None.
    """
    values = stack.members * np.maximum(stack.n_obs, stack.members).sum()
    # An overflow in one analysis would spoil those that are decomposed with it.
    if len(stack) == 1 or values > BLOCK_VALUES or not stack.gram.max() < _FAR_FROM_OVERFLOW:
        for alone in np.arange(len(stack))[:, None]:
            yield alone, _errors(stack, alone, shift)
        return
    for block in stack.blocks():  # each has the whole of analyses with equally many observations
        alike = np.arange(len(block.analyses))
        own = make_block(alike, block.obs, block.z, block.innovations)
        yield block.analyses, _errors(ArrayStack(own), alike, shift)


def _errors(stack: Stack, analyses: Ints, shift: float | None) -> Floats:
    reference = _by_svd(Operands(stack, analyses=analyses))
    errors = np.empty((len(analyses), len(ROUTES), 2))
    for column, dtype in enumerate((np.float32, np.float64)):
        given = Operands(stack, shift, dtype, analyses)
        for row, route in enumerate(ROUTES.values()):
            errors[:, row, column] = _error_of(route, given, reference)
    return errors


def _error_of(route: Callable[[Operands], Floats], given: Operands, reference: Floats) -> Floats:
    """Return the relative errors (B,) of a route's centred transforms; infinite if it fails."""
    with np.errstate(all="ignore"):
        try:
            transforms = route(given).astype(float)
        except FloatingPointError:  # G overflows
            return np.full(len(reference), np.inf)
        transforms -= transforms.mean(axis=1, keepdims=True)
        errors = frobenius(transforms - reference) / frobenius(reference)
    return np.where(errors >= 0, errors, np.inf)


def _by_svd(given: Operands) -> Floats:
    """Return the symmetric transforms without the mean's direction, and without forming ZᵀZ."""
    k = given.stack.members
    basis = centred_basis(k)
    _, values, right = np.linalg.svd(largest_rows_first(given.reduced_rows(k - 1, basis)))
    values *= np.arange(k - 1) < given.stack.n_obs[given.analyses, None]
    vectors = basis @ right.mT
    return np.asarray(vectors / np.sqrt(1 + values**2)[:, None] @ vectors.mT)
