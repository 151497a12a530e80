"""Rows of Y in the eigenvectors of G, where another inflation or variant costs only one product."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ScaledStack, Stack
from etmtool.ensemble.variants import Form


@bundle
class Projection:
    """Perturbations (B, n, k) projected on the singular vectors of B analyses, for re-analysis.

    With it, redoing the analyses under another inflation or transform costs one matrix product. A
    projection with B = 1 broadcasts over any number of analyses.
    """

    # The scaled perturbations are factored as Z = UFᵀ, where U has orthonormal columns.

    rows: Floats  # (B, n, k): Y
    gamma: Floats  # (B, r)
    on_modes: Floats  # (B, n, r): YF
    members: Floats  # (B, r, k): UᵀZ
    innovations: Floats  # (B, r): Uᵀd̃

    def perturbations(self, inflation: Floats | float, form: Form, phi: float = 1) -> Floats:
        """Return the analysis perturbations (B, n, k), under a further covariance `inflation`.

        `inflation` is a number or (B, 1). `form` maps eigenvalues to the coefficients of a
        transform variant. `phi` is the share of the background error that the ensemble spans.
        """
        rho = np.reshape(inflation, (-1, 1))
        diagonal, factor = form(rho * self.gamma, self.rows.shape[2], phi)
        removed = (self.on_modes * (rho * factor)[:, None]) @ self.members
        return np.sqrt(rho)[:, None] * (np.reshape(diagonal, (-1, 1, 1)) * self.rows - removed)

    def increments(self, inflation: Floats | float) -> Floats:
        """Return the increments (B, n) of the rows' means, under this further inflation."""
        rho = np.reshape(inflation, (-1, 1))
        gains = rho * self.innovations / (1 + rho * self.gamma)
        return (self.on_modes @ gains[:, :, None])[:, :, 0] / np.sqrt(self.rows.shape[2] - 1)


def project(spectrum: Spectrum, rows: Floats) -> Projection:
    """Project the perturbations `rows` (B, n, k) on the eigenvectors of each analysis."""
    modes = spectrum.modes
    innovations = _left_product(spectrum, spectrum.stack.projected_innovations[:, :, None])[:, :, 0]
    for analysis, exact in spectrum.by_svd.items():
        innovations[analysis] = exact.innovations[: modes.shape[2]] * (innovations[analysis] != 0)
    return Projection(
        rows, spectrum.gamma[:, : modes.shape[2]], rows @ modes, modes.mT, innovations
    )


def project_modulated(stack: Stack, rows: Floats, members: int) -> Projection:
    """Project perturbations on a modulated ensemble's singular vectors, for the gain-form ETKF.

    In both `stack` and `rows` (B, n, columns), the modulated members come first. The original ones
    come last, and `members` is their number.
    """
    spectrum = Spectrum(ScaledStack(stack, columns=np.s_[:-members]), vectors=True)
    modulated = project(spectrum, rows[:, :, :-members])
    plain = _left_product(spectrum, stack.gram[:, :-members, -members:])
    return replace(modulated, rows=rows[:, :, -members:], members=plain)


def _left_product(spectrum: Spectrum, columns: Floats) -> Floats:
    """Turn `columns` (B, k, c) that hold Zᵀv, for any vectors v, into Uᵀv.

    Z is the scaled perturbations, and U holds its left singular vectors. A singular vector beyond
    the numerical rank gives 0.
    """
    modes = spectrum.modes
    is_real = np.arange(modes.shape[2]) < spectrum.rank[:, None]
    return (
        modes.mT
        @ columns
        / np.where(is_real, spectrum.gamma[:, : modes.shape[2]], np.inf)[:, :, None]
    )


def gathered(parts: Sequence[tuple[Ints, Projection]]) -> Projection:
    """Join the projections of several batches of analyses, given as (indices, projection)."""
    if len(parts) == 1 and len(parts[0][0]) == 1:
        return parts[0][1]
    count, (_, n, k) = sum(len(places) for places, _ in parts), parts[0][1].rows.shape
    r = max(part.gamma.shape[1] for _, part in parts)
    shapes = ((n, k), (r,), (n, r), (r, k), (r,))
    whole = Projection(*(np.zeros((count, *shape)) for shape in shapes))
    for places, part in parts:
        for name, values in vars(part).items():
            getattr(whole, name)[places, *map(slice, values.shape[1:])] = values
    return whole
