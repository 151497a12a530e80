"""Analyses that share sums, on the compiled path. Importing this module loads kernels."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled import grouped, products
from etmtool.ensemble.stack import Stack
from etmtool.local.listed import ListedStack
from etmtool.local.shared import FactoredWeights, SharedStack


class CompiledSharedStack(SharedStack):
    algebra = ListedStack.algebra
    is_compiled = True

    def _unshared(self, obs: Ints, within: Floats, groups: Ints) -> Stack:
        lists = grouped.lists(obs, within, groups, self._weights.across, self.n_obs.sum())
        starts = np.cumsum(self.n_obs) - self.n_obs
        return ListedStack(self._observations, *lists, starts, self.n_obs, self.weight_sum)

    def _grams(self, weights: FactoredWeights) -> Floats:
        rows = self._observations.matrix
        return grouped.grams(rows, weights.obs, weights.within, weights.sizes, weights.across)

    def _projected_by_group(self) -> Floats:
        weights = self._weights
        rows, innovations = self._observations.matrix, self._observations.innovations
        return products.projected_innovations(
            rows, innovations, weights.obs, weights.within, weights.starts, weights.sizes
        )
