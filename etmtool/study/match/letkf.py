"""The LETKF's answer for the rows of the evidence, under any scheme."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.caching import recent_results
from etmtool.ensemble.projection import Projection, gathered
from etmtool.ensemble.serial import Order
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import ROTATION, VARIANTS, WITHOUT_NOISE, Choices, Variant
from etmtool.local.geometry import Plane
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.local.stacks import global_stack
from etmtool.scheme.scheme import PERTURBED, Scheme
from etmtool.study.match.comparison import Posterior
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.placing import localization_under, problem_at
from etmtool.study.match.work import Work
from etmtool.study.study import Study

_MOST_SERIAL_OBS = 200_000
# Between these sizes, keeping the distances from the centres is faster than searching again.
_FEWEST_OBS_FOR_GAPS, _MOST_GAPS = 3000, 2e7


@bundle
class _Analyses:
    spectra: list[tuple[Ints, Spectrum]]
    projection: Projection
    field: Floats  # (B, 1), or (1, 1) if one analysis serves all
    n_obs: int


class LetkfReplica:
    """Predicts the LETKF's analysis at the rows sampled in `evidence`, for trial filter settings.

    Eigendecompositions are cached for each localization, so other settings are cheap to vary.
    Localization can be varied only if `study` is localized, as it otherwise lacks the positions.
    """

    def __init__(
        self, study: Study, evidence: StoredSample, problem: Problem, order: Order, work: Work
    ) -> None:
        self.study, self.evidence, self.problem, self._work = study, evidence, problem, work
        self._filter = study.filter.as_letkf()
        self._choices = Choices(order=order)
        self._gaps: Floats | None = None
        self._analyses = recent_results(self._analyse, 8)
        self._noises = recent_results(self._noise, 4)

    def posterior(self, scheme: Scheme) -> Posterior:
        analyses, is_perturbed = self._analyses_under(scheme), scheme.filter_variant == PERTURBED
        variant = WITHOUT_NOISE if is_perturbed else VARIANTS[scheme.filter_variant]
        further = scheme.inflation / self.study.scheme.inflation
        if self.study.field and len(analyses.field) == 1 and not scheme.is_local:
            further *= self.study.field.mean
        if variant.form is None and not self.can_run_serially(scheme):
            variant = VARIANTS[ROTATION]
        rho = (analyses.field * self.study.scheme.inflation * further)[:, None]
        # What the study's own inflation put into Z is not in the rows.
        missing, increments = np.sqrt(rho / further), 0 * self.evidence.offsets
        if self.evidence.has_increments:
            increments = missing[:, :, 0] * analyses.projection.increments(further)
        analysed = missing * self._perturbations(analyses, scheme, variant, further)
        noise = None
        if is_perturbed:
            matrices, are_roots = self._noises(localization_under(self.study, self.problem, scheme))
            mapped = analysed @ matrices
            variances = (mapped * (mapped if are_roots else analysed)).sum(axis=2, keepdims=True)
            factors = rho / self.study.scheme.inflation / (analysed.shape[2] - 1)
            noise = np.sqrt(np.maximum(factors * variances, 0))
        return Posterior(analysed, increments, rho, variant, noise)

    def noise_covariance(self, scheme: Scheme) -> Floats:
        """Return the covariance between the sampled rows of the noise from perturbed observations.

        It is HK R (HK)ᵀ for the Kalman gain K, up to a factor on each row, and has shape (rows,
        rows).
        """
        from scipy.sparse import csr_array

        problem = self._problem(localization_under(self.study, self.problem, scheme))
        rows, observations = self.posterior(scheme).perturbations[:, 0], problem.observations
        if problem.analysis_points is None:
            stack = global_stack(observations)
            if (z := stack.noise_rows()) is None:
                return rows @ stack.gram[0] @ rows.T
            return (rows @ z[0].T) @ (z[0] @ rows.T)
        lists = [
            (np.full(len(obs), place), obs, weights * (observations.matrix[obs] @ rows[place]))
            for places, stack in problem.stacks()
            for place, (obs, weights) in zip(places, stack.pairs(), strict=True)
        ]
        places, obs, values = map(np.concatenate, zip(*lists, strict=True))
        gains = csr_array((values, (places, obs)), (len(rows), len(observations)))
        return np.asarray((gains @ gains.T).toarray())

    def can_run_serially(self, scheme: Scheme) -> bool:
        analyses = self._analyses_under(scheme)
        return analyses.n_obs <= _MOST_SERIAL_OBS and self._filter.has_transform

    def _analyses_under(self, scheme: Scheme) -> _Analyses:
        return self._analyses(localization_under(self.study, self.problem, scheme))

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
            transforms[places] = variant.build(spectrum.inflated(further), self._choices)
        self._work.forming_transforms(len(transforms), analyses.n_obs)
        return np.sqrt(further) * rows @ transforms

    def _analyse(self, localization: Localization) -> _Analyses:
        problem, rows = self._problem(localization), self.evidence.before
        spectra, parts, n_obs = [], [], 0
        for places, stack in problem.stacks():
            theirs = rows if problem.analysis_points is None else rows[places]
            projection, spectrum = self._filter.project(stack, theirs)
            parts.append((places, projection))
            if spectrum is not None and n_obs <= _MOST_SERIAL_OBS:
                spectra.append((places, spectrum))
            n_obs += int(stack.n_obs.sum())
        gathered_obs = 0 if problem.analysis_points is None else n_obs
        self._work.decomposing(len(parts), len(problem), gathered_obs, rows.shape[2])
        field = problem.inflation_at(np.arange(len(problem)))[:, None]
        return _Analyses(spectra, gathered(parts), field, n_obs)

    def _noise(self, localization: Localization) -> tuple[Floats, bool]:
        """Return each analysis' `noise_gram` and False, or if all are smaller, roots and True."""
        problem, k = self._problem(localization), self.study.dump.members
        stacks = list(problem.stacks())
        roots = [rows.mT for _, stack in stacks if (rows := stack.noise_rows()) is not None]
        are_roots = len(roots) == len(stacks)
        width = max(root.shape[2] for root in roots) if are_roots else k
        matrices = np.zeros((len(problem), k, width))
        for i, (places, stack) in enumerate(stacks):
            part = roots[i] if are_roots else stack.noise_gram()
            matrices[places, :, : part.shape[2]] = part
        n_obs = sum(int(stack.n_obs.sum()) for _, stack in stacks)
        self._work.decomposing(1, len(problem), 0 if problem.analysis_points is None else n_obs, k)
        return matrices, are_roots

    def _problem(self, localization: Localization) -> Problem:
        problem = problem_at(self.study, self.evidence, self.problem, localization)
        analysis_points, places = problem.analysis_points, problem.observations.places
        if analysis_points is None or places is None or not self.study.has_tapers:
            return problem
        is_worth_it = _FEWEST_OBS_FOR_GAPS < len(places) < _MOST_GAPS / len(analysis_points)
        if self._work.seconds and is_worth_it and self._gaps is None and not problem.is_compiled:
            # From the second taper on, this spares the search for neighbours.
            shortest = Plane(localization.geometry.period)
            self._gaps = shortest.distances(analysis_points.points, places.points).astype("f4")
        return problem if self._gaps is None else replace(problem, gaps=self._gaps)
