"""Apply a kernel to every analysis, a tile at a time. A global analysis is a single tile."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.ensemble.stack import Stack
from etmtool.local.executors import Executor
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.stacks import TaperedStack, global_stack, stacks_by_count
from etmtool.local.tiles import Limits, split

# The analyses that share one matrix of weights.
PATCH = Limits(centres=256, pairs=1_500_000, pairs_if_wide=30_000)
_TILE_MATRIX_VALUES = 2_600_000  # of k×k matrices: 1,024 analyses of 50 members


@dataclass(frozen=True)
class Batch:
    """What a kernel is given. `stack`'s blocks number the observations as `observations` does."""

    stack: Stack
    observations: Observations
    obs_index: Ints | None  # their numbers in the whole run, ascending; None if they are the same
    analyses: Ints  # the analyses' numbers in the whole run
    inputs: Mapping[str, Array]  # a row for each analysis

    def local_number(self, obs: Ints) -> Ints:
        """The numbers in `observations` of observations of the whole run; −1 if not there."""
        if self.obs_index is None:
            return obs
        place = np.searchsorted(self.obs_index, obs)
        return np.where(np.append(self.obs_index, -1)[place] == obs, place, -1)


@dataclass
class Result:
    """What a kernel returns: a row for each analysis, and sums for each of `observations`."""

    analyses: dict[str, Array] = field(default_factory=dict)
    observations: dict[str, Floats] = field(default_factory=dict)

    def absorb(self, part: "Result", rows: Ints, count: int, obs: Ints | slice, n_obs: int) -> None:
        """Take in the result for `rows` of `count` analyses, and `obs` of `n_obs` observations."""
        for key, values in part.analyses.items():
            if key not in self.analyses:
                self.analyses[key] = np.zeros((count, *values.shape[1:]), values.dtype)
            self.analyses[key][rows] = values
        for key, sums in part.observations.items():
            if key not in self.observations:
                self.observations[key] = np.zeros(n_obs)
            self.observations[key][obs] += sums


Kernel = Callable[[Batch], Result]


@dataclass(frozen=True)
class Problem:
    """The analyses to make. Without centres there is one, which sees everything."""

    observations: Observations
    localization: Localization = field(default_factory=Localization)
    centres: Places | None = None

    def __len__(self) -> int:
        return 1 if self.centres is None else len(self.centres)


@dataclass(frozen=True)
class Tile:
    """Neighbouring analyses with only the observations that they may need: one task."""

    problem: Problem
    kernel: Kernel
    analyses: Ints
    obs_index: Ints | None
    inputs: Mapping[str, Array]

    def __call__(self) -> tuple[Ints, Ints | None, Result, Mask]:
        observations = self.problem.observations
        result, reached = Result(), np.zeros(len(observations), bool)
        for rows, stack in _stacks(self.problem, reached):
            inputs = {name: values[rows] for name, values in self.inputs.items()}
            part = self.kernel(
                Batch(stack, observations, self.obs_index, self.analyses[rows], inputs)
            )
            part.analyses["n_obs"] = stack.n_obs
            result.absorb(part, rows, len(self.analyses), slice(None), len(observations))
        return self.analyses, self.obs_index, result, reached


def _stacks(problem: Problem, reached: Mask) -> Iterator[tuple[Ints, Stack]]:
    """Stacks with their rows in the tile; marks the observations that they use in `reached`."""
    observations, centres, localization = (
        problem.observations,
        problem.centres,
        problem.localization,
    )
    if centres is None:
        reached[:] = True
        yield np.zeros(1, np.intp), global_stack(observations)
        return
    assert observations.places is not None
    sparse = []
    for rows, candidates in split(localization, centres, observations.places, PATCH):
        weights = localization.weights(centres.take(rows), observations.places.take(candidates))
        seen = weights > 0
        reached[candidates] |= seen.any(axis=0)
        counts = seen.sum(axis=1)
        few = counts < observations.members
        if not few.all():
            dense = weights[~few] if few.any() else weights
            yield rows[~few], TaperedStack(observations, candidates, dense)
        analysis, candidate = np.nonzero(seen[few])
        pair_weights = weights[np.flatnonzero(few)[analysis], candidate]
        sparse.append((rows[few], counts[few], candidates[candidate], pair_weights))
    # Analyses with p < k are cheap, so they are pooled over the tile to make long stacks.
    rows, counts, obs, weights = map(np.concatenate, zip(*sparse, strict=True))
    for equal, stack in stacks_by_count(observations, counts, obs, weights):
        yield rows[equal], stack


def _tiles(problem: Problem, kernel: Kernel, inputs: Mapping[str, Array]) -> Iterator[Tile]:
    """The cut depends on the problem alone, so the result is the same for any executor."""
    observations, centres = problem.observations, problem.centres
    if centres is None:
        yield Tile(problem, kernel, np.zeros(1, np.intp), None, inputs)
        return
    assert observations.places is not None
    most = int(np.clip(_TILE_MATRIX_VALUES // observations.members**2, 1, 1024))
    limits = Limits(centres=most, pairs=8_000_000, pairs_if_wide=2_000_000)
    for analyses, candidates in split(problem.localization, centres, observations.places, limits):
        part = Problem(observations.take(candidates), problem.localization, centres.take(analyses))
        own_inputs = {name: values[analyses] for name, values in inputs.items()}
        yield Tile(part, kernel, analyses, candidates, own_inputs)


def analyse(
    problem: Problem,
    kernel: Kernel,
    executor: Executor,
    *,
    inputs: Mapping[str, Array] | None = None,
    drain: Callable[[Ints, dict[str, Array]], None] | None = None,
) -> tuple[Result, Mask]:
    """The kernel's result for all analyses, and which observations reach one.

    `drain` sees each tile's rows first, and removes those too large to keep for the whole run.
    """
    count, n_obs = len(problem), len(problem.observations)
    whole, reached, done = Result(), np.zeros(n_obs, bool), 0
    tiles = _tiles(problem, kernel, inputs or {})
    with executor.running((len(tile.analyses) / count, tile) for tile in tiles) as finished:
        for analyses, obs_index, result, tile_reached in finished:
            if drain:
                drain(analyses, result.analyses)
            obs = slice(None) if obs_index is None else obs_index
            whole.absorb(result, analyses, count, obs, n_obs)
            reached[obs] |= tile_reached
            done += len(analyses)
            progress.advance("Analysing", done, count)
    return whole, reached
