"""The analyses of the evidence, made again under any scheme, and set beside what was stored."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.misfit import Grade, grade_of, group_norms, misfits, turned_towards
from etmtool.ensemble.projection import Projection, gathered, project, project_modulated
from etmtool.ensemble.serial import Order
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import VARIANTS, Choices, Variant, filter_transforms
from etmtool.local.geometry import Plane
from etmtool.local.localization import Localization, Places
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.centres import At, levels_of, localization_for, places_of
from etmtool.study.evidence import Evidence, evidence_of, transform_evidence
from etmtool.study.study import Match, Study

_MOST_SERIAL_OBS = 200_000
_ROUNDINGS_EXPLAINED = 3
_MATCH_SAMPLE = 32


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


@dataclass(frozen=True)
class _Analyses:
    spectra: list[tuple[Ints, Spectrum]]
    projection: Projection
    field: Floats  # (B, 1), or (1, 1) if one analysis serves all
    n_obs: int


class Replica:
    """A new taper costs a decomposition of each analysis; any other change, next to nothing.

    For tapers other than its own the study must be a local one, which has the places.
    """

    def __init__(
        self,
        study: Study,
        evidence: Evidence,
        problem: Problem | None = None,
        order: Order = "file",
    ) -> None:
        self.study, self.evidence, self._choices = study, evidence, Choices(order=order)
        if problem is None and study.modulated:
            problem = study.problem_of(study.modulated.background, study.dump.background)
        self.problem = study.problem if problem is None else problem
        self.work = 0.0  # about the seconds spent, but from counts, so that a result repeats
        self._gaps: Floats | None = None
        self._analyses = lru_cache(maxsize=8)(self._analyse)

    def compare(self, scheme: Scheme, holds_inflation: bool | None = None) -> Comparison:
        """A stored T is read with and without the factor √ρ, unless `holds_inflation` says."""
        evidence, variant = self.evidence, VARIANTS[scheme.filter_variant]
        analyses = self._analyses_under(scheme)
        further = scheme.inflation / self.study.scheme.inflation
        if self.study.field and len(analyses.field) == 1 and not scheme.is_local:
            further *= self.study.field.mean
        if variant.form is None and not self.can_run_serially(scheme):
            variant = VARIANTS["rotated-mean-preserving"]  # which stands for any square root
        rho = (analyses.field * self.study.scheme.inflation * further)[:, None]
        # What the study's own inflation put into Z is not in the rows.
        missing = np.sqrt(rho / further)
        before = evidence.before[:, :, -self.study.dump.members :]
        inflated, increments = np.sqrt(rho) * before, 0 * evidence.offsets
        analysed = missing * self._perturbations(analyses, scheme, variant, further)
        if evidence.has_increments:
            increments = missing[:, :, 0] * analyses.projection.increments(further)
        is_one = len(analyses.field) == 1
        self.work += 1e-6 * (300 + analysed.size * (1 + variant.is_rotated * before.shape[1]) / 8)

        def beside_stored(perturbations: Floats, holds_inflation: bool = True) -> Comparison:
            stored, modelled = self._updates(perturbations, increments, variant, is_one=is_one)
            return Comparison(scheme, evidence, stored - before, modelled - before, holds_inflation)

        if evidence.name == "Ya":
            return beside_stored(scheme.relaxation.apply(analysed, inflated, rho))
        # A stored T may or may not hold √ρ, and RTPP.
        versions = [
            analysed,
            *[scheme.relaxation.mixed(analysed, inflated, rho)] * bool(scheme.rtpp),
        ]
        readings = []
        if not holds_inflation:
            readings += [beside_stored(each / np.sqrt(rho), False) for each in versions]
        if holds_inflation or (holds_inflation is None and (rho != 1).any()):
            readings += [beside_stored(each) for each in versions]
        return min(readings, key=lambda reading: np.linalg.norm(reading.modelled - reading.stored))

    def can_run_serially(self, scheme: Scheme) -> bool:
        analyses = self._analyses_under(scheme)
        return analyses.n_obs <= _MOST_SERIAL_OBS and not self.study.modulated

    def _analyses_under(self, scheme: Scheme) -> _Analyses:
        if self.problem.centres is None:  # a global one must not read, and so keep, the positions
            return self._analyses(self.problem.localization)
        return self._analyses(localization_for(self.study.dump.positions, scheme))

    def _perturbations(
        self, analyses: _Analyses, scheme: Scheme, variant: Variant, further: float
    ) -> Floats:
        if variant.form:
            return analyses.projection.perturbations(
                further, variant.form, scheme.span_fraction or 1
            )
        rows = self.evidence.before
        transforms = np.empty((len(analyses.field), rows.shape[2], rows.shape[2]))
        for places, spectrum in analyses.spectra:
            transforms[places] = filter_transforms(
                spectrum.inflated(further), scheme.filter_variant, self._choices
            )
        self.work += 1e-6 * (400 * len(transforms) + 8 * analyses.n_obs)
        return np.sqrt(further) * rows @ transforms

    def _updates(
        self, modelled: Floats, increments: Floats, variant: Variant, *, is_one: bool
    ) -> tuple[Floats, Floats]:
        """The stored and the modelled members about the background mean, as far as comparable."""
        evidence, shift = self.evidence, increments[:, :, None]
        stored, offsets = evidence.after, evidence.offsets[:, :, None]
        if variant.is_rotated and not variant.keeps_mean:  # the shift of the mean is its spread
            stored, offsets = stored + offsets - shift, shift
        elif not evidence.has_increments:
            modelled, offsets = modelled - modelled.mean(axis=2, keepdims=True), shift
        if variant.is_rotated:
            # The rows of one analysis share their rotation.
            shape = (1, -1, stored.shape[2]) if is_one and stored.shape[1] == 1 else stored.shape
            stored = turned_towards(stored.reshape(shape), modelled.reshape(shape)).reshape(
                stored.shape
            )
        return stored + offsets, modelled + shift

    def _analyse(self, localization: Localization) -> _Analyses:
        problem, rows = self._problem(localization), self.evidence.before
        spectra, parts, n_obs = [], [], 0
        for places, stack in problem.stacks():
            if not len(places):
                continue
            theirs = rows if problem.centres is None else rows[places]
            if self.study.modulated:
                parts.append((places, project_modulated(stack, theirs, self.study.dump.members)))
            else:
                spectrum = Spectrum(stack, vectors=True)
                parts.append((places, project(spectrum, theirs)))
                spectra += [(places, spectrum)] * (n_obs <= _MOST_SERIAL_OBS)
            n_obs += int(stack.n_obs.sum())
        k, gathered_obs = rows.shape[2], n_obs * (problem.centres is not None)
        self.work += 1e-6 * (250 * len(parts) + len(problem) * k**2 / 8 + gathered_obs * k / 30)
        field = problem.inflation_at(np.arange(len(problem)))[:, None]
        return _Analyses(spectra, gathered(parts), field, n_obs)

    def _problem(self, localization: Localization) -> Problem:
        study, problem, evidence = self.study, self.problem, self.evidence
        places, positions = problem.observations.places, evidence.positions
        if problem.centres is None or places is None:
            return problem
        if study.at is At.MATRICES:
            centres = places.take(evidence.numbers) if positions is None else self._matrices()
            return replace(problem, centres=centres)
        if not (localization.horizontal or localization.vertical or problem.thinning):
            return Problem(problem.observations)
        if localization.vertical != problem.localization.vertical:
            places = replace(
                places, levels=levels_of(study.dump.positions, localization, len(places))
            )
        if positions is None:
            centres = places.take(evidence.numbers)
        else:
            centres = places_of(positions, localization, len(evidence.numbers))
            centres = replace(centres, inflation=study.field.at(positions) if study.field else None)
        observations = replace(problem.observations, places=places)
        if (
            self.work
            and not problem.is_compiled
            and self._gaps is None
            and len(places) > 3000
            and len(centres) * len(places) < 2e7
        ):
            # From the second taper on, this spares the search for neighbours.
            shortest = Plane(localization.geometry.period)
            self._gaps = shortest.distances(centres.points, places.points).astype("f4")
        return Problem(
            observations, localization, centres, problem.thinning, self._gaps, problem.is_compiled
        )

    def _matrices(self) -> Places:
        assert self.problem.centres is not None
        return self.problem.centres.take(np.searchsorted(self.study.numbers, self.evidence.numbers))


def filter_match(study: Study, *, at_centres: bool) -> Match | None:
    """The misfit under the study's scheme, on a small sample and with no fitting."""
    evidence = evidence_of(study, _MATCH_SAMPLE, at_centres=at_centres)
    if evidence is None:
        return None
    found = [Replica(study, evidence).compare(study.scheme)]
    if (
        evidence.name == "T" and study.dump.background.has_members_first
    ):  # Fortran's T is then transposed too
        turned = transform_evidence(study, _MATCH_SAMPLE, at_centres=at_centres, transposed=True)
        found += [Replica(study, turned).compare(study.scheme)] if turned else []
    best = min(found, key=lambda comparison: comparison.misfit)
    return Match(best.grade, best.misfit, evidence.name)
