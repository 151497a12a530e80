"""Stacks of analyses that share sums over groups of observations. `sharing` says which do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.ensemble.stack import RowBlock, Stack
from etmtool.local.observations import Observations
from etmtool.local.stacks import TaperedStack
from etmtool.pairs import Pairs

_SUMS_AT_ONCE = 500_000  # entries of the groups' matrices, so that they stay in the cache


@bundle
class FactoredWeights:
    """The weights of B peers: in analysis b, entry i of group g has `across[b, g] * within[i]`."""

    obs: Ints  # group after group
    within: Floats
    sizes: Ints  # (groups,)
    across: Floats  # (B, groups)

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def n_obs(self) -> Ints:
        return (np.sign(self.across) @ self.sizes).astype(np.intp)

    def of(self, analyses: Ints) -> "FactoredWeights":
        """Return the weights of these analyses, with only the groups that they see."""
        across = self.across[analyses]
        is_seen = across.any(axis=0)
        kept = is_seen.repeat(self.sizes)
        across = across.compress(is_seen, axis=1)
        return FactoredWeights(self.obs[kept], self.within[kept], self.sizes[is_seen], across)


class SharedStack(Stack):
    """Peers with k or more observations each, whose single weights are made only on demand."""

    def __init__(self, observations: Observations, weights: FactoredWeights) -> None:
        weight_sum = weights.across @ np.add.reduceat(weights.within, weights.starts)
        super().__init__(weights.n_obs, observations.members, weight_sum)
        self._observations = observations
        self._weights = weights

    @cached
    def _plain(self) -> Stack:
        weights = self._weights
        order = np.argsort(weights.obs)
        groups = np.arange(len(weights.sizes)).repeat(weights.sizes)
        return self._unshared(weights.obs[order], weights.within[order], groups[order])

    def _unshared(self, obs: Ints, within: Floats, groups: Ints) -> Stack:
        """Return the same analyses as a plain stack, given their observations in order."""
        matrix = self._weights.across.take(groups, axis=1) * within
        return TaperedStack(self._observations, obs, matrix, self.n_obs)

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        return self._plain.blocks(analyses)

    def pairs(self) -> Pairs:
        return self._plain.pairs()

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        weights = self._weights
        order = np.argsort(weights.obs)
        entry = order[np.searchsorted(weights.obs, obs, sorter=order).clip(max=len(order) - 1)]
        group = np.searchsorted(weights.starts, entry, side="right") - 1
        weight = weights.across[np.arange(len(self)), group] * weights.within[entry]
        weight *= weights.obs[entry] == obs
        rows = self._observations.matrix[weights.obs[entry]] * np.sqrt(weight)[:, None]
        return rows, rows

    def carriers(self, transforms: Floats, analyses: Ints) -> Floats | None:
        return self._plain.carriers(transforms, analyses)

    def noise_gram(self) -> Floats:
        weights = self._weights
        return self._grams(replace(weights, within=weights.within**2, across=weights.across**2))

    def _sum_gram(self) -> Floats:
        return self._grams(self._weights)

    def _grams(self, weights: FactoredWeights) -> Floats:
        k, starts = self.members, weights.starts
        rows = self._observations.matrix[weights.obs] * np.sqrt(weights.within)[:, None]
        gram = np.zeros((len(self), k * k))
        by_size = np.argsort(weights.sizes, kind="stable")
        step = max(_SUMS_AT_ONCE // k**2, 32)
        for groups in np.split(by_size, range(step, len(by_size), step)):
            sizes, sums = weights.sizes[groups], np.empty((len(groups), k, k))
            runs = np.unique(sizes, return_index=True, return_counts=True)
            for size, first, count in zip(*runs, strict=True):
                equal = slice(first, first + count)
                z = rows[starts[groups[equal], None] + np.arange(size)]
                np.matmul(z.mT, z.copy(), out=sums[equal])
            gram += weights.across[:, groups] @ sums.reshape(len(groups), -1)
        return gram.reshape(-1, k, k)

    def _project_innovations(self) -> Floats:
        return self._weights.across @ self._projected_by_group()

    def _projected_by_group(self) -> Floats:
        weights = self._weights
        rows = self._observations.matrix[weights.obs]
        rows *= (weights.within * self._observations.innovations[weights.obs])[:, None]
        return np.add.reduceat(rows, weights.starts)
