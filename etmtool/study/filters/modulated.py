"""The gain-form ETKF, whose gain comes from a modulated ensemble."""

from collections.abc import Sequence
from dataclasses import replace

from etmtool.arrays import Array, Floats, Ints
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.ensemble.projection import Projection, project_modulated
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack
from etmtool.errors import UsageError
from etmtool.local.engine import analyse
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import PERTURBED
from etmtool.study.case import Case
from etmtool.study.filters.letkf import Filter
from etmtool.study.filters.trials import HeldOut, InflationTrial, VarianceKernel
from etmtool.study.modulated import Modulated
from etmtool.study.scaling import scaled_rows


class ModulatedFilter(Filter):
    modulated: Modulated

    has_transform = False
    why_no_sample = "modulated members are no independent sample"
    only_variant = "gain"

    @classmethod
    def check(cls, case: Case) -> None:
        if case.scheme.filter_variant == PERTURBED:
            raise UsageError("perturbed observations are not modelled with modulated members")

    @property
    def directions(self) -> int:
        return self.modulated.directions(self.case.dump.members)

    @property
    def width(self) -> int:
        return self.modulated.modes * self.case.dump.members

    @property
    def extra_members(self) -> tuple[Ensemble, ...]:
        return (self.modulated.background,)

    def on_best_path(self, analyses: int, *, is_taper_known: bool) -> Problem:
        return self.problem  # the gain form is not compiled

    def for_gain(self) -> Problem:
        return self._of_members(self.modulated.background)

    def for_updates(self) -> Problem:
        return self._of_members(self.modulated.background, self.case.dump.background)

    def project(self, stack: Stack, rows: Floats) -> tuple[Projection, Spectrum | None]:
        return project_modulated(stack, rows, self.case.dump.members), None

    def variances_under(
        self, trials: Sequence[InflationTrial], at_obs: Problem, analysis_points: Ints
    ) -> dict[str, Array]:
        case = self.case
        kernel = VarianceKernel(case.scheme, trials, plain_members=case.dump.members)
        at_obs = replace(at_obs, observations=self.for_updates().observations)
        return analyse(at_obs, kernel, case.executor, inputs={"centre": analysis_points}).analyses

    def held_out_under(
        self, inflations: Sequence[float], at_obs: Problem, analysis_points: Ints
    ) -> HeldOut:
        at_obs = replace(at_obs, observations=self.for_gain().observations)
        return super().held_out_under(inflations, at_obs, analysis_points)

    def _of_members(self, *ensembles: Ensemble) -> Problem:
        """Return the analyses with the members of all the `ensembles` in place of Yb's."""
        rows = scaled_rows(self.case.dump, self.case.scheme, ensembles)
        observations = replace(self.problem.observations, rows=rows)
        if self.problem.analysis_points is not None:  # a global analysis is streamed
            observations = observations.loaded()
        return replace(self.problem, observations=observations)
