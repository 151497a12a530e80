"""Transforms that differ from a multiple of I in few directions, and so need not be formed."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.linalg import frobenius
from etmtool.ensemble.spectrum import Spectrum


@bundle
class LowRank:
    """B transforms T = aI − SSᵀ. As with an array (B, k, k), `rows @ T` applies them."""

    scale: Floats  # (B, 1, 1): a
    factor: Floats  # (B, k, r): S

    __array_ufunc__ = None  # so that NumPy leaves `rows @ T` to this class

    @classmethod
    def of(cls, spectrum: Spectrum, scale: Floats | float, weights: Floats) -> "LowRank":
        """Return `scale` · I − F diag(`weights`) Fᵀ, where F is `spectrum.modes`."""
        modes = spectrum.modes
        scales = np.broadcast_to(scale, (len(modes), 1))[:, :, None]
        return cls(scales, modes * np.sqrt(weights[:, None, : modes.shape[2]]))

    def __getitem__(self, analyses: Ints) -> "LowRank":
        return LowRank(self.scale[analyses], self.factor[analyses])

    def __rmatmul__(self, rows: Floats) -> Floats:
        return self.scale * rows - rows @ self.factor @ self.factor.mT

    def formed(self) -> Floats:
        """Return the matrices (B, k, k)."""
        transforms = self.factor @ -self.factor.mT
        np.einsum("bii->bi", transforms)[...] += self.scale[:, 0]
        return transforms

    def entries(self) -> tuple[Floats, Floats, Floats]:
        """Return each T's diagonal (B, k), its other entries' norm (B,), and row sums less a."""
        factor = self.factor
        deficits = np.einsum("bkr,bkr->bk", factor, factor)
        squares = frobenius(factor.mT @ factor) ** 2 - np.einsum("bk,bk->b", deficits, deficits)
        sums = -np.einsum("bkr,br->bk", factor, factor.sum(axis=1))
        return self.scale[:, 0] - deficits, np.sqrt(np.maximum(squares, 0)), sums

    def sqrt_error(self, spectrum: Spectrum) -> Floats:
        """Return `validity.sqrt_error`, for analyses with fewer observations than members.

        The covariance comes from Z by a direct solve. Nothing is assumed of S, so a wrong one fails
        as a wrong T would.
        """
        whole = spectrum.stack.whole
        assert whole
        z = whole.z.copy()
        for analysis, exact in spectrum.by_svd.items():  # the same ZᵀZ, in orthogonal rows
            z[analysis] = (exact.vectors * exact.values).T
        # QR gives coordinates in a basis that spans the mean's direction (first), S and Zᵀ.
        count, k, r = self.factor.shape
        columns = np.concatenate([np.ones((count, k, 1)), self.factor, z.mT], axis=2)
        coordinates = np.asarray(np.linalg.qr(columns, mode="r"))
        size = coordinates.shape[1]
        centred = LowRank(self.scale, coordinates[:, :, 1 : 1 + r]).formed()[:, 1:]
        rows = coordinates[:, 1:, 1 + r :].mT
        gain = np.linalg.solve(np.eye(z.shape[1]) + rows @ rows.mT, rows)
        covariance = np.eye(size - 1) - rows.mT @ gain
        # In each of the other directions T is a, and the covariance is 1.
        others = np.sqrt(k - size)
        gaps = frobenius(centred @ centred.mT - covariance), others * (self.scale[:, 0, 0] ** 2 - 1)
        return np.hypot(*gaps) / np.hypot(frobenius(covariance), others)


Transforms = Floats | LowRank


def formed(transforms: Transforms) -> Floats:
    return transforms.formed() if isinstance(transforms, LowRank) else transforms


def is_low_rank(spectrum: Spectrum) -> bool:
    """True if the observations are so few that T is measured faster without forming it."""
    k, left = spectrum.members, spectrum.left
    return left is not None and 2 * left.shape[1] < k and k > spectrum.stack.algebra.most_judged
