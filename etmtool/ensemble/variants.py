"""The registry of transforms. Each gives T (B, k, k) for a stack, with Xᵃ = √ρ X T.

docs/theory.md gives the formulas. `symmetric` follows Hunt et al. (2007), `one-sided` Bishop et al.
(2001), `rank-corrected` Wang et al. (2007), and `denkf` and `rotated-mean-preserving` two papers of
Sakov and Oke (2008).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble import routes
from etmtool.ensemble.low_rank import LowRank, Transforms, is_low_rank
from etmtool.ensemble.posterior import centred_covariance
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.serial import Order, serial
from etmtool.ensemble.spectrum import Spectrum, shrinkage
from etmtool.ensemble.svd import centred_basis
from etmtool.ensemble.validity import sqrt_error

ROTATION = "rotated-mean-preserving"  # the variant that stands for any square root


@dataclass(frozen=True)
class Choices:
    """The settings that some transform variants need, such as a seed or the observations' order."""

    seed: int = 0
    shift: float | None = None
    order: Order = "file"
    priority: Floats | None = None  # of each observation, for the random order
    span_fraction: float = 1.0
    stored: Floats | None = None  # (B, k, k)
    # A stored T may have this inflation and relaxation built in.
    inflation: Floats | float = 1.0  # a number, or (B, 1, 1)
    relaxation: Relaxation = Relaxation()  # noqa: RUF009 (frozen)


# Maps γ (B, r), k and the span fraction to the a (B, 1) and g (B, r) of T = aI − F diag(g) Fᵀ.
Form = Callable[[Floats, int, float], tuple[Floats | float, Floats]]


@dataclass(frozen=True)
class Variant:
    """One way to build the ensemble transform from background to analysis perturbations.

    `is_root` says that it gives exactly the Kalman analysis covariance, and `keeps_mean` that the
    perturbations still sum to zero.
    """

    build: Callable[[Spectrum, Choices], Floats]
    is_root: bool
    keeps_mean: bool
    form: Form | None = None  # if T is a function of G
    is_rotated: bool = False  # at random, so `form` gives T only up to a rotation
    is_by_form: bool = False  # `build` takes T from `form`, and has no arithmetic of its own

    @property
    def is_symmetric(self) -> bool:
        """Whether this gives the ETKF's symmetric square root, by whichever numerical method."""
        return self.form is _symmetric_form and not self.is_rotated


def symmetric(spectrum: Spectrum, choices: Choices | None = None) -> Floats:
    """Return the ETKF's symmetric transforms (I + ZᵀZ)^(−1/2), for scaled perturbations Z.

    The result is (B, k, k). `choices` is ignored.
    """
    if spectrum.deficit is not None:
        return np.eye(spectrum.members) - spectrum.deficit
    return _from_form(spectrum, _symmetric_form, 1).formed()


def _symmetric_form(gamma: Floats, members: int, phi: float) -> tuple[float, Floats]:
    return 1, shrinkage(gamma)


def _by_route(route: Callable[[routes.Operands], Floats]) -> Variant:
    def build(spectrum: Spectrum, choices: Choices) -> Floats:
        return route(routes.Operands(spectrum.stack, choices.shift))

    return Variant(build, is_root=True, keeps_mean=True, form=_symmetric_form)


def _approximation(form: Form) -> Variant:
    def build(spectrum: Spectrum, choices: Choices) -> Floats:
        return _from_form(spectrum, form, choices.span_fraction).formed()

    return Variant(build, is_root=False, keeps_mean=True, form=form, is_by_form=True)


def _from_form(spectrum: Spectrum, form: Form, phi: float) -> LowRank:
    return LowRank.of(spectrum, *form(spectrum.gamma, spectrum.members, phi))


def unformed(spectrum: Spectrum, name: str, choices: Choices) -> Transforms:
    """Return T of the variant `name`, as matrices only if those are needed or pay."""
    variant = VARIANTS[name]
    if variant.form and variant.is_by_form and is_low_rank(spectrum):
        return _from_form(spectrum, variant.form, choices.span_fraction)
    return variant.build(spectrum, choices)


def filter_transforms(spectrum: Spectrum, name: str, choices: Choices) -> Transforms:
    """Return the transforms, formed or not, that model a filter which uses the variant `name`.

    They leave out the variant's own rounding errors and any random rotation, since neither can be
    known from outside the filter.
    """
    variant = VARIANTS[name]
    if variant.form is None:
        return variant.build(spectrum, choices)
    if variant.is_symmetric and spectrum.deficit is not None:
        return symmetric(spectrum)
    transforms = _from_form(spectrum, variant.form, choices.span_fraction)
    return transforms if spectrum.left is not None else transforms.formed()


def _serial(spectrum: Spectrum, choices: Choices) -> Floats:
    return serial(spectrum, choices.order, choices.priority)


def _one_sided(spectrum: Spectrum, choices: Choices) -> Floats:
    """Return the original ETKF's transforms: each Gram eigenvector over √(1 + its eigenvalue)."""
    # Householder QR of the constant vector and the observed eigenvectors supplies the others.
    modes, k = spectrum.modes, spectrum.members
    count = modes.shape[2]
    is_real = (np.arange(count) < spectrum.rank[:, None]) | (spectrum.gamma[:, :count] > 1e-9)
    columns = np.zeros((len(modes), k, k))
    columns[:, :, 0] = 1
    columns[:, :, 1 : count + 1] = modes * is_real[:, None]
    vectors = np.roll(np.linalg.qr(columns).Q, -1, axis=2)
    # Of entries that tie for the largest the first decides the sign, and not their rounding.
    sizes = np.abs(vectors)
    largest = (sizes >= (1 - 1e-9) * sizes.max(axis=1, keepdims=True)).argmax(axis=1, keepdims=True)
    signs = np.sign(np.take_along_axis(vectors, largest, axis=1))
    return vectors * signs / np.sqrt(1 + spectrum.gamma)[:, None]


def haar(size: int, seed: int) -> Floats:
    """Return a uniformly random orthogonal matrix (size, size)."""
    # The Q of a QR factorization is uniform only once its signs are fixed.
    q, r = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))
    return q * np.sign(r.diagonal())


def _rotation(build: Callable[[Spectrum, Choices], Floats], *, keeps_mean: bool) -> Variant:
    return Variant(build, True, keeps_mean, _symmetric_form, is_rotated=True)


def _rotated(spectrum: Spectrum, choices: Choices) -> Floats:
    # All analyses share the rotation: separate draws would destroy covariances between points.
    return _one_sided(spectrum, choices) @ haar(spectrum.members, choices.seed)


def _rotated_mean_preserving(spectrum: Spectrum, choices: Choices) -> Floats:
    k = spectrum.members
    basis = centred_basis(k)
    return symmetric(spectrum) @ (1 / k + basis @ haar(k - 1, choices.seed) @ basis.T)


def _diagonal(gamma: Floats, members: int, phi: float) -> tuple[Floats, Floats]:
    lambdas = (1 / np.sqrt(1 + gamma)).sum(axis=1, keepdims=True) + (members - gamma.shape[1])
    return lambdas / members, np.zeros_like(gamma)


def _denkf(gamma: Floats, members: int, phi: float) -> tuple[float, Floats]:
    return 1, 0.5 / (1 + gamma)


def _without_noise(gamma: Floats, members: int, phi: float) -> tuple[float, Floats]:
    return 1, 1 / (1 + gamma)


def _rank_corrected(gamma: Floats, members: int, phi: float) -> tuple[float, Floats]:
    return 1, phi * shrinkage(phi * gamma)


def _stored(spectrum: Spectrum, choices: Choices) -> Floats:
    assert choices.stored is not None
    covariance = centred_covariance(spectrum)
    return bare_transforms(choices.stored, covariance, choices.inflation, choices.relaxation)


def bare_transforms(
    stored: Floats, covariance: Floats, inflation: Floats | float, relaxation: Relaxation
) -> Floats:
    """Strip the mean's weights, prior inflation and RTPP from a filter's `stored` transforms.

    A filter may have built any of these into its (B, k, k) matrices. Each is taken out only if that
    brings the implied ensemble-space analysis covariance nearer to the expected `covariance`.
    """
    k = stored.shape[-1]
    centred = stored - stored.mean(axis=1, keepdims=True)
    bare = centred - centred.mean(axis=2, keepdims=True)
    scale = 1 / np.sqrt(inflation)
    versions = [bare + 1 / k, scale * bare + 1 / k, stored, scale * stored]
    if isinstance(alpha := relaxation.rtpp, float) and 0 < alpha < 1:
        added = relaxation.mixed(0 * bare, np.eye(k) - 1 / k, inflation)
        versions += [(factor * bare - added) / (1 - alpha) + 1 / k for factor in (1, scale)]
    readings = np.array(versions)
    errors = np.array([sqrt_error(reading, covariance) for reading in readings])
    # The weights stay in only if that is clearly right: they could mask a lack of spread.
    errors[2:4] = 1e3 * errors[2:4] + 1e-12
    return readings[errors.argmin(axis=0), np.arange(len(stored))]


# I − KH, which is what a stochastic filter does before it adds the observations' perturbations.
WITHOUT_NOISE = _approximation(_without_noise)
VARIANTS = {
    "symmetric": Variant(
        symmetric, is_root=True, keeps_mean=True, form=_symmetric_form, is_by_form=True
    ),
    "gain": _by_route(routes.gain),
    "obs-space": _by_route(routes.obs_space),
    "bocquet": _by_route(routes.bocquet),
    "shifted": _by_route(routes.shifted),
    "serial": Variant(_serial, is_root=True, keeps_mean=True),
    "one-sided": Variant(_one_sided, is_root=True, keeps_mean=False),
    "rotated": _rotation(_rotated, keeps_mean=False),
    "rotated-mean-preserving": _rotation(_rotated_mean_preserving, keeps_mean=True),
    "diagonal": _approximation(_diagonal),
    "denkf": _approximation(_denkf),
    "rank-corrected": _approximation(_rank_corrected),
    "stored": Variant(_stored, is_root=False, keeps_mean=False),
}
