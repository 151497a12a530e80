"""Which length to take, from the members' score and the observations', and whether to change."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import takewhile

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.sweep.scores import CrossValidation, Scores
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.steps import length_step
from etmtool.local.tapers import Taper
from etmtool.report.tables import Table

AS_GOOD_WITHIN = 1.03  # times the member score, which is a variance
_ALIKE_WITHIN = 1.001  # the same, for all the lengths
_CORRELATED_UP_TO = 0.5  # a best length up to this share of `member_length` suggests correlation
_CLEARLY_BELOW = 0.8  # a type is named below this share of its score at `member_length`
_FEWEST_TO_NAME = 20  # held-out observations of a type


class Obstacle(Enum):
    """Why it cannot be said whether to change the length."""

    NO_SCORE = auto()
    ONE_LENGTH = auto()
    BROKEN_ENSEMBLE = auto()  # it has diverged or collapsed


@dataclass(frozen=True)
class Recommendation:
    taper: Taper  # the present one
    length: float  # that is recommended; NaN without a score
    member_length: float  # that best predicts held-out members; NaN without their score
    obstacle: Obstacle | None = None
    change_length: bool | None = None  # None if there is an obstacle
    excess: float = np.nan  # the member score of the present length, over that of `length`
    are_errors_correlated: bool = False  # probably, so that cross-validation cannot be trusted
    is_at_end: bool = False  # of the lengths that were tried, so that a better one may lie beyond

    @property
    def cycled_step(self) -> float:
        """The factor on the present length that a cycled filter should try, judging by a run."""
        return length_step(self.length, self.taper.length, is_clear=bool(self.change_length))

    @property
    def clear_step(self) -> float:
        """The same, but 1 unless another length does clearly better, as one cycle must show."""
        return self.cycled_step if self.change_length else 1.0

    def stepped(self, factor: float) -> Taper:
        return replace(self.taper, length=float(f"{self.taper.length * factor:.4g}"))


def recommend(
    taper: Taper, table: Table, present_score: float, validation: CrossValidation | None
) -> Recommendation:
    """Recommend one of the lengths `table["value"]` for the present `taper`.

    It is that of the least `table["member_score"]`, or the shortest that the `validation` on
    observations supports, if that is longer. `present_score` is the taper's own member score.
    """
    lengths, scores = table["value"], table["member_score"]
    by_members = _least(lengths, scores)
    length = float(np.fmax(by_members, validation.low if validation else np.nan))
    if np.isnan(length):
        return Recommendation(taper, length, by_members, Obstacle.NO_SCORE)
    if np.ptp(lengths) == 0:
        return Recommendation(taper, length, by_members, Obstacle.ONE_LENGTH)
    is_correlated = validation is not None and _suggests_correlation(validation, by_members)
    trusted = None if is_correlated else validation
    excess = present_score / (float(scores[lengths == length][0]) or np.nan)
    is_kept = np.isclose(taper.length, length) or _does_as_well(taper.length, excess, trusted)
    do_members_tell = scores.max() > _ALIKE_WITHIN * scores.min()
    do_lengths_differ = do_members_tell or (validation is not None and not validation.is_undecided)
    return Recommendation(
        taper,
        length,
        by_members,
        change_length=not is_kept,
        excess=excess,
        are_errors_correlated=is_correlated,
        is_at_end=bool(do_lengths_differ and length in (lengths.min(), lengths.max())),
    )


def _suggests_correlation(validation: CrossValidation, by_members: float) -> bool:
    """True if held-out observations favour a far shorter length than the members do."""
    return validation.high <= _CORRELATED_UP_TO * by_members and not validation.accepts(by_members)


def _does_as_well(present: float, excess: float, validation: CrossValidation | None) -> bool:
    """True if the `present` length does about as well as the recommended one.

    Observations can show it to be too short. Whether it is too long is left to the members, if they
    have a score.
    """
    if excess > AS_GOOD_WITHIN:
        return False
    if validation is None or validation.accepts(present):
        return True
    if np.isnan(excess):
        return validation.low <= present <= validation.high
    return validation.low <= present


def _least(values: Floats, scores: Floats) -> float:
    """Return the shortest of the lengths `values` that tie for the least score."""
    tied = values[scores <= np.fmin.reduce(scores) * (1 + 1e-12)]
    return float(tied.min()) if len(tied) else np.nan


def lengths_by_type(lengths: Floats, scores: Scores) -> Table:
    """Return the length that each type's held-out observations favour."""
    names = sorted(scores.by_type, key=natural)
    return {
        "type": np.array(names, dtype=object),
        "cv_n_obs": np.array([scores.by_type[name][0] for name in names], int),
        "cv_length": np.array([_least(lengths, scores.by_type[name][1:]) for name in names]),
    }


def correlated_types(lengths: Floats, scores: Scores, by_members: float) -> list[str]:
    """Return the types that favour a far shorter length than the members' length `by_members`."""
    types = lengths_by_type(lengths, scores)
    sums = np.array([scores.by_type[name][1:] for name in types["type"]])
    at_members = sums[:, lengths == by_members][:, 0]
    is_short = types["cv_length"] <= _CORRELATED_UP_TO * by_members
    is_named = is_short & (types["cv_n_obs"] >= min(_FEWEST_TO_NAME, types["cv_n_obs"].max()))
    is_clear = is_named & (sums.min(axis=1) < _CLEARLY_BELOW * at_members)
    is_named = is_clear if is_clear.any() else is_named
    return [name for name in types["type"][is_named] if name != "all"]


def suggested_length(table: Table, threshold: float) -> float:
    """Return the longest swept length up to which the ensemble has room to spare.

    That holds while `gamma_last`, the median signal-to-noise ratio of the ensemble's weakest
    direction, is under the `threshold`. The result is NaN if the shortest length fails.
    """
    ascending = np.argsort(table["value"])
    under = list(takewhile(lambda row: table["gamma_last"][row] < threshold, ascending))
    return float(table["value"][under[-1]]) if under else np.nan
