"""The cross-validation scores of a sweep's values, compared on the same observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.report.statistics import batches_of, mean_over_blocks
from etmtool.report.tables import Table
from etmtool.study.held_out import spatial_blocks
from etmtool.study.study import Study

SCORE_COLUMNS = ("cv_score", "cv_score_stderr", "cv_excess", "cv_excess_stderr")
SCORE_KEYS = ("cv_score_background", "cv_n_obs")
_FEWEST_TO_TRUST = 50  # held-out observations
_LEAST_ERRORS = 2.5  # standard errors of `cv_excess`, for a warning or a change
_ROUNDING = 1e-12


@bundle
class Scores:
    """Cross-validation scores: sums of squared innovations over R at held-out observations.

    The sums are over blocks of nearby observations, which are taken to be independent.
    """

    sums: Floats  # (blocks, values)
    background: Floats  # (blocks,) with no analysis at all
    counts: Ints
    by_type: dict[str, Floats]  # the count, and then the sum for each value
    are_cycles: bool = False  # whether the blocks are cycles in order of time, and so alike

    @classmethod
    def of(cls, study: Study, obs: Ints, held_out: Sequence[Floats]) -> "Scores":
        blocks, innovations = spatial_blocks(study, obs), study.problem.observations.innovations
        *sums, background = (np.bincount(blocks, v**2) for v in (*held_out, innovations[obs]))
        types = study.dump.types.take(obs)
        of_types = np.column_stack([types.counts(), *(types.sums(v**2) for v in held_out)])
        by_type = dict(zip(types.names, of_types, strict=True))
        return cls(np.column_stack(sums), background.astype(float), np.bincount(blocks), by_type)

    @classmethod
    def over_cycles(cls, cycles: Sequence["Scores"]) -> "Scores":
        """Join the scores of several cycles, with each cycle as one block."""
        if len(cycles) == 1:
            return cycles[0]
        by_type: dict[str, Floats] = {}
        for name, sums in (item for each in cycles for item in each.by_type.items()):
            by_type[name] = by_type.get(name, 0) + sums
        return cls(
            np.array([each.sums.sum(axis=0) for each in cycles]),
            np.array([each.background.sum() for each in cycles]),
            np.array([each.counts.sum() for each in cycles]),
            by_type,
            are_cycles=True,
        )

    def means(self) -> tuple[Floats, Floats]:
        """Return the score of each value, and its standard error."""
        means, stderr = mean_over_blocks(self.sums, self.counts)
        if self.are_cycles and (batches := batches_of(len(self.counts))):
            sums = np.array([self.sums[batch].sum(axis=0) for batch in batches])
            counts = np.array([self.counts[batch].sum() for batch in batches])
            stderr = np.maximum(stderr, mean_over_blocks(sums, counts)[1])
        return means, stderr

    def of_values(self, rows: Ints) -> "Scores":
        by_type = {name: sums[[0, *(rows + 1)]] for name, sums in self.by_type.items()}
        return replace(self, sums=self.sums[:, rows], by_type=by_type)


@bundle
class CrossValidation:
    """The swept value with the best score, and the range of those within a standard error."""

    values: Floats
    columns: Table  # `SCORE_COLUMNS`, with a row for each value
    background: float  # the score with no analysis at all
    n_obs: int
    best: float
    low: float
    high: float
    is_undecided: bool  # no value is ruled out
    are_equal: bool  # as the values give the same analyses
    beats_background: bool

    @property
    def is_at_end(self) -> bool:
        return self.best in (self.values.min(), self.values.max())

    @property
    def may_be_chance(self) -> bool:
        return self.n_obs < _FEWEST_TO_TRUST

    def accepts(self, value: float) -> bool:
        """True if `value` was tried, and is not clearly worse than the best."""
        rows = np.isclose(self.values, value)
        excess, stderr = self.columns["cv_excess"], self.columns["cv_excess_stderr"]
        return bool((excess[rows] <= _LEAST_ERRORS * stderr[rows]).any())


def cross_validate(values: Floats, scores: Scores) -> CrossValidation:
    """Compare the `scores` of the swept `values`. Of those that tie, the least is the best."""
    means, stderr = scores.means()
    tied = np.flatnonzero(means <= means.min() * (1 + _ROUNDING))
    best = tied[values[tied].argmin()]
    excess, paired = mean_over_blocks(scores.sums - scores.sums[:, [best]], scores.counts)
    columns = (means, stderr, np.maximum(excess, 0), paired)
    background = float(scores.background.sum() / scores.counts.sum())
    is_near = ~(excess > paired + _ROUNDING * means)  # an unknown error rules nothing out
    beaten = values[~is_near]
    is_near &= values > beaten[beaten < values[best]].max(initial=-np.inf)
    is_near &= values < beaten[beaten > values[best]].min(initial=np.inf)
    return CrossValidation(
        values=values,
        columns=dict(zip(SCORE_COLUMNS, columns, strict=True)),
        background=background,
        n_obs=int(scores.counts.sum()),
        best=float(values[best]),
        low=float(values[is_near].min()),
        high=float(values[is_near].max()),
        is_undecided=bool(is_near.all()),
        are_equal=len(tied) == len(values),
        beats_background=bool(means[best] < background * (1 - _ROUNDING)),
    )
