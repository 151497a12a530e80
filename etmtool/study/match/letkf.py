"""The LETKF's answer for the rows of the evidence, under any scheme."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.projection import Projection, gathered, project, project_modulated
from etmtool.ensemble.serial import Order
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import VARIANTS, Choices, Variant, filter_transforms
from etmtool.local.geometry import Plane
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.centres import levels_of, localization_for, places_of
from etmtool.study.match.comparison import Posterior
from etmtool.study.match.evidence import Evidence
from etmtool.study.match.work import Work
from etmtool.study.study import Study

_MOST_SERIAL_OBS = 200_000
# Between these sizes, keeping the distances from the centres is faster than searching again.
_FEWEST_OBS_FOR_GAPS, _MOST_GAPS = 3000, 2e7


@dataclass(frozen=True)
class _Analyses:
    spectra: list[tuple[Ints, Spectrum]]
    projection: Projection
    field: Floats  # (B, 1), or (1, 1) if one analysis serves all
    n_obs: int


class Letkf:
    """A new taper costs a decomposition of each analysis; any other change, next to nothing.

    For tapers other than its own the study must be a local one, which has the places.
    """

    def __init__(
        self, study: Study, evidence: Evidence, problem: Problem, order: Order, work: Work
    ) -> None:
        self.study, self.evidence, self.problem, self._work = study, evidence, problem, work
        self._choices = Choices(order=order)
        self._gaps: Floats | None = None
        self._analyses = lru_cache(maxsize=8)(self._analyse)

    def posterior(self, scheme: Scheme) -> Posterior:
        analyses, variant = self._analyses_under(scheme), VARIANTS[scheme.filter_variant]
        further = scheme.inflation / self.study.scheme.inflation
        if self.study.field and len(analyses.field) == 1 and not scheme.is_local:
            further *= self.study.field.mean
        if variant.form is None and not self.can_run_serially(scheme):
            variant = VARIANTS["rotated-mean-preserving"]  # which stands for any square root
        rho = (analyses.field * self.study.scheme.inflation * further)[:, None]
        # What the study's own inflation put into Z is not in the rows.
        missing, increments = np.sqrt(rho / further), 0 * self.evidence.offsets
        if self.evidence.has_increments:
            increments = missing[:, :, 0] * analyses.projection.increments(further)
        analysed = missing * self._perturbations(analyses, scheme, variant, further)
        return Posterior(analysed, increments, rho, variant)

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
        self._work.forming_transforms(len(transforms), analyses.n_obs)
        return np.sqrt(further) * rows @ transforms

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
                if n_obs <= _MOST_SERIAL_OBS:
                    spectra.append((places, spectrum))
            n_obs += int(stack.n_obs.sum())
        gathered_obs = 0 if problem.centres is None else n_obs
        self._work.decomposing(len(parts), len(problem), gathered_obs, rows.shape[2])
        field = problem.inflation_at(np.arange(len(problem)))[:, None]
        return _Analyses(spectra, gathered(parts), field, n_obs)

    def _problem(self, localization: Localization) -> Problem:
        study, problem, evidence = self.study, self.problem, self.evidence
        places, positions = problem.observations.places, evidence.positions
        if problem.centres is None or places is None:
            return problem
        if not study.has_tapers:  # the analyses are those of the study
            if positions is None:
                return replace(problem, centres=places.take(evidence.numbers))
            return problem.at(np.searchsorted(study.numbers, evidence.numbers))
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
        is_worth_it = _FEWEST_OBS_FOR_GAPS < len(places) < _MOST_GAPS / len(centres)
        if self._work.seconds and is_worth_it and self._gaps is None and not problem.is_compiled:
            # From the second taper on, this spares the search for neighbours.
            shortest = Plane(localization.geometry.period)
            self._gaps = shortest.distances(centres.points, places.points).astype("f4")
        return Problem(
            observations, localization, centres, problem.thinning, self._gaps, problem.is_compiled
        )
