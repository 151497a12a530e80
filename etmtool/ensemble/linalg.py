"""The decompositions, on stacks of matrices and in the precision that they come in.

NumPy's own routines compute in double whatever they are given, so single goes through SciPy.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Ints


def eigenvalues(matrices: Floats) -> Floats:
    """Return the eigenvalues of symmetric matrices, descending."""
    _check_finite(matrices)
    return np.linalg.eigvalsh(matrices)[..., ::-1]


def eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues of symmetric matrices, descending, and their vectors as columns."""
    _check_finite(matrices)
    if matrices.dtype == np.float32:
        from scipy.linalg.lapack import ssyevd

        *pairs, failures = zip(*(ssyevd(matrix, lower=1) for matrix in matrices), strict=True)
        if any(failures):
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        values, columns = map(np.array, pairs)
    else:
        values, columns = np.linalg.eigh(matrices)
    return values[..., ::-1], np.ascontiguousarray(columns[..., ::-1])


class Algebra:
    """Decomposes and solves batches of matrices: by LAPACK, unless a subclass is faster."""

    most_judged = 0  # the largest transforms for which `root_errors` is fast

    def decompose(self, matrices: Floats, vectors: bool) -> tuple[Floats, Floats | None]:
        return eigen(matrices) if vectors else (eigenvalues(matrices), None)

    def deficits(self, grams: Floats) -> tuple[Floats, Floats] | None:
        """Return the eigenvalues of each matrix G in `grams`, and I − (I + G)^(−1/2).

        This is an optional shortcut. The base class returns None, and callers use eigenvectors.
        """
        return None

    def root_errors(self, transforms: Floats, grams: Floats) -> Floats | None:
        """Return how far each transform is from a square root of (I + G)⁻¹, for G in `grams`.

        Returns None unless a subclass has a faster way than `validity.sqrt_error`.
        """
        return None

    def measure_low_rank(
        self, z: Floats, outer: Floats, mixing: Floats, state: Floats, counted: Ints
    ) -> tuple[Floats, ...] | None:
        """Summarize the transform I − SSᵀ, for S = `z`ᵀ `mixing`, and apply it to `state`.

        This is an optional shortcut that never forms the transform. The base class returns None,
        and a subclass returns the arrays that `compiled.low_rank.measure_low_rank` describes.
        """
        return None

    def solve(self, grams: Floats, columns: Floats) -> Floats:
        """Return (I + G)⁻¹ times the columns (B, k, n), for each Gram matrix G in `grams`."""
        precision = grams + np.eye(grams.shape[1])
        # Many columns go faster through the inverse, as one product.
        if columns.shape[2] > grams.shape[1]:
            return np.linalg.inv(precision) @ columns
        return np.linalg.solve(precision, columns)


class RememberingAlgebra(Algebra):
    """Remembers the decomposition of the last array, which it knows by its identity."""

    def __init__(self) -> None:
        self._matrices: Floats | None = None
        self._found: dict[bool, tuple[Floats, Floats | None]] = {}

    def decompose(self, matrices: Floats, vectors: bool) -> tuple[Floats, Floats | None]:
        if matrices is not self._matrices:
            self._matrices, self._found = matrices, {}
        if vectors not in self._found:
            self._found[vectors] = super().decompose(matrices, vectors)
        values, columns = self._found[vectors]
        return values.copy(), None if columns is None else columns.copy()


def _check_finite(matrices: Floats) -> None:
    # LAPACK can answer NaN with plain numbers. In a Gram matrix any NaN reaches the diagonal.
    if not np.isfinite(np.einsum("...ii->...", matrices)).all():
        raise FloatingPointError("a matrix to decompose is not finite")


def solve_or_nan(matrices: Floats, columns: Floats) -> Floats:
    """Solve each linear system, giving NaN for a matrix that rounding has made singular."""
    from scipy.linalg import get_lapack_funcs

    (gesv,) = get_lapack_funcs(("gesv",), (matrices,))
    solved = np.empty_like(columns)
    for i, matrix in enumerate(matrices):
        *_, solution, singular = gesv(matrix, columns[i])
        solved[i] = np.nan if singular else solution
    return solved


def decorrelated(values: Floats, correlation: Floats | None) -> Floats:
    """Return `correlation`⁻¹ times values that are in units of the error.

    Rows with NaN take no part, and stay NaN. Without a correlation the values come back as they
    are.
    """
    if correlation is None:
        return values
    known = ~np.isnan(values.reshape(len(values), -1)).any(axis=1)
    solved = np.full_like(values, np.nan)
    solved[known] = np.linalg.solve(correlation[np.ix_(known, known)], values[known])
    return solved


def triangle(blocks: Iterable[Floats], width: int) -> Floats:
    """Stack the `blocks` into a matrix A, and return a short matrix with the same AᵀA.

    `width` is the number of columns. QR reduces the result to at most that many rows.
    """
    return np.asarray(triangles((block[None] for block in blocks), 1, width, float)[0])


def triangles(blocks: Iterable[Floats], count: int, width: int, dtype: Any) -> Floats:
    """Return `triangle` of `count` matrices at once, from `blocks` (count, rows, width)."""
    reduced: Any = np.zeros((count, 0, width), dtype)
    for block in blocks:
        reduced = np.concatenate([reduced, block.astype(dtype, copy=False)], axis=1)
        if reduced.shape[1] <= width:
            continue
        reduced = largest_rows_first(reduced)
        if reduced.dtype == np.float32:
            from scipy.linalg.lapack import sgeqrf

            reduced = np.triu([sgeqrf(each, lwork=64 * width)[0][:width] for each in reduced])
        else:
            reduced = np.linalg.qr(reduced, mode="r")
    return reduced


def largest_rows_first(matrices: Floats) -> Floats:
    """Sort the rows of each matrix, so that a QR or an SVD keeps the digits of the small ones."""
    order = np.argsort(-np.abs(matrices).max(axis=2), kind="stable")
    return matrices[np.arange(len(matrices))[:, None], order]


def frobenius(matrices: Floats) -> Floats:
    return np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices))


def row_sums(values: Floats, factors: Floats | None = None) -> Floats:
    """Return the sum of each row of `values` (B, n), first multiplied by `factors` if given."""
    # `ndarray.sum` is slower on short rows.
    return np.einsum("bi->b", values) if factors is None else np.einsum("bi,bi->b", values, factors)
