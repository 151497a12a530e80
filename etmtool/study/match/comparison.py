"""Set a modelled posterior beside the one that the filter stored, and grade the misfit."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.dumps.datasets.fields import Labels
from etmtool.ensemble.misfit import (
    DIFFERS_FROM,
    EXACT_UP_TO,
    MEAN_CLOSE_UP_TO,
    Grade,
    beyond_rescaling,
    grade_of,
    group_norms,
    misfits,
    turned_towards,
)
from etmtool.ensemble.perturbed import fitting_noise, left_by_chance, part_along
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.variants import Variant
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.evidence import StoredSample

_ROUNDINGS_EXPLAINED = 3


@bundle
class Posterior:
    """The analysis that a filter's settings predict at sampled rows, before RTPP or RTPS.

    Shapes are for B analyses, each with n rows and k members.
    """

    perturbations: Floats  # (B, n, k)
    increments: Floats  # (B, n), the increments of the mean
    rho: Floats  # the inflation that went into them: (B, 1, 1), or (1, 1, 1) for one analysis
    variant: Variant  # the variant used, which may stand in for the scheme's
    noise: Floats | None = None  # (B, n, 1): the spread that perturbed observations add


@bundle
class Comparison:
    """The update that the user's filter stored, beside the one modelled from the `scheme` settings.

    An update is the analysis members less the background members, as (analyses, rows, members).
    """

    scheme: Scheme
    evidence: StoredSample
    stored: Floats
    modelled: Floats
    holds_inflation: bool = True  # whether what was stored has the factor √ρ
    chance: Floats | None = None  # by type, the difference that a stochastic filter's draws explain
    is_far_fetched: bool = False  # whether a fit ran to its bounds, so that only `exact` counts

    def by_type(self, values: Floats) -> Floats:
        return group_norms(values, self.evidence.types.codes, len(self.evidence.types.names))

    def grouped_by(self, labels: Labels) -> "Comparison":
        """Return the comparison grouped by `labels` and not by observation type.

        The allowance for a stochastic filter's random draws is shared out among the new groups.
        """
        chance = self.chance
        if chance is not None:
            types = self.evidence.types
            chance = np.sqrt(np.bincount(labels.codes, (chance**2 / types.counts())[types.codes]))
        return replace(self, evidence=replace(self.evidence, types=labels), chance=chance)

    @cached_property
    def _misfits(self) -> tuple[Floats, Floats]:
        rounding = self.by_type(self.evidence.rounding) * np.sqrt(self.stored[0].size)
        norms = map(self.by_type, (self.modelled - self.stored, self.stored, self.modelled))
        difference, stored, modelled = norms
        if self.chance is not None:
            difference = np.sqrt(np.maximum(difference**2 - self.chance**2, 0))
        return misfits(difference, stored, modelled, _ROUNDINGS_EXPLAINED * rounding)

    @property
    def misfits(self) -> Floats:
        """For each observation type or variable, the relative error of the modelled update.

        It is ‖modelled − stored‖ over the larger of their norms, or NaN if both are mere rounding.
        """
        return self._misfits[0]

    @property
    def grades(self) -> list[Grade]:
        """How well the modelled update matches the stored one, for each type or variable.

        A stochastic filter is `close` at best and never `exact`, as its random draws are unknown.
        """
        grades = list(map(grade_of, *self._misfits))
        if self.chance is not None:
            grades = [Grade.CLOSE if grade is Grade.EXACT else grade for grade in grades]
        if Grade.CLOSE in grades and (self.is_far_fetched or self._misses_the_mean()):
            return [Grade.NO if grade is Grade.CLOSE else grade for grade in grades]
        return grades

    def _misses_the_mean(self) -> bool:
        noise = 0 if self.chance is None else self.stored.shape[2] ** -0.5  # of the draws' mean
        return bool(self.misfit_of_the_mean > MEAN_CLOSE_UP_TO + noise)

    @property
    def misfit_of_the_mean(self) -> float:
        """The relative difference between the stored and modelled increments of the ensemble mean.

        It is 0 if the filter stored none. All observation types are taken together, as one type's
        increments can be small by chance.
        """
        means = self.stored.mean(axis=2), self.modelled.mean(axis=2)
        return _relative_difference(*means) if self.evidence.has_increments else 0.0

    @property
    def misfit_of_the_perturbations(self) -> float:
        """The relative difference between the stored and modelled changes of the perturbations.

        It is taken over the whole sample, and leaves out the increments of the ensemble mean.
        """
        updates = self.stored, self.modelled
        return _relative_difference(*(each - each.mean(axis=2, keepdims=True) for each in updates))

    @property
    def misfit(self) -> float:
        return float(np.fmax.reduce(self.misfits))

    @property
    def grade(self) -> Grade:
        return max(self.grades, key=lambda grade: grade.rank)

    @property
    def before(self) -> Floats:
        """The background perturbations, without any modulated members."""
        return self.evidence.before[:, :, -self.stored.shape[2] :]

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """For each row the norms of the difference, of the larger update, and of the rounding."""
        difference, *updates = (
            norm(each, axis=(1, 2))
            for each in (self.modelled - self.stored, self.modelled, self.stored)
        )
        rounding = _ROUNDINGS_EXPLAINED * self.evidence.rounding * np.sqrt(self.stored[0].size)
        return difference, np.maximum(*updates), rounding

    @property
    def row_misfits(self) -> Floats:
        """Each row's own misfit. A smaller update than the median one counts as that large."""
        difference, update, _ = self._rows
        return np.asarray(difference / np.maximum(update, np.median(update) or 1))

    @property
    def exact_rows(self) -> Mask:
        """The rows in which the model reproduces what observations did, beyond any inflation."""
        difference, _, rounding = self._rows
        analysed = beyond_rescaling(self.before, self.stored)
        is_exact = difference <= np.maximum(EXACT_UP_TO * analysed, rounding)
        return np.asarray(is_exact & (DIFFERS_FROM * analysed > rounding) & (self.chance is None))

    @property
    def far_rows(self) -> Mask:
        """The rows that the model misses by over 0.01, and by more than their rounding."""
        difference, _, rounding = self._rows
        is_far = (self.row_misfits > DIFFERS_FROM) & (difference > rounding)
        return np.asarray(is_far & (self.chance is None))

    def only(self, rows: Ints) -> "Comparison":
        """Return the comparison of some rows, of a filter that is not stochastic."""
        evidence = self.evidence.take(rows)
        return replace(
            self, evidence=evidence, stored=self.stored[rows], modelled=self.modelled[rows]
        )

    @property
    def worst_type(self) -> int:
        ranks = np.array([grade.rank for grade in self.grades])
        return int(np.lexsort((np.nan_to_num(self.misfits), ranks))[-1])


def _relative_difference(one: Floats, other: Floats) -> float:
    return float(norm(one - other) / (max(norm(one), norm(other)) or 1))


def compare(
    scheme: Scheme,
    relaxation: Relaxation,
    evidence: StoredSample,
    posterior: Posterior,
    holds_inflation: bool | None,
) -> Comparison:
    """Compare the predicted analysis `posterior` with the filter's stored one in `evidence`.

    The scheme's `relaxation` at those rows is applied to the prediction first. For stored transform
    matrices, `holds_inflation` says whether they include the square root of the covariance
    inflation; with None both readings are tried, and the closer one is returned.
    """
    analysed, rho = posterior.perturbations, posterior.rho
    before = evidence.before[:, :, -analysed.shape[2] :]
    inflated = np.sqrt(rho) * before

    def beside_stored(perturbations: Floats, holds_inflation: bool = True) -> Comparison:
        stored, modelled = _updates(evidence, replace(posterior, perturbations=perturbations))
        return Comparison(scheme, evidence, stored - before, modelled - before, holds_inflation)

    if posterior.noise is not None:
        return _beside_perturbed(scheme, relaxation, evidence, posterior, posterior.noise)
    if evidence.name != "T":
        return beside_stored(relaxation.apply(analysed, inflated, rho))
    versions, readings = [analysed], []
    if relaxation.has_rtpp:  # which a stored T may hold too
        versions.append(relaxation.mixed(analysed, inflated, rho))
    if not holds_inflation:
        readings += [beside_stored(each / np.sqrt(rho), False) for each in versions]
    if holds_inflation or (holds_inflation is None and (rho != 1).any()):
        readings += [beside_stored(each) for each in versions]
    return min(readings, key=lambda reading: norm(reading.modelled - reading.stored))


def _beside_perturbed(
    scheme: Scheme,
    relaxation: Relaxation,
    evidence: StoredSample,
    posterior: Posterior,
    noise: Floats,
) -> Comparison:
    """Compare the stored analysis with that predicted for a perturbed-observation filter.

    `noise` is the spread that the perturbed observations add to each row. As the draws are unknown,
    the result's `chance` says how much of the difference they can explain, and RTPS is applied with
    the expected spread.
    """
    rho, k = posterior.rho, evidence.after.shape[2]
    inflated = np.sqrt(rho) * evidence.before
    expected = relaxation.mixed(posterior.perturbations, inflated, rho)
    kept = relaxation.mixed(noise, np.zeros(()), rho)
    spread = np.sqrt(expected.var(axis=2, keepdims=True) + kept**2 * (k - 1) / k)
    factor = relaxation.factor(spread, inflated.std(axis=2, keepdims=True), rho)
    drawn = fitting_noise(evidence.after, factor * expected, factor * kept)
    with_noise = replace(posterior, perturbations=factor * expected + drawn)
    stored, modelled = _updates(evidence, with_noise)
    # The difference has three parts, and chance may explain each only up to its own bound.
    left = modelled - stored
    of_mean = np.broadcast_to(left.mean(axis=2, keepdims=True), left.shape)
    of_size = part_along(left - of_mean, drawn)
    variance, types = (factor * kept) ** 2, evidence.types
    parts = [(of_mean, noise**2), (of_size, variance / 2), (left - of_mean - of_size, variance)]
    explained = [left_by_chance(part, each, drawn, types.codes) for part, each in parts]
    chance = norm(explained, axis=0)
    updates = stored - evidence.before, modelled - evidence.before
    return Comparison(scheme, evidence, *updates, chance=chance)


def _updates(evidence: StoredSample, posterior: Posterior) -> tuple[Floats, Floats]:
    """Return the filter's stored analysis members and the predicted ones, less the background mean.

    Both are (analyses, rows, members). What cannot be predicted or was not stored, such as a random
    rotation or the mean's increment, is made equal in both, so that it adds no difference.
    """
    modelled, variant = posterior.perturbations, posterior.variant
    stored, offsets = evidence.after, evidence.offsets[:, :, None]
    shift = posterior.increments[:, :, None]
    if variant.is_rotated and not variant.keeps_mean:  # the shift of the mean is its spread
        stored, offsets = stored + offsets - shift, shift
    elif not evidence.has_increments:
        modelled, offsets = modelled - modelled.mean(axis=2, keepdims=True), shift
    if variant.is_rotated:
        # The rows of one analysis share their rotation.
        are_of_one = len(posterior.rho) == 1 and stored.shape[1] == 1
        shape = (1, -1, stored.shape[2]) if are_of_one else stored.shape
        stored = turned_towards(stored.reshape(shape), modelled.reshape(shape))
    return stored.reshape(modelled.shape) + offsets, modelled + shift
