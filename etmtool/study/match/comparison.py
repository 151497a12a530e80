"""Set a modelled posterior beside the one that the filter stored, and grade the misfit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.misfit import Grade, grade_of, group_norms, misfits, turned_towards
from etmtool.ensemble.variants import Variant
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.evidence import Evidence

_ROUNDINGS_EXPLAINED = 3


@dataclass(frozen=True)
class Posterior:
    """What a scheme makes of the rows of the evidence, before any relaxation."""

    perturbations: Floats  # (B, n, k)
    increments: Floats  # (B, n), of the mean
    rho: Floats  # the inflation that went into them: (B, 1, 1), or (1, 1, 1) for one analysis
    variant: Variant  # which may stand in for the scheme's


@dataclass(frozen=True)
class Comparison:
    """Both updates are (B, n, k): the members after the analysis, less those before."""

    scheme: Scheme
    evidence: Evidence
    stored: Floats
    modelled: Floats
    holds_inflation: bool = True  # whether what was stored has the factor √ρ

    def by_type(self, values: Floats) -> Floats:
        return group_norms(values, self.evidence.types.codes, len(self.evidence.types.names))

    @cached_property
    def _misfits(self) -> tuple[Floats, Floats]:
        rounding = self.by_type(self.evidence.rounding) * np.sqrt(self.stored[0].size)
        norms = map(self.by_type, (self.modelled - self.stored, self.stored, self.modelled))
        difference, stored, modelled = norms
        return misfits(difference, stored, modelled, _ROUNDINGS_EXPLAINED * rounding)

    @property
    def misfits(self) -> Floats:
        """Of each type; NaN for one that neither the filter nor the model moves."""
        return self._misfits[0]

    @property
    def grades(self) -> list[Grade]:
        return list(map(grade_of, *self._misfits))

    @property
    def misfit(self) -> float:
        return float(np.fmax.reduce(self.misfits))

    @property
    def grade(self) -> Grade:
        return max(self.grades, key=lambda grade: grade.rank)

    @property
    def worst_type(self) -> int:
        ranks = np.array([grade.rank for grade in self.grades])
        return int(np.lexsort((np.nan_to_num(self.misfits), ranks))[-1])


def compare(
    scheme: Scheme, evidence: Evidence, posterior: Posterior, holds_inflation: bool | None
) -> Comparison:
    """A stored T is read with and without the factor √ρ, unless `holds_inflation` says which."""
    analysed, rho = posterior.perturbations, posterior.rho
    before = evidence.before[:, :, -analysed.shape[2] :]
    inflated = np.sqrt(rho) * before

    def beside_stored(perturbations: Floats, holds_inflation: bool = True) -> Comparison:
        stored, modelled = _updates(evidence, replace(posterior, perturbations=perturbations))
        return Comparison(scheme, evidence, stored - before, modelled - before, holds_inflation)

    if evidence.name == "Ya":
        return beside_stored(scheme.relaxation.apply(analysed, inflated, rho))
    versions, readings = [analysed], []
    if scheme.rtpp:  # which a stored T may hold too
        versions.append(scheme.relaxation.mixed(analysed, inflated, rho))
    if not holds_inflation:
        readings += [beside_stored(each / np.sqrt(rho), False) for each in versions]
    if holds_inflation or (holds_inflation is None and (rho != 1).any()):
        readings += [beside_stored(each) for each in versions]
    return min(readings, key=lambda reading: np.linalg.norm(reading.modelled - reading.stored))


def _updates(evidence: Evidence, posterior: Posterior) -> tuple[Floats, Floats]:
    """The stored and the modelled members about the background mean, as far as comparable."""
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
