"""The match of a dump under a scheme, which is the same in every command."""

from dataclasses import replace
from math import prod

from etmtool.ensemble.misfit import MOST_FROM_INTERPOLATION, Grade
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import posterior_evidence, transform_evidence
from etmtool.study.match.judging import match_of
from etmtool.study.match.outcome import Match
from etmtool.study.match.replica import SAMPLE, Replica, evidence_of, more_telling
from etmtool.study.study import Study

_MOST_STATE_VALUES = 5e7  # a larger Xa takes longer to read than most reports take to make


def match_under(study: Study, scheme: Scheme, *, at_analysis_points: bool) -> Match | None:
    """Judge how well `scheme` reproduces the seeded sample of the stored analysis.

    No setting is fitted. Return None if the dump has no usable analysis. `at_analysis_points` lets
    stored transform matrices without positions be placed at the study's points.
    """
    dump, state = study.dump, study.dump.ensemble("Xa")
    with_state = bool(state and prod(state.shape) <= _MOST_STATE_VALUES) or not dump.has("T", "Ya")
    evidence = evidence_of(
        study, SAMPLE, at_analysis_points=at_analysis_points, with_state=with_state
    )
    if evidence is None:
        return None
    replica = Replica(study, evidence)
    found = replica.compare(scheme)
    if evidence.name == "T" and dump.background.has_members_first:  # Fortran's T is transposed
        turned = transform_evidence(
            study, SAMPLE, at_analysis_points=at_analysis_points, transposed=True
        )
        assert turned is not None
        found = min(found, replica.of(turned).compare(scheme), key=lambda each: each.misfit)
    return _beside_ya(replica, found)


def _beside_ya(replica: Replica, found: Comparison) -> Match:
    """Judge `found`, unless the dump's Ya tells more."""
    name = found.evidence.name
    is_settled = name == "Ya" or (name == "Xa" and found.grade is Grade.NO)
    if is_settled or not (posterior := posterior_evidence(replica.study, SAMPLE)):
        return match_of(replica.of(found.evidence), found)
    of_ya = replica.of(posterior).compare(found.scheme)
    best = more_telling(found, of_ya)
    match = match_of(replica.of(best.evidence), best)
    worst = max(of_ya.misfit_of_the_mean, of_ya.misfit_of_the_perturbations)
    if match.stored == "Xa" and of_ya.grade is Grade.NO and worst > MOST_FROM_INTERPOLATION:
        return replace(match, contradiction=of_ya.misfit)
    return match
