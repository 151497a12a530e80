"""The three statistics of a run's spread, and the step that they vote for."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.innovations.trace import Obstacle, Trace
from etmtool.ensemble.consistency import Totals
from etmtool.ensemble.spin_up import FEWEST_CYCLES
from etmtool.ensemble.steps import Evidence, Knobs, Statistic, Step, spread_step
from etmtool.report.statistics import jackknife
from etmtool.report.tables import Scalar
from etmtool.scheme.scheme import Scheme

TUNING_KEYS = ("lag_gain", "lag_gain_stderr", "inflation_step", "rtps_step", "settled_from")
_ROUNDING = 1e-20  # of squared increments that never change
_FEWEST_VISITS = 3  # with two, a place's departures from its mean only mirror each other


@dataclass(frozen=True)
class Tuning:
    """What the cycles of a run after its spin-up say of the inflation."""

    settled_from: int  # counted from 1
    obstacle: Obstacle | None = None
    step: Step | None = None  # None if there is an obstacle
    evidence: Evidence | None = None
    scheme: Scheme = Scheme()  # noqa: RUF009 (it is frozen)
    field_mean: float | None = None  # of an inflation that varies in space

    @property
    def knobs(self) -> Knobs:
        scheme = self.scheme
        inflation = (self.field_mean or scheme.inflation) * scheme.posterior_inflation
        return Knobs(inflation, scheme.rtps, scheme.rtpp)

    def figures(self, step: Step | None) -> dict[str, Scalar]:
        """Return the `TUNING_KEYS`, with this `step`."""
        lag = self.evidence.lag_gain if self.evidence else Statistic(np.nan, np.nan)
        steps = (step.inflation, step.rtps) if step else (np.nan, np.nan)
        values = (lag.value, lag.stderr, *steps, self.settled_from)
        return dict(zip(TUNING_KEYS, values, strict=True))

    def setting_after(self, step: Step) -> tuple[str, float] | None:
        """Return the setting that a step changes and its new value, unless no option can say it."""
        scheme = self.scheme
        if step.is_idle or np.isnan(step.inflation):
            return None
        if step.rtps:
            return "rtps", float(f"{scheme.rtps + step.rtps:.4g}")
        if self.field_mean:
            return None
        is_posterior = scheme.posterior_inflation > scheme.inflation
        name = "posterior_inflation" if is_posterior else "inflation"
        return name, float(f"{getattr(scheme, name) * step.inflation:.5g}")


def tuning_of(
    cycles: Sequence[tuple[Totals, Trace | Obstacle] | None], settled_from: int
) -> Tuning:
    """Weigh the settled `cycles`, which are in order of time, and None if they have no numbers."""
    left = [cycle[1] if cycle else Obstacle.NO_INNOVATIONS for cycle in cycles]
    traces = {at: each for at, each in enumerate(left) if isinstance(each, Trace)}
    obstacles = Counter(each for each in left if isinstance(each, Obstacle))
    if traces:
        del obstacles[Obstacle.NO_INNOVATIONS]  # an empty cycle says nothing against the others
    if obstacles.total() >= len(traces):
        return Tuning(settled_from, obstacles.most_common(1)[0][0])
    last = traces[max(traces)]
    if any(trace.scheme != last.scheme for trace in traces.values()):
        return Tuning(settled_from, Obstacle.SETTINGS_CHANGE)
    tuning = Tuning(settled_from, scheme=last.scheme, field_mean=last.field_mean)
    if len(traces) < FEWEST_CYCLES:
        return replace(tuning, obstacle=Obstacle.FEW_CYCLES)
    totals = [cycle[0] for at, cycle in enumerate(cycles) if cycle and at in traces]
    if any(each.is_collapsed for each in totals):
        return replace(tuning, obstacle=Obstacle.COLLAPSED)
    lags = _lag_sums(traces)
    if np.count_nonzero(lags[:, 1] > _ROUNDING) < _FEWEST_VISITS:
        return replace(tuning, obstacle=Obstacle.NO_RECURRENCE)
    evidence = _evidence(lags, totals, list(traces.values()))
    step = spread_step(evidence, tuning.knobs)
    obstacle = None if step else Obstacle.DISAGREEMENT
    return replace(tuning, obstacle=obstacle, step=step, evidence=evidence)


def _evidence(lags: Floats, totals: Sequence[Totals], traces: Sequence[Trace]) -> Evidence:
    count, trace, squares = np.array([(t.count, t.trace, t.squares) for t in totals]).T
    before = sum(each.variance_before for each in traces)
    after = sum(each.variance_after for each in traces)
    return Evidence(
        lag_gain=_statistic(lags, np.divide),
        inflation=_statistic(np.column_stack([squares - count, trace]), np.divide),
        ratio=_statistic(np.array(list(map(_desroziers_sums, traces))), _desroziers_ratio),
        reduction=1 - after / before,
    )


def _desroziers_sums(trace: Trace) -> list[float]:
    weighted = trace.weights * (trace.innovations - trace.increments)
    is_heard = (trace.innovations != 0) | (trace.increments != 0)
    count = trace.weights[is_heard].sum()
    return [weighted @ trace.increments, trace.variance_after, weighted @ trace.innovations, count]


def _desroziers_ratio(error: Floats, variance: Floats, r: Floats, count: Floats) -> Floats:
    return (error / variance) / (r / count)


def _lag_sums(traces: dict[int, Trace]) -> Floats:
    """Return the numerator and the denominator of the lag gain, for each cycle that has a next."""
    pairs = [(trace, traces[at + 1]) for at, trace in traces.items() if at + 1 in traces]
    places = np.zeros(0, np.uint64)
    for now, then in pairs:
        places = np.union1d(places, np.intersect1d(now.places, then.places, assume_unique=True))
    visits, innovations, increments = np.zeros((3, len(places)))
    for trace in traces.values():
        _, at, rows = np.intersect1d(places, trace.places, assume_unique=True, return_indices=True)
        visits[at] += 1
        innovations[at] += trace.innovations[rows]
        increments[at] += trace.increments[rows]
    sums = np.zeros((len(pairs), 2))
    for row, (now, then) in enumerate(pairs):
        shared, first, second = np.intersect1d(now.places, then.places, return_indices=True)
        at = np.searchsorted(places, shared)
        n = visits[at]
        increment = now.increments[first] - increments[at] / n
        innovation = now.innovations[first] - innovations[at] / n
        following = then.innovations[second] - innovations[at] / n
        weighted = now.weights[first] * increment * (n >= _FEWEST_VISITS)
        # The second term undoes the bias that taking out each place's mean brings.
        sums[row] = weighted @ (following + innovation / (n - 1)), weighted @ increment
    return sums


def _statistic(sums: Floats, formula: Callable[..., Floats]) -> Statistic:
    """Apply a formula to the totals of the cycles' `sums`, and give its standard error."""
    stderr = jackknife(sums, lambda totals: formula(*totals.T))
    return Statistic(float(formula(*sums.sum(axis=0))), stderr)
