"""The compiled path: stacks of analyses that list their observations.

Importing this module loads the kernels, and compiles them unless they are cached. Those that
judge transforms are imported where they are used.
"""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Floats, Ints, spans
from etmtool.compiled import cholesky, eigen, few_observations, products
from etmtool.compiled.ensemble_size import unlimited_and_reach
from etmtool.compiled.lanes import WIDTH
from etmtool.ensemble.caching import cached
from etmtool.ensemble.ensemble_size import ENOUGH, shortfall, spanned
from etmtool.ensemble.linalg import Algebra
from etmtool.ensemble.spectrum import Spectrum, shrinkage
from etmtool.ensemble.stack import RowBlock, Stack
from etmtool.local.observations import Observations
from etmtool.local.stacks import equal_counts
from etmtool.pairs import Pairs

_MOST_FOR_VECTORS = 128  # beyond this size LAPACK's divide and conquer is as fast
_MOST_FOR_JUDGING = 128  # beyond this size the lanes of a matrix outgrow the cache
_MOST_FOR_COVARIANCE = 600  # observations in a tile, whose covariance then stays in the cache
_MOST_MATRIX_VALUES = 800_000  # entries of the k × k matrices that a kernel holds for one stack
_MOST_FORMED_VALUES = 2_600_000  # entries of the k × k matrices that a sparse stack might form
_MOST_SPARSE_VALUES = 400_000  # entries of Z in one stack, so that it stays in the cache
_ALONE_FROM_VALUES = 2**21  # an analysis with this many entries of Z is a stack by itself


class LaneAlgebra(Algebra):
    """Linear algebra in Numba, on one matrix in each SIMD lane.

    LAPACK redoes a matrix that did not converge or would lose digits.
    """

    most_judged = _MOST_FOR_JUDGING

    def decompose(self, matrices: Floats, vectors: bool) -> tuple[Floats, Floats | None]:
        if not _fills_lanes(matrices) or (vectors and matrices.shape[1] > _MOST_FOR_VECTORS):
            return super().decompose(matrices, vectors)
        values, columns, is_sound = eigen.eigen(
            matrices, eigen.VECTORS if vectors else eigen.VALUES
        )
        if not is_sound.all():
            values[~is_sound], redone = super().decompose(matrices[~is_sound], vectors)
            if vectors:
                columns[~is_sound] = redone
        return values, columns if vectors else None

    def deficits(self, grams: Floats) -> tuple[Floats, Floats] | None:
        if not _fills_lanes(grams):
            return None
        values, deficits, is_sound = eigen.eigen(grams, eigen.DEFICIT)
        if not is_sound.all():
            gamma, columns = super().decompose(grams[~is_sound], vectors=True)
            assert columns is not None
            values[~is_sound] = gamma = np.maximum(gamma, 0)
            deficits[~is_sound] = columns * (gamma * shrinkage(gamma))[:, None] @ columns.mT
        return values, deficits

    def root_errors(self, transforms: Floats, grams: Floats) -> Floats | None:
        if not _fills_lanes(grams) or grams.shape[1] > _MOST_FOR_JUDGING:
            return None
        from etmtool.compiled.judging import root_errors

        return root_errors(transforms, grams)

    def measure_low_rank(
        self, z: Floats, outer: Floats, mixing: Floats, state: Floats, counted: Ints
    ) -> tuple[Floats, ...] | None:
        from etmtool.compiled.low_rank import measure_low_rank

        if z.shape[1] > _MOST_FOR_JUDGING:
            return None
        return measure_low_rank(z, outer, mixing, state, counted)

    def solve(self, grams: Floats, columns: Floats) -> Floats:
        if columns.shape[2] != 1 or not _fills_lanes(grams):
            return super().solve(grams, columns)
        return cholesky.solve(grams, columns[:, :, 0])[:, :, None]


def against_unlimited(spectrum: Spectrum, dfs: Floats, lacking: Ints) -> dict[str, Floats]:
    """Return the figures of `SampleSpectrum.against_unlimited`, by a kernel."""
    directions = spanned(spectrum.members, lacking)
    return shortfall(dfs, *unlimited_and_reach(spectrum.leading, directions, ENOUGH))


def _fills_lanes(matrices: Floats) -> bool:
    return 2 * len(matrices) >= WIDTH and matrices.shape[1] > 0


class ListedStack(Stack):
    """A batch of local analyses, each given by a list of observations and localization weights.

    Analysis b has `n_obs[b]` entries of `obs` and `weights`, from `starts[b]`. Either all the
    analyses have k or more observations, or all have the same number.
    """

    algebra = LaneAlgebra()
    is_compiled = True

    def __init__(
        self,
        observations: Observations,
        obs: Ints,
        weights: Floats,
        starts: Ints,
        n_obs: Ints,
        weight_sum: Floats,
    ) -> None:
        super().__init__(n_obs, observations.members, weight_sum)
        self._observations, self._obs, self._weights = observations, obs, weights
        self._starts, self._is_sparse = starts, n_obs[0] < observations.members

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        if analyses is None and self.whole:
            yield self.whole
            return
        for alike in equal_counts(self, analyses):
            count = int(self.n_obs[alike[0]])
            pieces = spans(count, self.members) if len(self) == 1 and count else [slice(0, count)]
            yield from (self._block(alike, piece) for piece in pieces)

    def pairs(self) -> Pairs:
        return Pairs.picked(self._starts, self.n_obs, self._obs, self._weights)

    def noise_gram(self) -> Floats:
        pairs, rows = self.pairs(), self._observations.matrix
        starts = np.cumsum(self.n_obs) - self.n_obs
        return products.grams(rows, pairs.obs, pairs.weights**2, starts, self.n_obs)

    def _block(self, analyses: Ints, piece: slice) -> RowBlock:
        pairs = self._starts[analyses, None] + np.arange(piece.start, piece.stop)
        return self._observations.block(analyses, self._obs[pairs], self._weights[pairs])

    @cached
    def whole(self) -> RowBlock | None:
        if not self._is_sparse:
            return None
        return self._block(np.arange(len(self)), slice(0, self.n_obs[0]))

    @cached
    def outer(self) -> Floats | None:
        if not self._is_sparse:
            return None
        listed = self._obs, self._weights, self._starts, self.n_obs[0]
        if len(self._observations) <= _MOST_FOR_COVARIANCE:
            return few_observations.picked_outers(self._observations.covariance, *listed)
        return products.outers(self._observations.matrix, *listed)

    def member_squares(self, left: Floats, factors: Floats) -> Floats:
        listed = self._obs, self._weights, self._starts
        return few_observations.member_squares(self._observations.matrix, *listed, left, factors)

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        weights = products.weights_of(obs, self._obs, self._weights, self._starts, self.n_obs)
        rows = self._observations.matrix[obs] * np.sqrt(weights)[:, None]
        return rows, rows

    def carriers(self, transforms: Floats, analyses: Ints) -> Floats:
        from etmtool.compiled.carriers import carriers

        listed = self._obs, self._starts[analyses], self.n_obs[analyses]
        return carriers(self._observations.matrix, *listed, transforms[analyses])

    def _sum_gram(self) -> Floats:
        rows = self._observations.matrix
        return products.grams(rows, self._obs, self._weights, self._starts, self.n_obs)

    def _project_innovations(self) -> Floats:
        rows, innovations = self._observations.matrix, self._observations.innovations
        listed = self._obs, self._weights, self._starts, self.n_obs
        if self._is_sparse or "gram" in vars(self):
            return products.projected_innovations(rows, innovations, *listed)
        self.gram, projected = products.sums_of(rows, innovations, *listed)  # which will be needed
        return projected


def listed_stacks(
    observations: Observations,
    counts: Ints,
    obs: Ints,
    weights: Floats,
    weight_sums: Floats,
    matrices_held: int,
) -> Iterator[tuple[Ints, Stack]]:
    """Group local analyses into batches, and yield (the analyses' indices, the batch) for each.

    Analysis b has the next `counts[b]` entries of `obs` and of the localization `weights`, which
    add up to `weight_sums[b]`. The more `matrices_held` for each analysis, the shorter a batch.
    """
    k, starts = observations.members, np.cumsum(counts) - counts
    kinds = np.where(counts * k < _ALONE_FROM_VALUES, np.minimum(counts, k), k + 1)
    order = np.argsort(kinds.astype(np.int16), kind="stable")
    for equal in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(order) else ():
        kind = kinds[equal[0]]
        most = _MOST_MATRIX_VALUES // (matrices_held * k**2)
        if kind < k:
            most = min(_MOST_FORMED_VALUES // k**2, _MOST_SPARSE_VALUES // (k * max(kind, 1)))
        size = 1 if kind > k else WIDTH * max(1, most // WIDTH)
        for rows in np.split(equal, range(size, len(equal), size)):
            listed = obs, weights, starts[rows], counts[rows], weight_sums[rows]
            yield rows, ListedStack(observations, *listed)
