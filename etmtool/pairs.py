"""Which observations reach which analyses, as lists."""

from collections.abc import Iterator, Sequence

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle


@bundle
class Pairs:
    """Which observations each of B local analyses uses, and with what localization weights.

    `obs` (observation indices) and `weights` hold the analyses' lists one after another, and
    `counts` gives the length of each list.
    """

    counts: Ints  # (B,)
    obs: Ints  # ascending within each list
    weights: Floats

    @classmethod
    def of_matrix(cls, weights: Floats) -> "Pairs":
        """Build the lists from localization weights (analyses, observations), where positive."""
        seen = weights > 0
        return cls(seen.sum(axis=1), np.nonzero(seen)[1].copy(), weights[seen])

    @classmethod
    def picked(cls, starts: Ints, counts: Ints, obs: Ints, weights: Floats) -> "Pairs":
        """Build each analysis' list of observations and weights from a slice of longer arrays.

        Analysis i gets the `counts[i]` entries of `obs` and `weights` from index `starts[i]` on.
        """
        places = np.repeat(starts - (np.cumsum(counts) - counts), counts)
        places += np.arange(len(places))
        return cls(counts, obs[places], weights[places])

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        columns = zip(*((part.counts, part.obs, part.weights) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        ends = np.cumsum(self.counts).tolist()
        for start, end in zip([0, *ends], ends, strict=False):
            yield self.obs[start:end], self.weights[start:end]

    def take(self, analyses: Ints) -> "Pairs":
        starts = np.cumsum(self.counts) - self.counts
        return self.picked(starts[analyses], self.counts[analyses], self.obs, self.weights)

    def where(self, kept: Mask) -> "Pairs":
        ends = np.searchsorted(np.flatnonzero(kept), np.cumsum(self.counts))
        return Pairs(np.diff(ends, prepend=0), self.obs[kept], self.weights[kept])
