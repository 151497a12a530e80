"""The serial filter, which takes one observation at a time and tapers its increments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.ensemble.increments import Rules, left_by_each
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result, analyse
from etmtool.local.executors import Executor
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.local.serial import followed, recorded
from etmtool.study.at_observations import AtObs, latitudes_at
from etmtool.study.case import Case
from etmtool.study.filters.letkf import Filter
from etmtool.study.filters.trials import HeldOut, InflationTrial, UnderLocalizations
from etmtool.study.filters.updates import SerialUpdate

_FOLDS = 10
_FEWEST_HELD_OUT = 2000
# Up to these sizes, a pass for each fold costs more in calls than in arithmetic.
_MOST_OBS_AT_ONCE, _MOST_VALUES_AT_ONCE = 200, 2500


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
        analyses += self.case.dump.used
        if self.case.scheme.sampling_error_correction:  # NumPy then takes one pair at a time
            analyses *= 10
        return super().on_best_path(analyses, is_taper_known=is_taper_known)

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
        found = _figures(self.problem, case.executor, chosen, probe_seed=probe_seed)
        if wanted & (AtObs.POSTERIOR | AtObs.VARIANCE):
            before = observations.matrix[chosen]
            relaxation = case.scheme.relaxation.at(latitudes_at(observations, chosen))
            after = relaxation.apply(found["rows"], before, case.scheme.inflation)
            found |= {"posterior": after, "variance": np.einsum("ij,ij->i", after, after)}
        return {key: found[key] for key in keys}

    def variances_under(
        self, trials: Sequence[InflationTrial], at_obs: Problem, analysis_points: Ints
    ) -> dict[str, Array]:
        own = self.case.scheme.inflation
        background = self.problem.observations.matrix[analysis_points] / np.sqrt(own)
        passes = {
            rho: _figures(self._under_inflation(rho), self.case.executor, analysis_points)
            for rho in dict.fromkeys(trial.inflation or own for trial in trials)
        }
        latitudes = latitudes_at(self.problem.observations, analysis_points)
        after = []
        for trial in trials:
            rho = trial.inflation or own
            relaxation = trial.relaxation.at(latitudes)
            rows = relaxation.apply(passes[rho]["rows"], np.sqrt(rho) * background, rho)
            after.append((rows**2).sum(axis=1))
        before = (background**2).sum(axis=1)
        return passes[own] | {"before": before, "after": np.column_stack(after)}

    def held_out_under(
        self, inflations: Sequence[float], at_obs: Problem, analysis_points: Ints
    ) -> HeldOut:
        problems = [self._under_inflation(inflation) for inflation in inflations]
        return _held_out(self.case, problems)

    def under_localizations(
        self,
        trials: Sequence[Localization],
        analysis_points: Ints,
        *,
        is_centred: bool,
        holds_out: bool,
        scored: Ints,
    ) -> UnderLocalizations:
        case = self.case
        as_given, *results = self._information_under(trials)
        if not len(analysis_points):
            return UnderLocalizations(as_given, results, [np.zeros(0)] * len(trials), None)
        problems = [replace(self.problem, localization=trial) for trial in trials]
        shares = [
            _figures(problem, case.executor, analysis_points, probe_seed=case.seed)["dfs_self"]
            for problem in problems
        ]
        held_out = _held_out(case, problems) if holds_out else None
        return UnderLocalizations(as_given, results, shares, held_out)

    def _under_inflation(self, inflation: float) -> Problem:
        observations = self.problem.observations
        rows = observations.matrix * np.sqrt(inflation / self.case.scheme.inflation)
        return replace(self.problem, observations=replace(observations, rows=rows))


def why_not_serial(case: Case) -> str | None:
    """Return a phrase for the feature that rules out modelling a serial filter, such as a full R.

    Return None if nothing does.
    """
    obstacles = {
        "a full R, as it takes the observations one at a time": case.dump.correlation is not None,
        "modulated members, which localize in place of a taper": case.modulation,
        "--max-obs, as it has no local analyses to thin": case.scheme.max_obs,
        "a field of inflation, as it would need the inflated members' Yb": case.field,
        "a correction, a skipping rule or half the gain, unless it has a taper": (
            case.scheme.serial_rules != Rules() and not case.scheme.is_local
        ),
        "local matrices, whose weights are tapered already": case.dump.repeats_observations,
    }
    return next((what for what, is_there in obstacles.items() if is_there), None)


def _kernel(batch: Batch) -> Result:
    stack = batch.stack
    before, columns = batch.inputs["rows"][:, None], batch.inputs["columns"]
    rows, shifts = followed(before, stack.pairs(), batch.observations, stack.is_compiled, columns)
    figures = {"rows": rows[:, 0], "weight_sum": stack.weight_sum}
    return Result(figures | {"increment": shifts[:, 0, 0], "probed": shifts[:, 0, -1]})


def _figures(
    problem: Problem,
    executor: Executor,
    chosen: Ints,
    *,
    acting: Ints | None = None,
    probe_seed: int | None = None,
) -> dict[str, Array]:
    """Run a localized serial filter, and return its results at the observation indices `chosen`.

    Only those in `acting` (default: all) are assimilated. The result has `rows`, the scaled
    analysis perturbations, and `increment`, the mean's change over the observation error. With a
    `probe_seed`, random vectors estimate the self-sensitivity `dfs_self`; all must then be
    assimilated.
    """
    observations, problem = problem.observations, problem.centred_on_obs().at(chosen)
    if acting is not None:
        problem = replace(problem, observations=observations.take(acting))
    problem = recorded(problem, probe_seed)
    record, columns = problem.observations.extras, np.zeros((len(chosen), 1), np.intp)
    turns = observations.extras["turn"][chosen] if "turn" in observations.extras else chosen
    if probe_seed is not None:
        columns = np.column_stack([columns, record["columns"][turns]])
    inputs = {"rows": observations.matrix[chosen], "columns": columns}
    figures = analyse(problem, _kernel, executor, inputs=inputs).analyses
    probed = figures.pop("probed")
    return (
        figures if probe_seed is None else figures | {"dfs_self": probed * record["signs"][turns]}
    )


def _held_out(case: Case, problems: Sequence[Problem]) -> HeldOut:
    """Cross-validate a serial filter on each of `problems`, which share their observations.

    Return the withheld observations' indices, and for each problem their departures from the
    analysis made without them, over their errors. A random tenth is withheld at a time, until 2,000
    have been, or as many as --sample asks.
    """
    count, wanted = case.dump.used, case.options.get("sample") or _FEWEST_HELD_OUT
    fold_of = np.random.default_rng(case.seed).permutation(count) % _FOLDS
    folds = range(min(_FOLDS, count, -(-wanted * _FOLDS // count)))
    withheld = [np.flatnonzero(fold_of == fold) for fold in folds]

    obs = np.concatenate(withheld)
    if all(map(_is_small, problems)):
        acting = fold_of != np.array(folds)[:, None]
        return HeldOut(obs, list(_left_at_once(problems, acting)[:, fold_of[obs], obs]))

    def left(problem: Problem, fold: int) -> Floats:
        obs, others = withheld[fold], np.flatnonzero(fold_of != fold)
        figures = _figures(problem, case.executor, obs, acting=others)
        return problem.observations.innovations[obs] - figures["increment"]

    held_out = [np.concatenate([left(problem, fold) for fold in folds]) for problem in problems]
    return HeldOut(obs, held_out)


def _is_small(problem: Problem) -> bool:
    observations = problem.observations
    # A selection's weights depend on who is withheld, and a correction on each pair of rows.
    if problem.localization.selects or observations.rules.correction:
        return False
    return len(observations) <= min(_MOST_OBS_AT_ONCE, _MOST_VALUES_AT_ONCE / observations.members)


def _left_at_once(problems: Sequence[Problem], acting: Mask) -> Floats:
    """Return the innovations (problems, folds, observations) that the `acting` ones leave."""
    observations = problems[0].observations
    places = observations.places
    assert places is not None
    return left_by_each(
        np.array([problem.observations.matrix for problem in problems]),
        observations.innovations,
        np.array([problem.localization.weights(places, places) for problem in problems]),
        acting,
        np.argsort(observations.extras.get("turn", np.arange(len(observations)))),
        observations.rules,
    )
