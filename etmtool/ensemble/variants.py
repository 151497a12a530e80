"""The registry of transforms. Each maps a spectrum to T (B, k, k), with Xᵃ = √ρ X T."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.spectrum import Spectrum, shrinkage


@dataclass(frozen=True)
class Variant:
    build: Callable[[Spectrum], Floats]
    is_root: bool
    keeps_mean: bool


def symmetric(spectrum: Spectrum) -> Floats:
    """Tˢ = C diag(λ) Cᵀ, written as I − F f(Γ) Fᵀ so that null modes need no vectors."""
    modes = spectrum.modes
    scaled = modes * np.sqrt(shrinkage(spectrum.gamma[:, None, : modes.shape[2]]))
    return np.eye(spectrum.members) - scaled @ scaled.mT


VARIANTS = {"symmetric": Variant(symmetric, is_root=True, keeps_mean=True)}
