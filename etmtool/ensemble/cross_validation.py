"""What is left of an innovation when the analysis is made without that observation.

See "Cross-validation" in docs/theory.md.
"""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.ensemble.caching import cached
from etmtool.ensemble.posterior import mean_increments, mean_weights
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import RowBlock, Stack, make_block

# Nearer to 1 than this, a self-sensitivity leaves too few digits in 1 − s.
_LEAST_REMAINDER = 1e-3


def held_out(innovations: Floats, increments: Floats, dfs_self: Floats) -> tuple[Floats, Mask]:
    """Return the leave-one-out innovations, (innovation − increment)/(1 − self-sensitivity).

    The formula needs uncorrelated errors. The second result marks the entries whose
    self-sensitivity is so near 1 that `held_out_explicitly` must redo them.
    """
    remainder = 1 - dfs_self
    is_lost = remainder < _LEAST_REMAINDER
    return (innovations - increments) / np.where(is_lost, 1, remainder), is_lost


def held_out_explicitly(
    stack: Stack, analysis: int, obs: int, row: Floats, innovation: float
) -> float:
    """Return observation `obs` minus an analysis that is redone without it.

    `analysis` is an index into the batch `stack`. `row` holds the observation's unlocalized
    perturbations over σ√(members − 1), where σ is its error. `innovation` and the result are in
    units of σ.
    """
    weights = mean_weights(Spectrum(_Without(stack, analysis, obs)))
    return innovation - float(mean_increments(row[None, None], weights)[0, 0])


class _Without(Stack):
    """One analysis of a stack, less one of its observations."""

    def __init__(self, stack: Stack, analysis: int, obs: int) -> None:
        super().__init__(stack.n_obs[[analysis]] - 1, stack.members)
        self._stack, self._analysis, self._obs = stack, np.array([analysis]), obs

    @cached
    def whole(self) -> RowBlock | None:
        return self._stack.whole and self._without(self._stack.whole.take(self._analysis))

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        return map(self._without, self._stack.blocks(self._analysis))

    def _without(self, block: RowBlock) -> RowBlock:
        kept = block.obs[0] != self._obs
        parts = block.obs[:, kept], block.z[:, kept], block.innovations[:, kept]
        return make_block(np.zeros(1, np.intp), *parts)
