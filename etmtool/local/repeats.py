"""Analyses that are the same, such as those centred on the channels of one site, are made once."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints, spans
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.ensemble.stack import RowBlock, Stack
from etmtool.local.localization import Places
from etmtool.local.observations import Observations
from etmtool.local.sharing import runs
from etmtool.pairs import Pairs

_MOST_DISTINCT = 2 / 3  # beyond this share, handing the results out costs what is saved
_MOST_MATRIX_VALUES = 400_000  # entries of G in a batch of repeats, so that they stay in the cache
_MOST_PAIRS = 4_000_000
_HASHED_AT_ONCE = 2**14


def first_appearances(columns: Sequence[Floats]) -> tuple[Ints, Ints]:
    """Return where each distinct row of a table first appears, and each row's index among those.

    NaN counts as equal to NaN.

    >>> [x.tolist() for x in first_appearances([np.array([7, np.nan, 7, 2, np.nan])])]
    [[0, 1, 3], [0, 1, 0, 2, 1]]
    """
    rows = np.arange(len(columns[0]))
    if _distinct_at_least(columns) == len(rows):
        return rows, rows
    order, starts = runs(np.array([np.fmin(column, np.inf) for column in columns]))
    firsts = order[starts]
    is_first = np.zeros(len(rows), bool)
    is_first[firsts] = True
    of_row = np.empty_like(rows)
    of_row[order] = (np.cumsum(is_first) - 1)[firsts].repeat(np.diff(starts, append=len(rows)))
    return rows[is_first], of_row


def _distinct_at_least(columns: Sequence[Floats]) -> int:
    """Count the rows' distinct hashes, which sort several times as fast as the rows do."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for first in range(0, len(hashes), _HASHED_AT_ONCE):
        some = slice(first, first + _HASHED_AT_ONCE)
        part = hashes[some]
        for column in columns:
            # Equal values get equal bits: NaN becomes infinity, and −0 becomes 0.
            part ^= (np.fmin(column[some], np.inf, dtype=float) + 0.0).view(np.uint64)
            part ^= part >> 29  # round numbers differ only in their high bits
            part *= 0x9E3779B97F4A7C15
    hashes.sort()
    return len(hashes) - int(np.count_nonzero(hashes[1:] == hashes[:-1]))


@bundle
class Repeats:
    """For each distinct analysis, the numbers of the analyses that are the same as it."""

    analyses: Ints  # one list after another
    starts: Ints
    counts: Ints

    @classmethod
    def among(cls, centres: Places) -> "Repeats | None":
        """Group the analyses whose `centres` agree in every respect; None if too few repeat."""
        inflation = [] if centres.inflation is None else [centres.inflation]
        columns = [*centres.points, centres.levels, *inflation]
        if _distinct_at_least(columns) > _MOST_DISTINCT * len(centres) or not len(centres):
            return None
        return cls.of(first_appearances(columns)[1])

    @classmethod
    def of(cls, originals: Ints) -> "Repeats":
        """Group the analyses by `originals`, the index of the distinct analysis that each is."""
        counts = np.bincount(originals)
        return cls(np.argsort(originals, kind="stable"), np.cumsum(counts) - counts, counts)

    @property
    def firsts(self) -> Ints:
        return self.analyses[self.starts]

    def expand(self, distinct: Ints) -> tuple[Ints, Ints]:
        """Return all the analyses that `distinct` stand for, and where in `distinct` each is."""
        counts = self.counts[distinct]
        originals = np.repeat(np.arange(len(distinct)), counts)
        shifts = self.starts[distinct] - (np.cumsum(counts) - counts)
        return self.analyses[shifts[originals] + np.arange(len(originals))], originals


@bundle
class Originals:
    """A batch of distinct analyses, from which batches of their repeats are made."""

    stack: Stack
    observations: Observations
    inflation: Floats  # each analysis' ρ from a field, which `stack` has and `observations` lack

    def repeated(self, originals: Ints) -> Iterator[tuple[slice, Stack]]:
        """Yield the analyses `originals` in batches of moderate size, each with its slice."""
        size = max(len(self.stack), _MOST_MATRIX_VALUES // self.stack.members**2)
        size = max(1, min(size, _MOST_PAIRS // int(self.stack.n_obs.max(initial=1))))
        for first in range(0, len(originals), size):
            some = slice(first, first + size)
            yield some, _RepeatedStack(self, originals[some])

    @cached
    def pairs(self) -> Pairs:
        return self.stack.pairs()

    @cached
    def _pair_keys(self) -> Ints:
        """A number for each pair. They ascend, and end with one that is larger than any."""
        firsts = len(self.observations) * np.arange(len(self.stack) + 1)
        return np.append(np.repeat(firsts[:-1], self.pairs.counts) + self.pairs.obs, firsts[-1])

    def rows_of(self, analyses: Ints, obs: Ints) -> Floats:
        """Return the scaled perturbations of each of `obs` in that of `analyses`; 0 if unused."""
        keys = len(self.observations) * analyses + obs
        places = np.searchsorted(self._pair_keys, keys)
        is_used, weights = self._pair_keys[places] == keys, np.zeros(len(obs))
        weights[is_used] = self.pairs.weights[places[is_used]]
        return self.observations.matrix[obs] * np.sqrt(weights * self.inflation[analyses])[:, None]


class _RepeatedStack(Stack):
    """A batch in which analysis b is the `originals[b]` of another, and shares its sums."""

    def __init__(self, source: Originals, originals: Ints) -> None:
        stack = source.stack
        super().__init__(stack.n_obs[originals], stack.members, stack.weight_sum[originals])
        self._source, self._stack, self._originals = source, stack, originals
        self.algebra, self.is_compiled = stack.algebra, stack.is_compiled

    def blocks(self, analyses: Ints | None = None) -> Iterator[RowBlock]:
        analyses = np.arange(len(self)) if analyses is None else analyses
        originals = self._originals[analyses]
        for block in self._stack.blocks(np.unique(originals)):
            row_of = np.full(len(self._stack), -1)
            row_of[block.analyses] = np.arange(len(block.analyses))
            rows = row_of[originals]
            rows, repeats = rows[rows >= 0], analyses[rows >= 0]
            for some in spans(len(rows), block.z[:1].size):
                yield _taken(block, rows[some], repeats[some])

    def rows_of(self, obs: Ints) -> tuple[Floats, Floats]:
        if self._source.observations.correlation is not None:
            return super().rows_of(obs)
        rows = self._source.rows_of(self._originals, obs)
        return rows, rows

    def pairs(self) -> Pairs:
        return self._source.pairs.take(self._originals)

    def noise_gram(self) -> Floats:
        return self._stack.noise_gram()[self._originals]

    @cached
    def whole(self) -> RowBlock | None:
        whole = self._stack.whole
        return whole and _taken(whole, self._originals, np.arange(len(self)))

    @cached
    def outer(self) -> Floats | None:
        outer = self._stack.outer
        return None if outer is None else outer[self._originals]

    def _sum_gram(self) -> Floats:
        return self._stack.gram[self._originals]

    def _project_innovations(self) -> Floats:
        return self._stack.projected_innovations[self._originals]


def _taken(block: RowBlock, rows: Ints, analyses: Ints) -> RowBlock:
    return replace(
        block.with_rows(lambda z: z[rows]),
        analyses=analyses,
        obs=block.obs[rows],
        innovations=block.innovations[rows],
    )
