"""A stack of analyses, each given by its normalized perturbations Z and innovations d̃."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.ensemble.linalg import Algebra
from etmtool.pairs import Pairs


@bundle
class RowBlock:
    """The scaled perturbations Z and innovations of p observations, in each of b analyses.

    With correlated errors `z` is whitened, so its rows mix observations. `plain` then holds the
    rows before whitening and `dual` holds (correlation)⁻¹ `plain`. Otherwise all three are one
    array.
    """

    analyses: Ints  # (b,) places in the stack
    obs: Ints  # (b, p) which observation each row is
    z: Floats  # (b, p, k)
    innovations: Floats  # (b, p)
    plain: Floats
    dual: Floats

    def with_rows(self, change: Callable[[Floats], Floats]) -> "RowBlock":
        """Return a copy with `change` applied to the perturbations, whose last index is members.

        `change` may scale, drop or combine members, but must not mix observations.
        """
        z = change(self.z)
        if self.plain is self.z:
            return RowBlock(self.analyses, self.obs, z, self.innovations, z, z)
        return RowBlock(
            self.analyses, self.obs, z, self.innovations, change(self.plain), change(self.dual)
        )

    def take(self, chosen: Ints) -> "RowBlock":
        return RowBlock(**{name: values[chosen] for name, values in vars(self).items()})


def make_block(
    analyses: Ints, obs: Ints, rows: Floats, innovations: Floats, correlation: Floats | None = None
) -> RowBlock:
    """Build a `RowBlock` from localized perturbations and innovations, in units of the error.

    They are whitened if the errors have a `correlation` matrix, which `obs` indexes.
    """
    if correlation is None or rows.size == 0:
        return RowBlock(analyses, obs, rows, innovations, rows, rows)
    from scipy.linalg import cholesky, solve_triangular

    z, dual, whitened = np.empty_like(rows), np.empty_like(rows), np.empty_like(innovations)
    for i, local in enumerate(obs):
        factor = cholesky(correlation[np.ix_(local, local)], lower=True, overwrite_a=True)
        z[i] = solve_triangular(factor, rows[i], lower=True, check_finite=False)
        dual[i] = solve_triangular(factor, z[i], lower=True, trans="T", check_finite=False)
        whitened[i] = solve_triangular(factor, innovations[i], lower=True, check_finite=False)
    return RowBlock(analyses, obs, z, whitened, rows, dual)


class Stack(ABC):
    """A batch of B analyses with k members, each given by its scaled perturbations Z.

    Z has a row for each observation: its inflated, localized perturbations over σ√(k − 1).
    Subclasses say where the rows come from.
    """

    algebra = Algebra()
    is_compiled = False

    def __init__(self, n_obs: Ints, members: int, weight_sum: Floats | None = None) -> None:
        self.n_obs = n_obs
        self.weight_sum = n_obs.astype(float) if weight_sum is None else weight_sum
        self.members = members

    def __len__(self) -> int:
        return len(self.n_obs)

    @abstractmethod
    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        """Yield the scaled perturbations and innovations of `analyses` (default: all), in parts.

        Each observation of an analysis comes once, in the file's order.
        """

    def pairs(self) -> Pairs:
        """Return each analysis' observations and weights. The default is one global analysis."""
        return Pairs.of_matrix(np.ones((1, self.n_obs[0])))

    @cached
    def whole(self) -> RowBlock | None:
        """All the analyses' observations as one block, or None if they are not held that way."""
        return None

    @cached
    def outer(self) -> Floats | None:
        """The observation-space product ZZᵀ (B, p, p) of each analysis' scaled perturbations Z.

        It is None unless all the Z are held as one array, with fewer observations p than members.
        """
        whole = self.whole
        return whole.z @ whole.z.mT if whole and whole.z.shape[1] < self.members else None

    @cached
    def gram(self) -> Floats:
        """Each analysis' Gram matrix ZᵀZ (B, k, k), for its scaled perturbations Z."""
        return self._sum_gram()

    @cached
    def projected_innovations(self) -> Floats:
        """Ensemble-space innovations (B, k): Zᵀd, for scaled perturbations Z and innovations d."""
        return self._project_innovations()

    def with_innovations(self) -> Self:
        """Return the stack, for work that will need `projected_innovations` as well as G.

        If they are asked for first, one read of the observations can give both.
        """
        if self.outer is None:
            _ = self.projected_innovations
        return self

    def noise_gram(self) -> Floats:
        """Return the covariance (B, k, k) of the observation errors, mapped to ensemble space.

        It is Σ w² zzᵀ, over the untapered scaled perturbations z with localization weights w.
        """
        return self.gram

    def noise_rows(self) -> Floats | None:
        """Return rows (B, p, k) whose Gram matrix is `noise_gram`; None unless p < k."""
        whole = self.whole
        if whole is None or whole.z.shape[1] >= self.members:
            return None
        return whole.z * np.sqrt(self.pairs().weights).reshape(*whole.obs.shape, 1)

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        """Return the scaled perturbations of observation `obs[b]` in each analysis b; 0 if unused.

        They come twice: unwhitened, and times the inverse of the errors' correlation matrix.
        """
        plain, dual = np.zeros((2, len(self), self.members))
        for block in self.blocks():
            found = np.nonzero(block.obs == obs[block.analyses, None])
            plain[block.analyses[found[0]]] = block.plain[found]
            dual[block.analyses[found[0]]] = block.dual[found]
        return plain, dual

    def carriers(self, transforms: Floats, analyses: Ints) -> Floats | None:
        """Count the members carrying the spread at each observation, before and after transforms.

        For perturbations a the count is (Σa²)²/Σa⁴. The result is (2, `analyses`, observations), or
        None unless the subclass has a fast way to compute it.
        """
        return None

    def member_squares(self, left: Floats, factors: Floats) -> Floats | None:
        """Return the diagonal (B, k) of ZᵀU diag(`factors`) UᵀZ, where U is `left` (B, p, p).

        It is None unless the subclass has a faster way than through ZᵀU.
        """
        return None

    def _sum_gram(self) -> Floats:
        gram = np.zeros((len(self), self.members, self.members))
        for block in self.blocks():
            gram[block.analyses] += block.z.mT @ block.z
        return gram

    def _project_innovations(self) -> Floats:
        projected = np.zeros((len(self), self.members))
        for block in self.blocks():
            projected[block.analyses] += (block.innovations[:, None] @ block.z)[:, 0]
        return projected


class ArrayStack(Stack):
    """Analyses with equally many observations, held in memory."""

    def __init__(self, block: RowBlock, weights: Floats | None = None) -> None:
        """`weights` (b, p) are the localization weights already applied to the block's rows."""
        count, n_obs, members = block.z.shape
        self._block = block
        self._weights = np.broadcast_to(1.0, block.obs.shape) if weights is None else weights
        super().__init__(np.full(count, n_obs), members, self._weights.sum(axis=1))

    def pairs(self) -> Pairs:
        return Pairs(self.n_obs, self._block.obs.ravel(), self._weights.ravel())

    def noise_gram(self) -> Floats:
        return (self._block.z * self._weights[:, :, None]).mT @ self._block.z

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        yield self._block if analyses is None else self._block.take(analyses)

    @cached
    def whole(self) -> RowBlock:
        return self._block

    def _sum_gram(self) -> Floats:
        return self._block.z.mT @ self._block.z


class ScaledStack(Stack):
    """A view of a batch of analyses, with its perturbations rescaled or only some members kept.

    `factor`, a number or (B,), multiplies the perturbations, and `columns` selects the members.
    """

    def __init__(
        self, stack: Stack, factor: Floats | float = 1.0, columns: slice = slice(None)
    ) -> None:
        super().__init__(stack.n_obs, len(range(stack.members)[columns]), stack.weight_sum)
        self._stack, self._columns, self.algebra = stack, columns, stack.algebra
        self._factors = np.broadcast_to(factor, len(stack))[:, None]

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        return map(self._scaled, self._stack.blocks(analyses))

    def pairs(self) -> Pairs:
        return self._stack.pairs()

    def noise_gram(self) -> Floats:
        gram = self._stack.noise_gram()[:, self._columns, self._columns]
        return self._factors[:, None] ** 2 * gram

    @cached
    def whole(self) -> RowBlock | None:
        return self._stack.whole and self._scaled(self._stack.whole)

    @cached
    def outer(self) -> Floats | None:
        if self.members < self._stack.members:
            return super().outer
        outer = self._stack.outer
        return None if outer is None else self._factors[:, None] ** 2 * outer

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        plain, dual = (self._factors * rows[:, self._columns] for rows in self._stack.rows_of(obs))
        return plain, dual

    def carriers(self, transforms: Floats, analyses: Ints) -> Floats | None:
        has_all = self.members == self._stack.members
        return self._stack.carriers(transforms, analyses) if has_all else None

    def _scaled(self, block: RowBlock) -> RowBlock:
        factors = self._factors[block.analyses, None]
        return block.with_rows(lambda rows: factors * rows[:, :, self._columns])

    def _sum_gram(self) -> Floats:
        return self._factors[:, None] ** 2 * self._stack.gram[:, self._columns, self._columns]

    def _project_innovations(self) -> Floats:
        return self._factors * self._stack.projected_innovations[:, self._columns]
