"""Apply a kernel to every analysis, a tile at a time. A global analysis is a single tile."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, Mask, is_everything
from etmtool.bundles import bundle
from etmtool.ensemble.stack import Stack
from etmtool.local.executors import Executor
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.local.repeats import Originals, Repeats
from etmtool.local.tiles import COMPILED_TILE, SHARING_TILE, TILE, Limits, split

_TILE_MATRIX_VALUES = 2_600_000  # values in a tile's k×k matrices: 1,024 analyses of 50 members
# A tile copies up to this much of Z, which suits the cache. Beyond it, threads share the original.
_MOST_COPIED_VALUES = 2**20


@bundle
class Batch:
    """A batch of analyses and their observations, as passed to a diagnostic's function."""

    stack: Stack
    observations: Observations
    # The numbers of `observations` in the whole run, ascending; None for a global analysis.
    obs_index: Ints | None
    inputs: Mapping[str, Array]  # a row for each analysis
    inflation: Floats  # each analysis' ρ from a field; applied to `stack`, not to `observations`
    is_compiled: bool = False  # whether the whole run may use Numba's kernels

    @property
    def is_global(self) -> bool:
        return self.obs_index is None

    def local_number(self, obs: Ints) -> Ints:
        """Convert the whole run's observation numbers to this batch's, which must hold them."""
        return obs if self.obs_index is None else np.searchsorted(self.obs_index, obs)


@dataclass
class Result:
    """A diagnostic's output: arrays with a row for each analysis, and sums for each observation."""

    analyses: dict[str, Array] = field(default_factory=dict)
    observations: dict[str, Floats] = field(default_factory=dict)
    n_obs_unreached: int | None = None  # filled in for the whole run

    def absorb(self, part: "Result", rows: Ints, count: int, obs: Ints | None, n_obs: int) -> None:
        """Merge in the result of a part of the run, which covers the analyses `rows` and the `obs`.

        The whole has `count` analyses and `n_obs` observations. With `obs` None, the part has sums
        for all the observations.
        """
        for key, values in part.analyses.items():
            if key not in self.analyses:
                self.analyses[key] = np.zeros((count, *values.shape[1:]), values.dtype)
            self.analyses[key][rows] = values
        for key, sums in part.observations.items():
            if key in self.observations:
                self.observations[key][np.s_[:] if obs is None else obs] += sums
            elif obs is None:
                self.observations[key] = sums
            else:
                self.observations[key] = np.bincount(obs, sums, n_obs).astype(float)


# An analysis' result must depend only on that analysis and its `inputs`, not on the batch.
Kernel = Callable[[Batch], Result]


@runtime_checkable
class Finishing(Protocol):
    """A diagnostic with a `finish` step, which runs once on the merged results of a task's batches.

    That step changes the arrays, which have a row for each analysis, in place.
    """

    def finish(self, rows: dict[str, Array]) -> None: ...


Drain = Callable[[Ints, dict[str, Array]], None]


@bundle
class Tile:
    """Neighbouring analyses with only the observations that they may need: one task."""

    problem: Problem
    kernel: Kernel
    analyses: Ints
    obs_index: Ints | None
    inputs: Mapping[str, Array]
    versions: Sequence[Mapping[str, Any]]
    # If some of `analyses` are the same, `problem` has only the distinct ones.
    repeats: Repeats | None = None

    def __call__(self) -> tuple[Ints, Ints | None, list[Result], Mask]:
        reached = np.zeros(len(self.problem.observations), bool)
        problems = (
            replace(self.problem, **changes) if changes else self.problem
            for changes in self.versions
        )
        results = [
            self._run(each, None if number else reached) for number, each in enumerate(problems)
        ]
        return self.analyses, self.obs_index, results, reached

    def _run(self, problem: Problem, reached: Mask | None) -> Result:
        result = Result()
        for distinct, stack in problem.stacks(reached):
            for rows, part in self._parts(problem, distinct, stack):
                result.absorb(part, rows, len(self.analyses), None, len(problem.observations))
        if isinstance(self.kernel, Finishing):
            self.kernel.finish(result.analyses)
        return result

    def _parts(
        self, problem: Problem, distinct: Ints, stack: Stack
    ) -> Iterator[tuple[Ints, Result]]:
        """Yield (rows, their result) for all that the problem's analyses `distinct` stand for."""
        inflation = problem.inflation_at(distinct)

        def apply(stack: Stack, rows: Ints, inflation: Floats) -> Result:
            inputs = {name: values[rows] for name, values in self.inputs.items()}
            observations, is_compiled = problem.observations, problem.is_compiled
            part = self.kernel(
                Batch(stack, observations, self.obs_index, inputs, inflation, is_compiled)
            )
            part.analyses["n_obs"] = stack.n_obs
            return part

        if self.repeats is None:
            yield distinct, apply(stack, distinct, inflation)
            return
        rows, originals = self.repeats.expand(distinct)
        # Inputs tell repeats apart, and sums for the observations must count each repeat.
        if not self.inputs and not (once := apply(stack, distinct, inflation)).observations:
            yield rows, Result({key: values[originals] for key, values in once.analyses.items()})
            return
        for some, repeated in Originals(stack, problem.observations, inflation).repeated(originals):
            yield rows[some], apply(repeated, rows[some], inflation[originals[some]])


def _tiles(whole: Tile, matrices: float, *, shares_memory: bool) -> Iterator[Tile]:
    """Split the task `whole` into tasks of neighbouring analyses.

    `matrices` is the size of one analysis' result in k×k matrices, which limits a task's size. With
    `shares_memory`, large sets of observations are shared and not copied. The split does not depend
    on the executor, so all executors agree.
    """
    problem, observations = whole.problem, whole.problem.observations
    if problem.analysis_points is None:
        yield whole
        return
    if repeats := Repeats.among(problem.analysis_points):
        problem = problem.at(repeats.firsts)
    problem = problem.sharing_sums()
    k, limits = observations.members, COMPILED_TILE if problem.is_compiled else TILE
    if problem.sharing:
        limits = SHARING_TILE
    if matrices or not problem.is_compiled:
        held = matrices if problem.is_compiled else max(matrices, 1)
        most = int(_TILE_MATRIX_VALUES / (held * k**2))
        limits = replace(limits, analysis_points=min(max(most, 1), limits.analysis_points))
    everything = np.arange(len(observations) if shares_memory else 0)
    for distinct, analyses, candidates, within in _groups(problem, limits, repeats):
        part = problem.at(distinct)
        if shares_memory and len(candidates) * k > _MOST_COPIED_VALUES:
            # Shared sums are batched by the count of candidates, which no executor may change.
            are_most = 2 * len(candidates) > len(observations) and not problem.sharing
            part = replace(part, candidates=None if are_most else candidates)
            candidates = everything
        elif not is_everything(candidates, len(observations)):
            part = replace(part, observations=observations.take(candidates))
        inputs = {name: values[analyses] for name, values in whole.inputs.items()}
        yield Tile(part, whole.kernel, analyses, candidates, inputs, whole.versions, within)


def _groups(
    problem: Problem, limits: Limits, repeats: Repeats | None
) -> Iterator[tuple[Ints, Ints, Ints, Repeats | None]]:
    """Cut the problem's analyses into groups of neighbours, which count their `repeats` too.

    Yields (its analyses, all that they stand for, the candidate observations, the group's repeats).
    """
    centres, places = problem.analysis_points, problem.observations.places
    assert centres is not None
    assert places is not None
    common = problem.sharing.factors(problem.localization)[0] if problem.sharing else None
    for distinct, candidates in split(problem.localization, centres, places, limits, common):
        if repeats is None:
            yield distinct, distinct, candidates, None
            continue
        analyses, originals = repeats.expand(distinct)
        for first in range(0, len(analyses), limits.analysis_points):
            some = slice(first, first + limits.analysis_points)
            chosen, within = np.unique(originals[some], return_inverse=True)
            yield distinct[chosen], analyses[some], candidates, Repeats.of(within)


def analyse(
    problem: Problem,
    kernel: Kernel,
    executor: Executor,
    *,
    inputs: Mapping[str, Array] | None = None,
    drain: Drain | None = None,
    matrices: float = 0,
) -> Result:
    """Call the function `kernel` on each batch of the problem's analyses, and merge the results.

    `inputs` are arrays with a row for each analysis, handed on to the kernel. `drain`, if given,
    sees each task's results first, and removes those too large to keep. `matrices` is the size of
    the kernel's result for one analysis, in k×k matrices.
    """
    return analyse_versions(problem, [{}], kernel, executor, inputs, drain, matrices)[0]


def analyse_versions(
    problem: Problem,
    versions: Sequence[Mapping[str, Any]],
    kernel: Kernel,
    executor: Executor,
    inputs: Mapping[str, Array] | None = None,
    drain: Drain | None = None,
    matrices: float = 0,
) -> list[Result]:
    """Run `analyse` on several versions of a problem, and return a result for each.

    A version maps fields of `Problem` to new values. Observations are shared out among the tasks
    once, so no version may have a longer localization radius than `problem`.
    """
    count, n_obs = len(problem), len(problem.observations)
    totals, reached, done = [Result() for _ in versions], np.zeros(n_obs, bool), 0
    whole = Tile(problem, kernel, np.zeros(1, np.intp), None, inputs or {}, versions)
    shares_memory = problem.is_compiled and executor.is_local
    tiles = _tiles(whole, matrices, shares_memory=shares_memory)
    tasks = ((len(tile.analyses) / count, tile) for tile in tiles)
    for analyses, obs_index, results, tile_reached in executor.results(tasks, shares_memory):
        obs_index = None if obs_index is None or len(obs_index) == n_obs else obs_index
        for total, result in zip(totals, results, strict=True):
            if drain:
                drain(analyses, result.analyses)
            total.absorb(result, analyses, count, obs_index, n_obs)
        reached[np.s_[:] if obs_index is None else obs_index] |= tile_reached
        done += len(analyses)
        progress.advance("Analysing", done, count)
    totals[0].n_obs_unreached = int(np.count_nonzero(~reached))
    return totals
