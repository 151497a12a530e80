"""The serial filter, which takes one observation at a time and tapers its increments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.errors import UsageError
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.local.serial import recorded
from etmtool.study.at_observations import AtObs
from etmtool.study.case import Case
from etmtool.study.filters.letkf import Filter
from etmtool.study.filters.trials import HeldOut, InflationTrial, UnderLocalizations
from etmtool.study.filters.updates import SerialUpdate
from etmtool.study.serial import held_out_serially, serial_figures, why_not_serial


class SerialFilter(Filter):
    """Without a taper, it has the ETKF's mean and covariance, and only its T differs."""

    only_variant = "serial"
    update = SerialUpdate

    @classmethod
    def check(cls, case: Case) -> None:
        if what := why_not_serial(case):
            raise UsageError(
                f"the serial filter of --taper-on increments is not modelled with {what}"
            )

    def as_letkf(self) -> Filter:
        scheme = replace(self.case.scheme, taper_on="weights")
        return Filter(replace(self.case, scheme=scheme), self.problem)

    def on_best_path(self, analyses: int, *, is_taper_known: bool) -> Problem:
        # Its pass costs about as much as an analysis at each observation.
        return super().on_best_path(analyses + self.case.dump.used, is_taper_known=is_taper_known)

    def for_updates(self) -> Problem:
        return recorded(self.problem)


class TaperedSerialFilter(SerialFilter):
    """It has no local gain, so each of its figures takes a pass over the observations."""

    is_spectrum_own = False

    def at_observations(self, wanted: AtObs, chosen: Ints | None = None) -> dict[str, Array]:
        """`GAIN` is not available, and `DFS_SELF` is estimated with seeded random vectors."""
        case, observations = self.case, self.problem.observations
        if chosen is None:
            chosen = np.arange(len(observations))
        keys = [str(flag.name).lower() for flag in wanted]
        probe_seed = None
        if AtObs.DFS_SELF in wanted:
            keys.append("weight_sum")
            probe_seed = case.seed
        found = serial_figures(self.problem, case.executor, chosen, probe_seed=probe_seed)
        if wanted & (AtObs.POSTERIOR | AtObs.VARIANCE):
            before = observations.matrix[chosen]
            after = case.scheme.relaxation.apply(found["rows"], before, case.scheme.inflation)
            found |= {"posterior": after, "variance": np.einsum("ij,ij->i", after, after)}
        return {key: found[key] for key in keys}

    def variances_under(
        self, trials: Sequence[InflationTrial], at_obs: Problem, centres: Ints
    ) -> dict[str, Array]:
        own = self.case.scheme.inflation
        background = self.problem.observations.matrix[centres] / np.sqrt(own)
        passes = {
            rho: serial_figures(self._under_inflation(rho), self.case.executor, centres)
            for rho in dict.fromkeys(trial.inflation or own for trial in trials)
        }
        after = []
        for trial in trials:
            rho = trial.inflation or own
            rows = trial.relaxation.apply(passes[rho]["rows"], np.sqrt(rho) * background, rho)
            after.append((rows**2).sum(axis=1))
        before = (background**2).sum(axis=1)
        return passes[own] | {"before": before, "after": np.column_stack(after)}

    def held_out_under(
        self, inflations: Sequence[float], at_obs: Problem, centres: Ints
    ) -> HeldOut:
        problems = [self._under_inflation(inflation) for inflation in inflations]
        return HeldOut(*held_out_serially(self.case, problems))

    def under_localizations(
        self, trials: Sequence[Localization], centres: Ints, *, is_centred: bool, holds_out: bool
    ) -> UnderLocalizations:
        case = self.case
        as_given, *results = self._information_under(trials)
        if not len(centres):
            return UnderLocalizations(as_given, results, [np.zeros(0)] * len(trials), None)
        problems = [replace(self.problem, localization=trial) for trial in trials]
        shares = [
            serial_figures(problem, case.executor, centres, probe_seed=case.seed)["dfs_self"]
            for problem in problems
        ]
        held_out = HeldOut(*held_out_serially(case, problems)) if holds_out else None
        return UnderLocalizations(as_given, results, shares, held_out)

    def _under_inflation(self, inflation: float) -> Problem:
        observations = self.problem.observations
        rows = observations.matrix * np.sqrt(inflation / self.case.scheme.inflation)
        return replace(self.problem, observations=replace(observations, rows=rows))
