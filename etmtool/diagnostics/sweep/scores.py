"""The cross-validation scores of a sweep's values, compared on the same observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.report.report import Report
from etmtool.report.statistics import batches_of, mean_over_blocks
from etmtool.report.wording import counted_noun
from etmtool.study.held_out import spatial_blocks
from etmtool.study.study import Study

HEADINGS = {"cv_score": "cv_score", "cv_excess": "over best", "cv_excess_stderr": "+-"}
SCORE_COLUMNS = ("cv_score", "cv_score_stderr", "cv_excess", "cv_excess_stderr")
SCORE_KEYS = ("cv_score_background", "cv_n_obs")
_FEWEST_TO_TRUST = 50
_ROUNDING = 1e-12


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Choice:
    """The swept value with the best cross-validation score, and those within a standard error."""

    best: float
    low: float
    high: float
    is_at_end: bool
    is_undecided: bool
    are_equal: bool
    beats_background: bool


def add_scores(report: Report, scores: Scores) -> Choice:
    """Add the cross-validation scores to the table `sweep`, and return the value they favour."""
    table, values = report.tables["sweep"], report.tables["sweep"]["value"]
    means, stderr = scores.means()
    tied = np.flatnonzero(means <= means.min() * (1 + _ROUNDING))
    best = tied[values[tied].argmin()]
    excess, paired = mean_over_blocks(scores.sums - scores.sums[:, [best]], scores.counts)
    table |= {"cv_score": means, "cv_score_stderr": stderr}
    table |= {"cv_excess": np.maximum(excess, 0), "cv_excess_stderr": paired}
    background = float(scores.background.sum() / scores.counts.sum())
    report.summary |= {"cv_score_background": background, "cv_n_obs": int(scores.counts.sum())}
    is_near = ~(excess > paired + _ROUNDING * means)  # an unknown error rules nothing out
    beaten = values[~is_near]
    is_near &= values > beaten[beaten < values[best]].max(initial=-np.inf)
    is_near &= values < beaten[beaten > values[best]].min(initial=np.inf)
    return Choice(
        best=float(values[best]),
        low=float(values[is_near].min()),
        high=float(values[is_near].max()),
        is_at_end=values[best] in (values.min(), values.max()),
        is_undecided=bool(is_near.all()),
        are_equal=len(tied) == len(values),
        beats_background=bool(means[best] < background * (1 - _ROUNDING)),
    )


def choice_findings(report: Report, choice: Choice, noun: str, name: str, unit: str) -> list[str]:
    """Return sentences on which value of the swept setting cross-validation favours.

    `noun` names the setting, such as "inflation". `name` is the best value as the text should show
    it, and `unit` is appended to the range of values that score about as well.
    """
    values, scored = report.tables["sweep"]["value"], float(report.summary["cv_n_obs"])
    if np.ptp(values) == 0:
        return [f"One {noun} has nothing to be compared with; give several as --values."]
    if choice.is_undecided:
        more = "a larger --sample" if "sample" in report.settings else "more cycles with --pool"
        more = "more cycles" if report.settings.get("pooled") else more
        more = "other --values, as these give the same analyses" if choice.are_equal else more
        return [
            f"Cross-validation on {counted_noun(scored, 'observation')} cannot tell these {noun}s "
            f"apart; try {more}. The least score is at {name}."
        ]
    finding = f"Cross-validation favours {name}"
    if choice.low < choice.high:
        finding += f"; {choice.low:g} to {choice.high:g}{unit} are within its standard error"
    findings = [f"{finding}."]
    if scored < _FEWEST_TO_TRUST:
        findings.append(f"With {counted_noun(scored, 'observation')} that may well be chance.")
    elif not choice.beats_background:
        findings.append(f"But no {noun} predicts the observations better than the background does.")
    elif choice.is_at_end:
        further = "larger" if choice.best == values.max() else "smaller"
        findings.append(f"That is the end of the range, so try {further} --values.")
    return findings


def nearness(report: Report) -> Floats | None:
    """Return a priority for each row of the table `sweep`, for when not all rows can be printed.

    It is minus the cross-validation score, so the best rows are kept. None if there is no score.
    """
    table = report.tables["sweep"]
    return -table["cv_score"] if "cv_score" in table else None
