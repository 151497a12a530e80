"""A stack of analyses, each given by its normalized perturbations Z and innovations d̃."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.caching import cached
from etmtool.ensemble.linalg import Algebra
from etmtool.pairs import Pairs


@dataclass(frozen=True)
class Block:
    """p rows of Z for each of b analyses of a stack.

    With correlated errors the rows of `z` mix observations. `plain` then holds the rows before
    mixing and `dual` holds (correlation)⁻¹ `plain`. Otherwise all three are one array.
    """

    analyses: Ints  # (b,) places in the stack
    obs: Ints  # (b, p) which observation each row is
    z: Floats  # (b, p, k)
    innovations: Floats  # (b, p)
    plain: Floats
    dual: Floats

    def with_rows(self, change: Callable[[Floats], Floats]) -> "Block":
        """Return the block after a `change` to its rows that acts on the members' axis alone."""
        z = change(self.z)
        if self.plain is self.z:
            return Block(self.analyses, self.obs, z, self.innovations, z, z)
        return Block(
            self.analyses, self.obs, z, self.innovations, change(self.plain), change(self.dual)
        )

    def take(self, chosen: Ints) -> "Block":
        return Block(**{name: values[chosen] for name, values in vars(self).items()})


def make_block(
    analyses: Ints, obs: Ints, rows: Floats, innovations: Floats, correlation: Floats | None = None
) -> Block:
    """Build a block from tapered rows in units of the error. `obs` indexes `correlation`."""
    if correlation is None or rows.size == 0:
        return Block(analyses, obs, rows, innovations, rows, rows)
    from scipy.linalg import cholesky, solve_triangular

    z, dual, whitened = np.empty_like(rows), np.empty_like(rows), np.empty_like(innovations)
    for i, local in enumerate(obs):
        factor = cholesky(correlation[np.ix_(local, local)], lower=True, overwrite_a=True)
        z[i] = solve_triangular(factor, rows[i], lower=True, check_finite=False)
        dual[i] = solve_triangular(factor, z[i], lower=True, trans="T", check_finite=False)
        whitened[i] = solve_triangular(factor, innovations[i], lower=True, check_finite=False)
    return Block(analyses, obs, z, whitened, rows, dual)


class Stack(ABC):
    """B analyses with k members. Subclasses say where the rows of Z come from."""

    algebra = Algebra()
    is_compiled = False

    def __init__(self, n_obs: Ints, members: int, weight_sum: Floats | None = None) -> None:
        self.n_obs = n_obs
        self.weight_sum = n_obs.astype(float) if weight_sum is None else weight_sum
        self.members = members

    def __len__(self) -> int:
        return len(self.n_obs)

    @abstractmethod
    def blocks(self, analyses: Ints | None = None) -> Iterator[Block]:
        """Yield every row of the given analyses (default: all) once, in the file's order."""

    def pairs(self) -> Pairs:
        """Return each analysis' observations and weights. The default is one global analysis."""
        return Pairs.of_matrix(np.ones((1, self.n_obs[0])))

    @property
    def whole(self) -> Block | None:
        """All rows as one block, or None if they are not held that way."""
        return None

    @property
    def outer(self) -> Floats | None:
        """ZZᵀ (B, p, p), or None unless the rows are held as one block and p < k."""
        whole = self.whole
        return whole.z @ whole.z.mT if whole and whole.z.shape[1] < self.members else None

    @cached
    def gram(self) -> Floats:
        """G = ZᵀZ, (B, k, k)."""
        return self._sum_gram()

    @cached
    def forcing(self) -> Floats:
        """Zᵀd̃, (B, k)."""
        return self._sum_forcing()

    def noise_gram(self) -> Floats:
        """Return Σ w² zzᵀ (B, k, k) over the untapered rows z. It carries errors drawn from R."""
        return self.gram

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        """Return the `plain` and `dual` row of `obs[b]` in each analysis b, or zeros if unused."""
        plain, dual = np.zeros((2, len(self), self.members))
        for block in self.blocks():
            found = np.nonzero(block.obs == obs[block.analyses, None])
            plain[block.analyses[found[0]]] = block.plain[found]
            dual[block.analyses[found[0]]] = block.dual[found]
        return plain, dual

    def carriers(self, transforms: Floats) -> Floats | None:
        """Count the members that carry the spread in each row of Y and of YT, as (2, B, p).

        Returns None unless the stack has a fast way to count them.
        """
        return None

    def _sum_gram(self) -> Floats:
        gram = np.zeros((len(self), self.members, self.members))
        for block in self.blocks():
            gram[block.analyses] += block.z.mT @ block.z
        return gram

    def _sum_forcing(self) -> Floats:
        forcing = np.zeros((len(self), self.members))
        for block in self.blocks():
            forcing[block.analyses] += (block.innovations[:, None] @ block.z)[:, 0]
        return forcing


class ArrayStack(Stack):
    """Analyses with equally many observations, held in memory."""

    def __init__(self, block: Block, weights: Floats | None = None) -> None:
        """`weights` (b, p) are the localization weights already applied to the block's rows."""
        count, n_obs, members = block.z.shape
        self._block = block
        self._weights = np.broadcast_to(1.0, block.obs.shape) if weights is None else weights
        super().__init__(np.full(count, n_obs), members, self._weights.sum(axis=1))

    def pairs(self) -> Pairs:
        return Pairs(self.n_obs, self._block.obs.ravel(), self._weights.ravel())

    def noise_gram(self) -> Floats:
        return (self._block.z * self._weights[:, :, None]).mT @ self._block.z

    def blocks(self, analyses: Ints | None = None) -> Iterator[Block]:
        yield self._block if analyses is None else self._block.take(analyses)

    @property
    def whole(self) -> Block:
        return self._block

    def _sum_gram(self) -> Floats:
        return self._block.z.mT @ self._block.z


class ScaledStack(Stack):
    """A view of another stack, with Z times a factor (a number or (B,)) and cut to `columns`."""

    def __init__(
        self, stack: Stack, factor: Floats | float = 1.0, columns: slice = slice(None)
    ) -> None:
        super().__init__(stack.n_obs, len(range(stack.members)[columns]), stack.weight_sum)
        self._stack, self._columns, self.algebra = stack, columns, stack.algebra
        self._factors = np.broadcast_to(factor, len(stack))[:, None]

    def blocks(self, analyses: Ints | None = None) -> Iterator[Block]:
        return map(self._scaled, self._stack.blocks(analyses))

    def pairs(self) -> Pairs:
        return self._stack.pairs()

    def noise_gram(self) -> Floats:
        gram = self._stack.noise_gram()[:, self._columns, self._columns]
        return self._factors[:, None] ** 2 * gram

    @property
    def whole(self) -> Block | None:
        return None if self._stack.whole is None else self._scaled(self._stack.whole)

    @property
    def outer(self) -> Floats | None:
        if self.members < self._stack.members:
            return super().outer
        outer = self._stack.outer
        return None if outer is None else self._factors[:, None] ** 2 * outer

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        plain, dual = (self._factors * rows[:, self._columns] for rows in self._stack.rows_of(obs))
        return plain, dual

    def carriers(self, transforms: Floats) -> Floats | None:
        return self._stack.carriers(transforms) if self.members == self._stack.members else None

    def _scaled(self, block: Block) -> Block:
        factors = self._factors[block.analyses, None]
        return block.with_rows(lambda rows: factors * rows[:, :, self._columns])

    def _sum_gram(self) -> Floats:
        return self._factors[:, None] ** 2 * self._stack.gram[:, self._columns, self._columns]

    def _sum_forcing(self) -> Floats:
        return self._factors * self._stack.forcing[:, self._columns]
