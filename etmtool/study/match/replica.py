"""What a given scheme would have made of the rows that the filter stored."""

from dataclasses import replace
from functools import partial

import numpy as np

from etmtool.arrays import Ints, Mask
from etmtool.ensemble.misfit import MOST_FROM_INTERPOLATION
from etmtool.ensemble.perturbed import fitting_noise, is_unshared
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.serial import Order
from etmtool.errors import InputError
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.latitudes import latitudes_for
from etmtool.study.match.comparison import Comparison, Posterior, compare
from etmtool.study.match.evidence import StoredSample, posterior_evidence, transform_evidence
from etmtool.study.match.letkf import LetkfReplica
from etmtool.study.match.placing import localization_under, problem_at
from etmtool.study.match.serial import SerialReplica
from etmtool.study.match.state_evidence import state_evidence
from etmtool.study.match.work import Work
from etmtool.study.study import Study

SAMPLE = 100  # rows of the stored analysis, for every command
_ALIKE_WITHIN = 5


class Replica:
    """Predicts a filter's analysis at the rows sampled in `evidence`, for trial filter settings.

    It models an LETKF or a serial filter, and compares the prediction with what was stored.
    """

    def __init__(
        self,
        study: Study,
        evidence: StoredSample,
        problem: Problem | None = None,
        order: Order = "file",
    ) -> None:
        self.study, self.evidence, self.work = study, evidence, Work()
        self.problem = study.filter.as_letkf().for_updates() if problem is None else problem
        self._letkf = LetkfReplica(study, evidence, self.problem, order, self.work)
        self.serial = SerialReplica(study, evidence, self.problem, self.work)

    def of(self, evidence: StoredSample) -> "Replica":
        """Return a replica of the same filter for another sample."""
        return self if evidence is self.evidence else Replica(self.study, evidence, self.problem)

    def only(self, rows: Ints) -> "Replica":
        return self.of(self.evidence.take(rows))

    def tied_rows(self, scheme: Scheme) -> Mask:
        """Mark the rows whose observations, under a limit, are a matter of order or luck."""
        is_tied = np.zeros(len(self.evidence.numbers), bool)
        thinning = self.problem.thinning
        thinning = thinning if thinning and thinning.select != "dfs" else None
        selects = self.problem.localization.selects
        if not (thinning or selects) or self.problem.analysis_points is None:
            return is_tied
        localization = localization_under(self.study, self.problem, scheme)
        problem = problem_at(self.study, self.evidence, self.problem, localization)
        assert problem.analysis_points is not None
        for rows, candidates, weights in replace(problem, thinning=None).patches():
            points, other = problem.analysis_points.take(rows), weights[:, ::-1].copy()
            if selects and (places := problem.observations.places):
                other = localization.weights(points, places.take(candidates[::-1]))
            if thinning and thinning.select == "nearest":
                thinning.apply(other, localization, points, problem.observations, candidates[::-1])
            if thinning:
                thinning.apply(weights, localization, points, problem.observations, candidates)
            is_tied[rows] = ((weights > 0) != (other[:, ::-1] > 0)).any(axis=1)
        return is_tied

    def posterior(self, scheme: Scheme) -> Posterior:
        return (self.serial if scheme.is_serial else self._letkf).posterior(scheme)

    def can_run_serially(self, scheme: Scheme) -> bool:
        return self._letkf.can_run_serially(scheme)

    def has_unshared_noise(self, scheme: Scheme) -> bool:
        """True if the noise in the stored analysis cannot be from perturbed observations.

        The noise is the stored perturbations less those that `scheme` predicts. Perturbed
        observations would correlate it between rows that share observations, and that is tested.
        Return False if no test is possible: for stored transforms, or a non-diagonal R.
        """
        if self.evidence.name == "T" or self.study.dump.correlation is not None:
            return False
        after, posterior = self.evidence.after, self.posterior(scheme)
        inflated = np.sqrt(posterior.rho) * self.evidence.before
        expected = self._relaxation(scheme).mixed(posterior.perturbations, inflated, posterior.rho)
        noise = fitting_noise(after, expected, np.ones((len(after), 1, 1)))
        return is_unshared(noise[:, 0], self._letkf.noise_covariance(scheme))

    def compare(self, scheme: Scheme, holds_inflation: bool | None = None) -> Comparison:
        posterior = self.posterior(scheme)
        rotated_rows = self.evidence.before.shape[1] if posterior.variant.is_rotated else 0
        self.work.comparing(posterior.perturbations.size, rotated_rows)
        return compare(scheme, self._relaxation(scheme), self.evidence, posterior, holds_inflation)

    def _relaxation(self, scheme: Scheme) -> Relaxation:
        evidence, dump = self.evidence, self.study.dump
        latitudes = latitudes_for(
            scheme, lambda: evidence.positions or dump.positions.take(evidence.numbers)
        )
        return scheme.relaxation.at(None if latitudes is None else latitudes[:, None])


def evidence_of(
    study: Study,
    size: int,
    *,
    at_analysis_points: bool = False,
    clustered: bool = False,
    with_state: bool = True,
) -> StoredSample | None:
    """Sample about `size` rows of the filter's stored output; return None if none is usable.

    The analysis state Xa is preferred (if `with_state`), then the transform matrices, then the
    analysis at the observations, Ya. `at_analysis_points` lets transforms without positions be
    placed at the study's points. `clustered` keeps the sampled rows near each other.
    """
    if study.dump.is_subset or not study.dump.used:
        return None
    readers = [
        *([partial(state_evidence, clustered=clustered)] if with_state else []),
        partial(transform_evidence, at_analysis_points=at_analysis_points, clustered=clustered),
        partial(posterior_evidence, clustered=clustered),
    ]
    faults = []
    for read in readers:
        try:
            if evidence := read(study, size):
                return evidence
        except InputError as error:  # which matters only if nothing else serves
            faults.append(error)
    if faults:
        raise faults[0]
    return None


def more_telling(first: Comparison, of_ya: Comparison) -> Comparison:
    """Choose which of two comparisons of modelled and stored updates to report.

    `first` uses the analysis state or the transforms, and `of_ya` the analysis at the observations.
    `of_ya` is chosen if it grades better than the transforms. If it grades worse, it is chosen only
    when interpolation to the observations cannot be the cause: its misfit is too large, or lies
    mainly in the mean or in the perturbations. Over the state it is chosen only for the mean, if
    the state does not show that.
    """
    if of_ya.grade.rank <= first.grade.rank:
        return of_ya if of_ya.grade is not first.grade and first.evidence.name == "T" else first
    parts = of_ya.misfit_of_the_mean, of_ya.misfit_of_the_perturbations
    is_unseen = not first.evidence.has_increments and _ALIKE_WITHIN * min(parts) < max(parts)
    is_unseen = is_unseen and (of_ya.evidence.has_increments or first.evidence.name == "T")
    if first.evidence.name == "Xa":  # which is the better witness of all that it shows
        return of_ya if is_unseen and parts[0] > parts[1] else first
    return of_ya if is_unseen or max(parts) > MOST_FROM_INTERPOLATION else first
