"""The change in the size of the innovations, its interval and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.diagnostics.compare.observations import Observed
from etmtool.report.statistics import batches_of

CHANCE = 0.05  # that the interval of two equal experiments leaves out 0
_STUDENT = 3.182446305284263  # the 97.5% point of t, for the 3 degrees of freedom of four batches


class Outcome(StrEnum):
    BETTER = "better"
    WORSE = "worse"
    UNCLEAR = "unclear"


class Sums(NamedTuple):
    """Sums over paired observations. R is the control's."""

    pairs: float
    control: float  # d²/R
    trial: float
    control_variance: float  # of the background
    trial_variance: float
    control_variance_over_r: float
    trial_variance_over_r: float
    value_gaps: float  # the square of the difference between the sides' observed values, over R


def terms_of(control: Observed, trial: Observed, rows: Ints, partners: Ints) -> Floats:
    """Return what each pair adds to `Sums`, as (pairs, sums)."""
    errors = control.error_std[rows]
    gaps = np.zeros(len(rows))
    if control.values is not None and trial.values is not None:
        gaps = np.nan_to_num(trial.values[partners] - control.values[rows])
    roots = [
        np.ones(len(rows)),
        control.innovations[rows] / errors,
        trial.innovations[partners] / errors,
        control.spreads[rows],
        trial.spreads[partners],
        control.spreads[rows] / errors,
        trial.spreads[partners] / errors,
        gaps / errors,
    ]
    return np.column_stack(roots) ** 2


def total(cycles: Sequence[Array]) -> Sums:
    return Sums(*np.reshape(cycles, (-1, len(Sums._fields))).sum(axis=0).tolist())


@dataclass(frozen=True)
class Change:
    """The trial's root mean square innovation over the control's, less 1, with its 95% interval."""

    value: float
    low: float
    high: float
    cycles: int
    sums: Sums

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.low)

    @property
    def outcome(self) -> Outcome:
        if self.high < 0:
            return Outcome.BETTER
        return Outcome.WORSE if self.low > 0 else Outcome.UNCLEAR


def change_over(cycles: Sequence[Array]) -> Change:
    """Return the change from each cycle's `Sums`, in order of time. Empty cycles do not count."""
    filled = [sums for cycle in cycles if (sums := Sums(*cycle)).pairs]
    differences = np.array([sums.trial - sums.control for sums in filled])
    margin = np.nan
    if means := [differences[batch].mean() for batch in batches_of(len(filled))]:
        margin = _STUDENT * len(filled) * np.std(means, ddof=1) / np.sqrt(len(means))
    sums = total(cycles)
    trial = sums.trial + np.array([0, -margin, margin])
    value, low, high = np.sqrt(np.maximum(trial, 0) / (sums.control or np.nan)) - 1
    return Change(float(value), float(low), float(high), len(filled), sums)
