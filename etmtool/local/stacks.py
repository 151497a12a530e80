"""Turn localization weights, or their absence, into stacks of analyses."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints, spans
from etmtool.ensemble.caching import cached
from etmtool.ensemble.stack import ArrayStack, RowBlock, Stack, make_block
from etmtool.local.observations import Observations
from etmtool.pairs import Pairs

_ONLY = np.zeros(1, np.intp)
_FEW_VALUES = 2**14  # of outer products, which are then not worth packing
# A stack refers to a copy of its key, which would otherwise never be freed.
_GLOBAL_STACKS: WeakKeyDictionary[Observations, Stack] = WeakKeyDictionary()


class StreamedStack(Stack):
    """One analysis that sees every observation, read a block at a time."""

    def __init__(self, observations: Observations) -> None:
        super().__init__(np.array([len(observations)]), observations.members)
        self._observations = observations

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        total = len(self._observations)
        for rows in spans(total, self.members):
            yield _untapered(self._observations, rows)
            progress.advance("Reading observations", rows.stop, total)

    @cached
    def _sums(self) -> tuple[Floats, Floats]:
        """ZᵀZ and Zᵀd, for scaled perturbations Z and innovations d, from one read of the file."""
        gram, projected = np.zeros((1, self.members, self.members)), np.zeros((1, self.members))
        for block in self.blocks():
            gram += block.z.mT @ block.z
            projected += (block.innovations[:, None] @ block.z)[:, 0]
        return gram, projected

    def _sum_gram(self) -> Floats:
        return self._sums[0]

    def _project_innovations(self) -> Floats:
        return self._sums[1]


def global_stack(observations: Observations) -> Stack:
    """Return a batch of one unlocalized analysis that uses all the `observations`.

    The batch is cached, so that its sums need the ensemble read only once.
    """
    if observations not in _GLOBAL_STACKS:
        _GLOBAL_STACKS[observations] = _global_stack(replace(observations))
    return _GLOBAL_STACKS[observations]


def _global_stack(observations: Observations) -> Stack:
    streams = len(list(spans(len(observations), observations.members))) > 1
    # With fewer rows than members, Z is smaller than the G that streaming would sum.
    if streams and observations.correlation is None and len(observations) >= observations.members:
        return StreamedStack(observations)
    return ArrayStack(_untapered(observations, slice(0, len(observations))))


def _untapered(observations: Observations, rows: slice) -> RowBlock:
    return make_block(
        _ONLY,
        np.arange(rows.start, rows.stop)[None],
        observations.rows[rows][None],
        observations.innovations[None, rows],
        observations.correlation,
    )


class TaperedStack(Stack):
    """Neighbouring analyses that weight the same candidate observations differently."""

    def __init__(
        self,
        observations: Observations,
        candidates: Ints,
        weights: Floats,
        n_obs: Ints | None = None,
    ) -> None:
        n_obs = np.count_nonzero(weights, axis=1) if n_obs is None else n_obs
        super().__init__(n_obs, observations.members, weights.sum(axis=1))
        self._observations = observations
        self._candidates = candidates
        self._weights = weights

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        for alike in equal_counts(self, analyses):
            weights = self._weights[alike]
            is_seen, shape = weights > 0, (len(alike), self.n_obs[alike[0]])
            obs = self._candidates[np.nonzero(is_seen)[1]].reshape(shape)
            yield self._observations.block(alike, obs, weights[is_seen].reshape(shape))

    def pairs(self) -> Pairs:
        pairs = Pairs.of_matrix(self._weights)
        return replace(pairs, obs=self._candidates[pairs.obs])

    def noise_gram(self) -> Floats:
        return TaperedStack(self._observations, self._candidates, self._weights**2, self.n_obs).gram

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        if self._observations.correlation is not None:
            return super().rows_of(obs)
        column = np.searchsorted(self._candidates, obs).clip(max=len(self._candidates) - 1)
        weight = self._weights[np.arange(len(self)), column] * (self._candidates[column] == obs)
        rows = self._observations.matrix[self._candidates[column]] * np.sqrt(weight)[:, None]
        return rows, rows

    def _sum_gram(self) -> Floats:
        k = self.members
        if self._observations.correlation is None and len(self._candidates) * k**2 <= _FEW_VALUES:
            rows = self._observations.matrix[self._candidates]
            outer = (rows[:, :, None] * rows[:, None]).reshape(-1, k * k)
            return (self._weights @ outer).reshape(-1, k, k)
        # Packing the outer products costs about as much as using them for 40 analyses, and the
        # shared product runs about four times as fast as gathering each analysis' own rows.
        shared_cost = len(self._candidates) * (len(self) + 40)
        if self._observations.correlation is not None or shared_cost > 4 * self.n_obs.sum():
            return super()._sum_gram()
        return _weighted_grams(self._weights, self._observations.matrix[self._candidates])

    def _project_innovations(self) -> Floats:
        if self._observations.correlation is not None:
            return super()._project_innovations()
        weighted = self._weights * self._observations.innovations[self._candidates]
        return weighted @ self._observations.matrix[self._candidates]


def equal_counts(stack: Stack, analyses: Ints | None) -> Iterator[Ints]:
    """Yield the `analyses` (default: all) in groups with equal counts, of a few megabytes."""
    analyses = np.arange(len(stack)) if analyses is None else analyses
    counts = stack.n_obs[analyses]
    for count in sorted(set(counts.tolist())):
        equal = analyses[counts == count]
        yield from (equal[some] for some in spans(len(equal), count * stack.members))


def _weighted_grams(weights: Floats, rows: Floats) -> Floats:
    """Return Σ w zzᵀ (B, k, k) over the `rows` z (p, k), for each row w of `weights` (B, p).

    The analyses share the rows' packed outer products, so the sums are matrix products.
    """
    k = rows.shape[1]
    upper = np.triu_indices(k)
    packed = np.zeros((len(weights), len(upper[0])))
    for analyses, seen in _blocks_in_reach(weights):
        for span in spans(len(seen), packed.shape[1]):
            outer = _packed_outer_products(np.ascontiguousarray(rows[seen[span]].T))
            packed[analyses] += weights.take(seen[span], axis=1)[analyses] @ outer.T
    place = np.empty((k, k), np.intp)
    place[upper] = place[upper[::-1]] = np.arange(packed.shape[1])
    return packed.take(place, axis=1)


def _blocks_in_reach(weights: Floats) -> Iterator[tuple[Ints | slice, Ints]]:
    """Yield a few submatrices, as (analyses, observations), that cover all nonzero `weights`.

    The analyses are cut into four runs, and observations are grouped by which runs they reach, so
    that a product can skip zeros. A small matrix is not cut, as that would not pay.
    """
    count, candidates = weights.shape
    parts = 4 if candidates > 2000 and count >= 32 else 1
    part_of = np.arange(count) * parts // count
    starts = np.searchsorted(part_of, np.arange(parts))
    pattern = 2 ** np.arange(parts) @ np.logical_or.reduceat(weights > 0, starts)
    for quarters in np.unique(pattern[pattern > 0]):
        analyses = np.s_[:] if quarters == 2**parts - 1 else np.flatnonzero(quarters >> part_of & 1)
        yield analyses, np.flatnonzero(pattern == quarters)


def _packed_outer_products(columns: Floats) -> Floats:
    """Return the upper triangle of zzᵀ, row after row, as a column for each column z."""
    k = len(columns)
    outer, start = np.empty((k * (k + 1) // 2, columns.shape[1])), 0
    for member in range(k):
        np.multiply(columns[member:], columns[member], out=outer[start : start + k - member])
        start += k - member
    return outer


def stacks_by_count(
    observations: Observations, counts: Ints, obs: Ints, weights: Floats
) -> Iterator[tuple[Ints, Stack]]:
    """Batch the analyses that have equally many observations, and yield (their indices, the batch).

    Analysis b has the next `counts[b]` entries of `obs` and of the localization `weights`.
    """
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts):
        equal = np.flatnonzero(counts == count)
        pairs = starts[equal, None] + np.arange(count)
        block = observations.block(np.arange(len(equal)), obs[pairs], weights[pairs])
        yield equal, ArrayStack(block, weights[pairs])
