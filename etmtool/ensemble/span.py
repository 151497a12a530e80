"""φ, the share of the background error that the ensemble spans (Wang et al. 2007)."""

from dataclasses import dataclass

from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack
from etmtool.ensemble.svd import singular


@dataclass(frozen=True)
class SpanSums:
    """Two sums whose ratio estimates the share of the background error that the ensemble spans.

    `total` is the squared norm of the scaled innovations, and `spanned` that of their part in the
    ensemble's span, each less what observation errors explain. One cycle's ratio is noisy, so
    cycles add up their sums.
    """

    spanned: float = 0.0
    total: float = 0.0
    cycles: int = 0

    def __add__(self, other: "SpanSums") -> "SpanSums":
        return SpanSums(
            self.spanned + other.spanned, self.total + other.total, self.cycles + other.cycles
        )

    @property
    def quotient(self) -> float:
        return self.spanned / self.total if self.total > 0 else float("nan")

    @property
    def is_in_range(self) -> bool:
        return 0 < self.spanned <= self.total

    @property
    def fraction(self) -> float:
        """The share of background error in the ensemble's span; 1 if estimated outside (0, 1]."""
        return self.quotient if self.is_in_range else 1.0


def span_sums(stack: Stack) -> SpanSums:
    """Return the sums for the share of background error spanned, from one unlocalized analysis."""
    spectrum = Spectrum(stack)
    rank = int(spectrum.rank[0])
    spanned = singular(stack, 0, spectrum.leading.shape[1]).innovations[:rank]
    total = sum(float((block.innovations**2).sum()) for block in stack.blocks())
    return SpanSums(float(spanned @ spanned) - rank, total - int(stack.n_obs[0]), 1)
