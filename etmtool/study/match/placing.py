"""The analyses that belong to the rows of the evidence, under any tapers."""

from dataclasses import replace

import numpy as np

from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.analysis_points import levels_of, localization_for, places_of
from etmtool.study.match.evidence import StoredSample
from etmtool.study.study import Study


def localization_under(study: Study, problem: Problem, scheme: Scheme) -> Localization:
    if problem.analysis_points is None:  # reading the positions would keep them in memory
        return problem.localization
    return localization_for(study.dump.positions, scheme)


def problem_at(
    study: Study, evidence: StoredSample, problem: Problem, localization: Localization
) -> Problem:
    """Return `problem` with a local analysis centred on each row that `evidence` samples.

    The analyses use `localization`. With no localization or thinning, one global analysis serves.
    """
    places, positions = problem.observations.places, evidence.positions
    if problem.analysis_points is None or places is None:
        return problem
    if not study.has_tapers:  # the analyses are those of the study
        if positions is None:
            return replace(problem, analysis_points=places.take(evidence.numbers))
        return problem.at(np.searchsorted(study.numbers, evidence.numbers))
    if not (localization.horizontal or localization.vertical or problem.thinning):
        return Problem(problem.observations)
    if positions is None and localization == problem.localization:
        return problem.centred_on_obs().at(evidence.numbers)
    if localization.vertical != problem.localization.vertical:
        places = replace(places, levels=levels_of(study.dump.positions, localization, len(places)))
    if positions is None:
        analysis_points = places.take(evidence.numbers)
    else:
        analysis_points = places_of(positions, localization, len(evidence.numbers))
        analysis_points = replace(
            analysis_points, inflation=study.field.at(positions) if study.field else None
        )
    observations = replace(problem.observations, places=places)
    return replace(
        problem,
        observations=observations,
        localization=localization,
        analysis_points=analysis_points,
    )
