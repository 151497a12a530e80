"""The interface of a filter, as the LETKF answers it. The others override what differs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.ensemble.projection import Projection, project
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack
from etmtool.local.engine import Result, analyse
from etmtool.local.engine_choice import with_engine
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.study.at_observations import AtObs, at_observations
from etmtool.study.case import Case
from etmtool.study.filters.trials import (
    HeldOut,
    HeldOutKernel,
    InflationTrial,
    InformationKernel,
    UnderLocalizations,
    VarianceKernel,
    under_each,
)
from etmtool.study.filters.updates import Update
from etmtool.study.modulated import Modulated


@bundle
class Filter:
    """A filter that makes the analyses of `problem`, under the scheme of `case`.

    It holds the open dump, so a kernel must not carry it. A kernel carries `update`.
    """

    case: Case
    problem: Problem
    modulated: Modulated | None = None

    # Whether a k × k matrix T takes the background's members to those of the analysis.
    has_transform: ClassVar[bool] = True
    # If not, the spectrum of an analysis is that of an LETKF with the same taper.
    is_spectrum_own: ClassVar[bool] = True
    # Why the gain is not that of a sample of k members, if it is not.
    why_no_sample: ClassVar[str | None] = None
    # None for a filter that can make every variant of T.
    only_variant: ClassVar[str | None] = None
    # What it does in a batch of `for_updates()`, if it has a transform.
    update: ClassVar[type[Update]] = Update

    @classmethod
    def check(cls, case: Case) -> None:
        """Raise UsageError if the case has a feature with which this filter is not modelled."""

    @property
    def directions(self) -> int:
        """How many directions the members that make the gain can span."""
        return self.case.dump.members - 1

    @property
    def width(self) -> int:
        """How many members make the gain."""
        return self.case.dump.members

    @property
    def extra_members(self) -> tuple[Ensemble, ...]:
        """The members at the observations that precede the background's in `for_updates()`."""
        return ()

    def as_letkf(self) -> "Filter":
        """Return the filter that tapers R in the same way, and so has a local gain."""
        return self

    def on_best_path(self, analyses: int, *, is_taper_known: bool) -> Problem:
        """Return the problem with the engine, NumPy or Numba, that suits so many `analyses`."""
        return with_engine(self.problem, analyses, is_taper_known)

    def for_gain(self) -> Problem:
        """Return the analyses of the members that make the gain, and so the DFS."""
        return self.problem

    def for_updates(self) -> Problem:
        """Return the analyses with all that the update of the members needs."""
        return self.problem

    def update_at(self, problem: Problem, analysis: int) -> Update:
        """Return the update in one analysis of a problem from `for_updates`, with eigenvectors."""
        return self.update(problem.stack_at(analysis), problem.observations, vectors=True)

    def project(self, stack: Stack, rows: Floats) -> tuple[Projection, Spectrum | None]:
        """Project `rows` on the modes of each analysis; also return the spectrum that gives T."""
        spectrum = Spectrum(stack.with_innovations(), vectors=True)
        return project(spectrum, rows), spectrum

    def at_observations(self, wanted: AtObs, chosen: Ints | None = None) -> dict[str, Array]:
        """Return the `wanted` figures by name, at the observations `chosen` (default: all)."""
        case = self.case
        return at_observations(self.for_gain(), case.executor, wanted, case.scheme, chosen)

    def variances_under(
        self, trials: Sequence[InflationTrial], at_obs: Problem, analysis_points: Ints
    ) -> dict[str, Array]:
        """Return the variances over R at `analysis_points`, the observations of `at_obs`.

        `before` is the uninflated background's, and `after` has a column for each trial. A global
        analysis gives their sums. `n_obs` and `weight_sum` say how dense the observations are.
        """
        kernel = VarianceKernel(self.case.scheme, trials)
        return analyse(
            at_obs, kernel, self.case.executor, inputs={"centre": analysis_points}
        ).analyses

    def held_out_under(
        self, inflations: Sequence[float], at_obs: Problem, analysis_points: Ints
    ) -> HeldOut:
        """Hold observations out under each inflation; `at_obs` is centred on `analysis_points`."""
        case = self.case
        kernel = HeldOutKernel(np.array(inflations) / case.scheme.inflation)
        result = analyse(at_obs, kernel, case.executor, inputs={"centre": analysis_points})
        found = result.observations or result.analyses
        obs = np.arange(case.dump.used) if at_obs.analysis_points is None else analysis_points
        return HeldOut(obs, [found[str(i)] for i in range(len(inflations))])

    def under_localizations(
        self,
        trials: Sequence[Localization],
        analysis_points: Ints,
        *,
        is_centred: bool,
        holds_out: bool,
        scored: Ints,
    ) -> UnderLocalizations:
        """Make the analyses under each localization, with figures at `analysis_points`.

        `is_centred` says that the filter's own analyses are centred on those. `holds_out` asks for
        cross-validation. The members' score is over the places `scored` in `analysis_points`.
        """
        problem = self.for_gain()
        versions = [problem.localization, *trials]
        kernel = InformationKernel(self.directions, is_centred=True, holds_out=holds_out)
        at_obs = problem if is_centred else problem.centred_on_obs().at(analysis_points)
        centred = [Result() for _ in versions]
        others = np.setdiff1d(np.arange(len(analysis_points)), scored, assume_unique=True)
        for places, each in ((scored, replace(kernel, scores_members=True)), (others, kernel)):
            if not len(places):
                continue
            centres = analysis_points[places]
            parts = under_each(at_obs.at(places), versions, each, self.case.executor, centres)
            for whole, part in zip(centred, parts, strict=True):
                whole.absorb(part, places, len(analysis_points), None, 0)
        as_given, *results = centred if is_centred else self._information_under(trials)
        if not len(analysis_points):
            return UnderLocalizations(as_given, results, [np.zeros(0)] * len(trials), None)
        figures = [each.analyses for each in centred]
        held_out = None
        if holds_out:
            held_out = HeldOut(analysis_points, [each["held_out"] for each in figures[1:]])
        shares = [each["dfs_self"] for each in figures[1:]]
        scores = [float(each["member_score"][scored].mean()) for each in figures if len(scored)]
        return UnderLocalizations(as_given, results, shares, held_out, scores)

    def _information_under(self, trials: Sequence[Localization]) -> list[Result]:
        """Return the DFS of the analyses under the filter's own localization, then each trial."""
        versions = [self.problem.localization, *trials]
        kernel = InformationKernel(self.directions)
        return under_each(self.for_gain(), versions, kernel, self.case.executor)
