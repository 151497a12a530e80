"""What DFS would be with fewer members, or with another inflation."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.caching import cached
from etmtool.ensemble.spectrum import SVD_FROM_GAMMA, Spectrum
from etmtool.ensemble.stack import RowBlock, Stack


class MemberSubset(Stack):
    """A view of a batch of analyses that keeps only the listed `members`, centred on their mean."""

    def __init__(self, stack: Stack, members: Ints) -> None:
        super().__init__(stack.n_obs, len(members))
        self._stack, self._members, self.algebra = stack, members, stack.algebra
        self._factor = (stack.members - 1) / (len(members) - 1)

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        return (block.with_rows(self._recentred) for block in self._stack.blocks(analyses))

    @cached
    def whole(self) -> RowBlock | None:
        return self._stack.whole and self._stack.whole.with_rows(self._recentred)

    def _recentred(self, rows: Floats) -> Floats:
        rows = rows[:, :, self._members]
        return np.sqrt(self._factor) * (rows - rows.mean(axis=2, keepdims=True))

    def _sum_gram(self) -> Floats:
        whole = self._stack.gram
        # A member left out may dwarf the rest.
        if np.einsum("bii->b", whole).max() > SVD_FROM_GAMMA:
            return super()._sum_gram()
        gram = whole[:, self._members[:, None], self._members]
        gram = gram - gram.mean(axis=1, keepdims=True)
        return self._factor * (gram - gram.mean(axis=2, keepdims=True))


def inflated_dfs(spectrum: Spectrum, factors: Floats) -> Floats:
    """Return the DFS (B, n) of each analysis under n further `factors` (B, n) on its covariance."""
    gamma = spectrum.gamma[:, None] * factors[:, :, None]
    return (gamma / (1 + gamma)).sum(axis=2)
