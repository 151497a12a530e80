"""The seam that answers: what would this scheme have made of the rows that the filter stored?"""

from functools import partial
from math import prod

import numpy as np

from etmtool.ensemble.perturbed import fitting_noise, is_unshared
from etmtool.ensemble.serial import Order
from etmtool.errors import InputError
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison, Posterior, compare
from etmtool.study.match.evidence import Evidence, posterior_evidence, transform_evidence
from etmtool.study.match.letkf import Letkf
from etmtool.study.match.serial import Serial
from etmtool.study.match.state_evidence import state_evidence
from etmtool.study.match.work import Work
from etmtool.study.study import Match, Study

_MATCH_SAMPLE = 32
_ALIKE_WITHIN = 5
_MOST_STATE_VALUES = 5e7  # a larger Xa takes longer to read than most reports take to make


class Replica:
    """What compares or fits schemes asks here, and does not know which kind of filter answers."""

    def __init__(
        self,
        study: Study,
        evidence: Evidence,
        problem: Problem | None = None,
        order: Order = "file",
    ) -> None:
        if problem is None and study.modulated:
            problem = study.problem_of(study.modulated.background, study.dump.background)
        self.study, self.evidence, self.work = study, evidence, Work()
        self.problem = study.problem if problem is None else problem
        self._letkf = Letkf(study, evidence, self.problem, order, self.work)
        self.serial = Serial(study, evidence, self.problem, self.work)

    def posterior(self, scheme: Scheme) -> Posterior:
        return (self.serial if scheme.is_serial else self._letkf).posterior(scheme)

    def can_run_serially(self, scheme: Scheme) -> bool:
        return self._letkf.can_run_serially(scheme)

    def has_unshared_noise(self, scheme: Scheme) -> bool:
        """Whether what this stochastic scheme takes for its noise must have another origin."""
        if self.evidence.name == "T" or self.study.dump.correlation is not None:
            return False
        after, posterior = self.evidence.after, self.posterior(scheme)
        inflated = np.sqrt(posterior.rho) * self.evidence.before
        expected = scheme.relaxation.mixed(posterior.perturbations, inflated, posterior.rho)
        noise = fitting_noise(after, expected, np.ones((len(after), 1, 1)))
        return is_unshared(noise[:, 0], self._letkf.noise_covariance(scheme))

    def compare(self, scheme: Scheme, holds_inflation: bool | None = None) -> Comparison:
        posterior = self.posterior(scheme)
        rotated_rows = self.evidence.before.shape[1] if posterior.variant.is_rotated else 0
        self.work.comparing(posterior.perturbations.size, rotated_rows)
        return compare(scheme, self.evidence, posterior, holds_inflation)


def evidence_of(
    study: Study,
    size: int,
    *,
    at_centres: bool = False,
    clustered: bool = False,
    with_state: bool = True,
) -> Evidence | None:
    """A sample from Xa, or else from T or Ya. `clustered` keeps its rows near each other."""
    if study.dump.is_subset or not study.dump.used:
        return None
    readers = [
        *([partial(state_evidence, clustered=clustered)] if with_state else []),
        partial(transform_evidence, at_centres=at_centres, clustered=clustered),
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


def filter_match(study: Study, *, at_centres: bool) -> Match | None:
    """The misfit under the study's scheme, on a small sample and with no fitting."""
    dump, state = study.dump, study.dump.ensemble("Xa")
    with_state = bool(state and prod(state.shape) <= _MOST_STATE_VALUES) or not dump.has("T", "Ya")
    evidence = evidence_of(study, _MATCH_SAMPLE, at_centres=at_centres, with_state=with_state)
    if evidence is None:
        return None
    found = [Replica(study, evidence).compare(study.scheme)]
    if evidence.name == "T" and dump.background.has_members_first:  # Fortran's T is transposed
        turned = transform_evidence(study, _MATCH_SAMPLE, at_centres=at_centres, transposed=True)
        found += [Replica(study, turned).compare(study.scheme)] if turned else []
    best = min(found, key=lambda comparison: comparison.misfit)
    if evidence.name == "T" and (posterior := posterior_evidence(study, _MATCH_SAMPLE)):
        best = more_telling(best, Replica(study, posterior).compare(study.scheme))
    return Match(best.grade, best.misfit, best.evidence.name)


def more_telling(of_t: Comparison, of_ya: Comparison) -> Comparison:
    """T, unless Ya fits better, or fails by something that T cannot show, such as RTPS.

    Interpolation spoils Ya's mean and its perturbations alike, and is no reason to fail.
    """
    if of_ya.grade.rank <= of_t.grade.rank:
        return of_t if of_ya.grade is of_t.grade else of_ya
    parts = of_ya.misfit_of_the_mean, of_ya.misfit_of_the_perturbations
    return of_ya if _ALIKE_WITHIN * min(parts) < max(parts) else of_t
