"""The serial filter's answer for the rows of the evidence, under any scheme."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.ensemble.caching import recent_results
from etmtool.ensemble.increments import Rules
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.localization import Localization
from etmtool.local.pairs import earlier_pairs, pairs_between
from etmtool.local.problem import Problem
from etmtool.local.serial import followed, in_turn, recorded
from etmtool.pairs import Pairs
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Posterior
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.placing import localization_under, problem_at
from etmtool.study.match.work import Work
from etmtool.study.study import Study

# Observations beyond this many supports change a row by about 1e-5 of its update.
_PATCH_SUPPORTS = 2
_WHOLE_UP_TO = 300  # up to so many observations, the patch is all of them
_MOST_KEPT_PAIRS = 5e6
_COST_OF_CORRECTING = {False: 20, True: 3}  # of a pair, by whether the pass is compiled


@bundle
class _Patch:
    """The observations that a serial filter must assimilate to update a sample of rows.

    `problem` holds those near enough to matter, in order of assimilation.
    """

    problem: Problem
    reaching: Pairs  # the observations that reach each row; one list for all if untapered
    runs: list[tuple[int, Pairs]] | None  # the pairs of its pass, if few enough to keep


class SerialReplica:
    """Predicts a serial filter's analysis at the rows sampled in `evidence`, for trial settings.

    Each new localization or inflation costs a run of the filter over the nearby observations.
    """

    def __init__(self, study: Study, evidence: StoredSample, problem: Problem, work: Work) -> None:
        self.study, self.evidence, self.problem, self._work = study, evidence, problem, work
        self._patches = recent_results(self._patch, 2)
        self._passes = recent_results(self._pass, 32)

    def posterior(self, scheme: Scheme) -> Posterior:
        localization = localization_under(self.study, self.problem, scheme)
        rules = scheme.serial_rules if scheme.is_local else Rules()
        rows, increments = self._passes(localization, scheme.inflation, rules)
        rho = np.full((len(rows) if scheme.is_local else 1, 1, 1), scheme.inflation)
        return Posterior(rows, increments * self.evidence.has_increments, rho, VARIANTS["serial"])

    def seconds_for(self, scheme: Scheme) -> float:
        """Estimate one core's seconds for a run of the serial filter under `scheme`."""
        localization, work = localization_under(self.study, self.problem, scheme), Work()
        problem, reaching = self._in_reach(localization)
        work.searching(_pairs_in(problem, reaching), problem.is_compiled)
        self._count_pass(work, problem, reaching)
        return work.seconds

    def _pass(
        self, localization: Localization, inflation: float, rules: Rules
    ) -> tuple[Floats, Floats]:
        """Run the filter; return the sampled rows' analysis perturbations and mean increments.

        Their shapes are (analyses, rows, members) and (analyses, rows).
        """
        patch, before = self._patches(localization), self.evidence.before
        observations, k = patch.problem.observations, before.shape[2]
        rows = observations.matrix * np.sqrt(inflation / self.study.scheme.inflation)
        inflated = replace(
            patch.problem, observations=replace(observations, rows=rows, rules=rules)
        )
        record = recorded(inflated, runs=patch.runs).observations
        self._count_pass(self._work, inflated, patch.reaching)
        rows = np.sqrt(inflation) * before.reshape(len(patch.reaching.counts), -1, k)
        after, shifts = followed(rows, patch.reaching, record, inflated.is_compiled)
        return after.reshape(before.shape), shifts.reshape(before.shape[:2]) / np.sqrt(k - 1)

    def _patch(self, localization: Localization) -> _Patch:
        problem, reaching = self._in_reach(localization)
        places, pairs = problem.observations.places, _pairs_in(problem, reaching)
        self._work.searching(pairs, problem.is_compiled)
        if problem.analysis_points is None or places is None or pairs > _MOST_KEPT_PAIRS:
            return _Patch(problem, reaching, None)
        runs = earlier_pairs(localization, places, problem.is_compiled)
        return _Patch(problem, reaching, list(runs))

    def _in_reach(self, localization: Localization) -> tuple[Problem, Pairs]:
        problem = problem_at(self.study, self.evidence, self.problem, localization)
        observations, analysis_points = problem.observations, problem.analysis_points
        if analysis_points is None:
            everything = Pairs.of_matrix(np.ones((1, len(observations))))
            return replace(problem, observations=in_turn(observations).loaded()), everything
        if len(observations) > _WHOLE_UP_TO:
            assert observations.places is not None
            wider = localization.widened(_PATCH_SUPPORTS)
            near = pairs_between(
                wider, analysis_points, observations.places, problem.is_compiled
            ).obs
            self._work.finding_patch(len(observations))
            observations = observations.take(np.flatnonzero(np.bincount(near)))
        observations = in_turn(observations)
        assert observations.places is not None
        reaching = pairs_between(
            localization, analysis_points, observations.places, problem.is_compiled
        )
        return replace(problem, observations=observations), reaching

    def _count_pass(self, work: Work, problem: Problem, reaching: Pairs) -> None:
        pairs = _pairs_in(problem, reaching) + len(reaching.obs) * self.evidence.before.shape[1]
        observations = problem.observations
        if observations.rules.correction:
            pairs *= _COST_OF_CORRECTING[problem.is_compiled]
        work.passing(len(observations), pairs, observations.members, problem.is_compiled)


def _pairs_in(problem: Problem, reaching: Pairs) -> float:
    """Estimate how many pairs of observations lie within localization range of each other.

    `reaching` lists the observations in range of some sample points, and that density is assumed
    everywhere. The count sets the cost of a serial filter, and is 0 without localization.
    """
    return (
        0
        if problem.analysis_points is None
        else len(problem.observations) * reaching.counts.mean() / 2
    )
