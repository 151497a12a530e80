"""The seam that answers: what would this scheme have made of the rows that the filter stored?"""

from etmtool.ensemble.serial import Order
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison, Posterior, compare
from etmtool.study.match.evidence import Evidence, evidence_of, transform_evidence
from etmtool.study.match.letkf import Letkf
from etmtool.study.match.work import Work
from etmtool.study.study import Match, Study

_MATCH_SAMPLE = 32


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

    def posterior(self, scheme: Scheme) -> Posterior:
        return self._letkf.posterior(scheme)

    def can_run_serially(self, scheme: Scheme) -> bool:
        return self._letkf.can_run_serially(scheme)

    def compare(self, scheme: Scheme, holds_inflation: bool | None = None) -> Comparison:
        posterior = self.posterior(scheme)
        rotated_rows = self.evidence.before.shape[1] if posterior.variant.is_rotated else 0
        self.work.comparing(posterior.perturbations.size, rotated_rows)
        return compare(scheme, self.evidence, posterior, holds_inflation)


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
