"""Fit the one rotation, or the order, that takes a model's members to those that were stored."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import BLOCK_VALUES, Floats, Ints, spans
from etmtool.bundles import bundle
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import Scheme, unrotated
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.replica import Replica

_LEAST_COSINE = 0.5  # between a member before and after, for it to be recognized
_LEAST_SINGULAR_VALUE = 1e-5  # of the largest, for the rows to show a direction
_ABOVE_THE_NOISE = 10


@bundle
class Rotation:
    """The orthogonal Q, shared by all rows, for which the modelled members times Q fit best."""

    matrix: Floats | None  # (k, k), and keeps the mean; None if the rows are too few to fix it
    members: int
    grade: Grade  # of the model with Q
    share_left: float  # of the perturbations' difference without Q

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
        return self.share_left < 1 / (3 * np.sqrt(2 * self.members))


def fit_rotation(replica: Replica, scheme: Scheme) -> Rotation:
    """Solve the orthogonal Procrustes problem for a sample of Xa or Ya."""
    found = replica.compare(unrotated(scheme))
    k = found.stored.shape[2]
    before = found.evidence.before[:, :, -k:]
    stored = _centred(before + found.stored)
    modelled = _centred(before + found.modelled)
    if (order := _nearest_members(modelled, stored)) is not None:
        moved = found.stored + (stored[:, order] - stored)[:, None]
        if replace(found, stored=moved).grade is Grade.EXACT:
            return Rotation(np.eye(k)[order], k, Grade.EXACT, 0.0)
    # Q matters only in the span of the rows, which for a few of them is a small part of the space.
    spanning = np.vstack([np.ones(k), modelled, stored])
    basis = np.linalg.qr(spanning.T).Q if len(spanning) < k else np.eye(k)
    ones, source, target = basis.sum(axis=0), modelled @ basis, stored @ basis
    products = source.T @ target
    products += norm(products) / k * np.outer(ones, ones)  # so that Q maps 1 to itself
    left, _, right = np.linalg.svd(products)
    matrix = left @ right
    turned = replace(found, stored=found.stored + (target @ matrix.T @ basis.T - stored)[:, None])
    residual = float(norm(target - source @ matrix))
    values = np.linalg.svd(source, compute_uv=False)
    least = max(_LEAST_SINGULAR_VALUE * values[0], _ABOVE_THE_NOISE * residual / np.sqrt(k))
    is_determined = (values > least).sum() >= k - 1
    share_left = residual / float(norm(stored - modelled) or 1)
    return Rotation(matrix if is_determined else None, k, turned.grade, share_left)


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
    rows, k = first.shape
    first, second = _unit_columns(first), _unit_columns(second)
    order = np.concatenate([(first[:, s].T @ second).argmax(axis=1) for s in spans(k, k)])
    # Each takes its nearest if that is its own, or if there are too many to weigh all pairs.
    if (order != np.arange(k)).any() and (rows >= k or k**2 <= BLOCK_VALUES):
        from scipy.optimize import linear_sum_assignment

        order = linear_sum_assignment(first.T @ second, maximize=True)[1]
    is_clear = (first * second[:, order]).sum(axis=0).min() > _LEAST_COSINE
    is_new = len(np.unique(order)) == k and (order != np.arange(k)).any()
    return np.asarray(order) if is_clear and is_new else None


def _unit_columns(members: Floats) -> Floats:
    sizes = norm(members, axis=0)
    return members / np.where(sizes > 0, sizes, 1)


def _centred(members: Floats) -> Floats:
    return members[:, 0] - members.mean(axis=2)
