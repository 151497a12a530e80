"""Fit the one rotation, or the order, that takes a model's members to those that were stored."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.variants import VARIANTS
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.replica import Replica

ROTATION = "rotated-mean-preserving"
_LEAST_COSINE = 0.5  # between a member before and after, for it to be recognized
_LEAST_SINGULAR_VALUE = 1e-5  # of the largest, for the rows to show a direction
_ABOVE_THE_NOISE = 10


@dataclass(frozen=True)
class Rotation:
    """The orthogonal Q, shared by all rows, for which the modelled members times Q fit best."""

    matrix: Floats  # (k, k); it keeps the mean
    grade: Grade  # of the model with Q
    share_left: float  # of the perturbations' difference without Q
    is_determined: bool  # False if the rows span too few directions to fix Q

    @property
    def is_exact(self) -> bool:
        return self.grade is Grade.EXACT

    @property
    def explains(self) -> bool:
        """True if Q takes nearly all of the difference away."""
        return self.is_exact or self.share_left < 0.1

    @property
    def rules_out_noise(self) -> bool:
        """True if Q leaves far less than the 1/√(2k) by which random draws miss a spread."""
        return self.share_left < 1 / (3 * np.sqrt(2 * len(self.matrix)))


def unrotated(scheme: Scheme) -> Scheme:
    is_rotated = VARIANTS[scheme.variant].is_rotated
    return replace(scheme, filter_variant="symmetric") if is_rotated else scheme


def fit_rotation(replica: Replica, scheme: Scheme) -> Rotation:
    """Solve the orthogonal Procrustes problem for a sample of Xa or Ya."""
    found = replica.compare(unrotated(scheme))
    k = found.stored.shape[2]
    before = found.evidence.before[:, :, -k:]
    stored = _centred(before + found.stored)
    modelled = _centred(before + found.modelled)
    if (order := _nearest_members(modelled, stored)) is not None:
        matrix = np.eye(k)[:, order].T
        moved = found.stored + (stored @ matrix.T - stored)[:, None]
        if replace(found, stored=moved).grade is Grade.EXACT:
            return Rotation(matrix, Grade.EXACT, 0.0, is_determined=True)
    products = modelled.T @ stored
    left, _, right = np.linalg.svd(products + norm(products) / k)  # which maps 1 to itself
    matrix = left @ right
    turned = replace(found, stored=found.stored + (stored @ matrix.T - stored)[:, None])
    residual = float(norm(stored - modelled @ matrix))
    values = np.linalg.svd(modelled, compute_uv=False)
    least = max(_LEAST_SINGULAR_VALUE * values[0], _ABOVE_THE_NOISE * residual / np.sqrt(k))
    return Rotation(
        matrix,
        turned.grade,
        share_left=residual / float(norm(stored - modelled) or 1),
        is_determined=bool((values > least).sum() >= k - 1),
    )


def member_order(evidence: StoredSample) -> Ints | None:
    """Return where each member seems to lie in the analysis; None if in its own place, or unclear.

    It needs no model, and is only a lead: a model of the members in that order has to prove it.
    """
    if evidence.name == "T" or evidence.stale or evidence.repeated:
        return None
    return _nearest_members(evidence.before[:, 0, -evidence.after.shape[2] :], evidence.after[:, 0])


def in_order(evidence: StoredSample, order: Ints) -> StoredSample:
    return replace(evidence, after=evidence.after[:, :, order])


def _nearest_members(first: Floats, second: Floats) -> Ints | None:
    """Pair the columns of two (rows, k) arrays; None if they are unlike, or paired already."""
    from scipy.optimize import linear_sum_assignment

    sizes = np.outer(norm(first, axis=0), norm(second, axis=0))
    cosines = first.T @ second / np.where(sizes > 0, sizes, 1)
    own, order = linear_sum_assignment(cosines, maximize=True)
    is_clear = cosines[own, order].min() > _LEAST_COSINE
    return np.asarray(order) if is_clear and (own != order).any() else None


def _centred(members: Floats) -> Floats:
    return members[:, 0] - members.mean(axis=2)
