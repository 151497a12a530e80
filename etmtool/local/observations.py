"""The observations as the analyses need them: inflated, and in units of their error."""

from dataclasses import field, replace

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, Rows, gather, require_memory, spans
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.ensemble.increments import Rules
from etmtool.ensemble.stack import RowBlock, make_block
from etmtool.local.localization import Places


def load(rows: Rows) -> Floats:
    if isinstance(rows, np.ndarray):
        return rows
    require_memory(8 * rows.shape[0] * rows.shape[1], "localizing, which holds the ensemble,")
    matrix = np.empty(rows.shape)
    for span in spans(*rows.shape):
        matrix[span] = rows[span]
        progress.advance("Reading observations", span.stop, len(matrix))
    return matrix


@bundle
class Observations:
    rows: Rows  # (m, k): √ρ Y / (σ √(k − 1)); in memory for local analyses
    innovations: Floats  # (m,): d / σ, or zeros
    types: Array  # (m,) codes
    correlation: Floats | None = None
    places: Places | None = None
    extras: dict[str, Array] = field(default_factory=dict)  # whatever a kernel needs, by row
    rules: Rules = field(default_factory=Rules)  # by which a serial filter takes them

    def __len__(self) -> int:
        return self.rows.shape[0]

    @property
    def members(self) -> int:
        return self.rows.shape[1]

    @property
    def matrix(self) -> Floats:
        return self.rows[:]

    @cached
    def covariance(self) -> Floats:
        """The products (m, m) of the rows, from which each analysis may pick its ZZᵀ."""
        matrix = self.matrix
        return matrix @ matrix.T

    def loaded(self) -> "Observations":
        return replace(self, rows=load(self.rows))

    def take(self, chosen: Ints) -> "Observations":
        return Observations(
            gather(self.matrix, chosen),
            self.innovations[chosen],
            self.types[chosen],
            None if self.correlation is None else self.correlation[np.ix_(chosen, chosen)],
            None if self.places is None else self.places.take(chosen),
            {name: values[chosen] for name, values in self.extras.items()},
            self.rules,
        )

    def block(self, analyses: Ints, obs: Ints, weights: Floats) -> RowBlock:
        """Gather the scaled perturbations and innovations of the observations `obs` (b, p).

        Each of the b `analyses` has p of them, which are multiplied by the roots of their
        localization `weights` (b, p), and whitened if the errors are correlated.
        """
        root = np.sqrt(weights)
        rows = self.matrix.take(obs, axis=0)
        rows *= root[:, :, None]
        return make_block(analyses, obs, rows, self.innovations[obs] * root, self.correlation)
