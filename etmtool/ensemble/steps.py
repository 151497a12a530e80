"""The small step of inflation, RTPS or length that a cycled filter should try next.

Inflation compounds over cycles, so the factor that would fit one analysis is no step. Each of three
statistics is misled by something else, so two must agree. See "A run of cycles" in docs/theory.md.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import sqrt
from statistics import median

LENGTH_STEP = 1.5
_CLEAR_FROM = 1.5  # standard errors
_TUNED_WITHIN = 0.2
_LEAST_EXCESS = 0.1  # of the spread, for a vote down; a little too much does no harm
_LEAST_INFLATION, _LEAST_RTPS = 1.02, 0.1


class Direction(IntEnum):
    DOWN = -1
    NONE = 0
    UP = 1


@dataclass(frozen=True)
class Statistic:
    value: float
    stderr: float


@dataclass(frozen=True)
class Evidence:
    """What a run says of its spread."""

    lag_gain: Statistic  # 0 if the spread is right
    inflation: Statistic  # the factor on the covariance that fits the innovations; then 1
    ratio: Statistic  # the analysis' error variance after Desroziers, over its own; then 1
    reduction: float  # the share of the background's variance that an analysis removes

    @property
    def estimates(self) -> tuple[float, float, float]:
        """The share by which each statistic would widen the spread."""
        by_innovations = sqrt(max(self.inflation.value, 0)) - 1
        return self.lag_gain.value, by_innovations, 5 * (self.ratio.value - 1)

    @property
    def estimate(self) -> float:
        return median(self.estimates)

    @property
    def votes(self) -> tuple[Direction, Direction, Direction]:
        by_lag, by_innovations, by_ratio = self.estimates
        is_r_too_large = self.inflation.value <= 0
        return (
            _vote(self.lag_gain, 0, by_lag),
            Direction.NONE if is_r_too_large else _vote(self.inflation, 1, by_innovations),
            _vote(self.ratio, 1, by_ratio),
        )


@dataclass(frozen=True)
class Knobs:
    """What keeps a filter's spread up."""

    inflation: float = 1.0  # of the covariance, before and after the analysis together
    rtps: float = 0.0
    rtpp: float = 0.0


@dataclass(frozen=True)
class Step:
    """A change of the inflation or of RTPS. Both are NaN for a filter that has only RTPP."""

    direction: Direction = Direction.NONE  # in which the spread should go, even if no knob can
    inflation: float = 1.0  # a factor
    rtps: float = 0.0  # to add

    @property
    def is_idle(self) -> bool:
        return (self.inflation, self.rtps) == (1, 0)


def spread_step(evidence: Evidence, knobs: Knobs) -> Step | None:
    """Return the step to try, or None if the statistics disagree."""
    estimate, votes = evidence.estimate, evidence.votes
    if votes.count(Direction.UP) >= 2:
        return _up(min(estimate, 1), evidence, knobs)
    if votes.count(Direction.DOWN) >= 2:
        return _down(max(estimate, -0.5), evidence, knobs)
    return Step() if abs(estimate) <= _TUNED_WITHIN else None


def step_before_lengthening(evidence: Evidence, knobs: Knobs) -> Step:
    """Return the step that a longer taper needs first; the `estimate` must be positive."""
    return _up(min(evidence.estimate, 1), evidence, knobs, least_factor=_LEAST_INFLATION)


def length_step(best: float, present: float, *, is_clear: bool) -> float:
    """Return the factor to try on a length, from the `best` for one analysis, which errs short.

    >>> [round(length_step(best, 6, is_clear=True), 2) for best in (2, 3, 7, 8, 80)]
    [0.67, 1.0, 1.0, 1.5, 1.5]
    """
    wanted = round(1.5 * best / present, 9)
    if wanted >= 2:
        return LENGTH_STEP
    return 1 / LENGTH_STEP if wanted <= 0.5 and is_clear else 1.0


def _vote(statistic: Statistic, right: float, estimate: float) -> Direction:
    margin = _CLEAR_FROM * statistic.stderr
    if statistic.value - right > margin:
        return Direction.UP
    if right - statistic.value > margin and estimate < -_LEAST_EXCESS:
        return Direction.DOWN
    return Direction.NONE


def _up(share: float, evidence: Evidence, knobs: Knobs, least_factor: float = 1) -> Step:
    if _has_only_rtpp(knobs):
        return Step(Direction.UP, float("nan"), float("nan"))
    if 0 < knobs.rtps < 1:
        return Step(Direction.UP, rtps=(1 - knobs.rtps) * share / 2)
    return Step(Direction.UP, max(least_factor, 1 + evidence.reduction * min(share, 0.5)))


def _down(share: float, evidence: Evidence, knobs: Knobs) -> Step:
    # Too little inflation costs far more than too much, so these steps are the smaller.
    if _has_only_rtpp(knobs):
        return Step(Direction.DOWN, float("nan"), float("nan"))
    if knobs.rtps > _LEAST_RTPS:
        return Step(Direction.DOWN, rtps=max(share / 4, _LEAST_RTPS - knobs.rtps))
    to_the_least = min(_LEAST_INFLATION / knobs.inflation, 1.0)
    return Step(Direction.DOWN, max(1 + evidence.reduction * share / 2, to_the_least))


def _has_only_rtpp(knobs: Knobs) -> bool:
    return knobs.rtpp > 0 and not knobs.rtps and knobs.inflation == 1
