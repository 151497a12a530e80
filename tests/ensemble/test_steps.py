"""The rules for a step, and for spin-up, on numbers made by hand."""

import numpy as np
import pytest

from etmtool.ensemble.consistency import Totals
from etmtool.ensemble.spin_up import spin_up_cycles
from etmtool.ensemble.steps import (
    Direction,
    Evidence,
    Knobs,
    Statistic,
    spread_step,
    step_before_lengthening,
)


def evidence(g, w, q, stderr=0.001):
    return Evidence(*(Statistic(value, stderr) for value in (g, w, q)), 0.2)


@pytest.mark.parametrize(
    ("found", "inflation", "rtps"),
    [
        (evidence(0.3, 1.96, 1.02), 1.06, 0.06),  # the median is 0.3
        (evidence(0.3, 1.96, 0.95), 1.06, 0.06),  # model error lowers q
        (evidence(0.8, 9, 1.4), 1.1, 0.2),
        (evidence(-0.16, 20, 0.97), 0.985, -0.0375),  # an R that is too small raises w
        (evidence(-0.3, 0.36, 1), 0.97, -0.075),
        (evidence(-0.9, 0.04, 1), 0.95, -0.125),
        (evidence(-0.08, 0.85, 0.99), 1, 0),  # clearly below, but not by much
        (evidence(0.1, 1.21, 1.02, stderr=0.2), 1, 0),
    ],
)
def test_the_step(found, inflation, rtps):
    step = spread_step(found, Knobs(inflation=1.5))
    assert (step.inflation, step.rtps) == pytest.approx((inflation, 0))
    step = spread_step(found, Knobs(inflation=1.01, rtps=0.6))
    assert (step.inflation, step.rtps) == pytest.approx((1, rtps))


@pytest.mark.parametrize(
    "found",
    [
        evidence(-0.5, -2, 1),  # as with an R that is too large
        evidence(0.3, 1.96, 1.1, stderr=0.7),
    ],
)
def test_no_step_without_two_votes(found):
    assert spread_step(found, Knobs(inflation=1.5)) is None


def test_a_step_down_stops_at_the_floor():
    down = evidence(-0.9, 0.04, 1)
    assert spread_step(down, Knobs(1.04)).inflation == pytest.approx(1.02 / 1.04)
    assert spread_step(down, Knobs(1.0)).is_idle
    assert spread_step(down, Knobs(rtps=0.15)).rtps == pytest.approx(-0.05)
    assert spread_step(down, Knobs(rtps=0.05)).is_idle


def test_rtpp_alone_gets_a_direction():
    step = spread_step(evidence(0.8, 9, 1.4), Knobs(rtpp=0.5))
    assert step.direction is Direction.UP
    assert np.isnan([step.inflation, step.rtps]).all()


def test_the_step_before_a_longer_taper_is_not_negligible():
    slight = evidence(0.05, 1.21, 1)
    assert step_before_lengthening(slight, Knobs()).inflation == 1.02
    assert step_before_lengthening(slight, Knobs(rtps=0.2)).rtps == pytest.approx(0.02)


def run_of(consistencies, seed=0, count=40):
    noise = np.random.default_rng(seed).chisquare(count, len(consistencies))
    return [Totals(count, count / 4, 1.25 * each, 0, 10) for each in noise * consistencies**2]


@pytest.mark.parametrize("start", [3, 0.3])
def test_spin_up_from_either_side(start):
    assert 12 <= spin_up_cycles(run_of(start ** np.exp(-np.arange(100) / 8))) <= 30


@pytest.mark.parametrize("count", [3, 40, 1000])
def test_a_steady_run_seldom_has_spin_up(count):
    found = [spin_up_cycles(run_of(np.full(40, 1.4), seed, count)) for seed in range(200)]
    assert np.count_nonzero(found) <= 3


@pytest.mark.parametrize("parts", [(1, 1, 4, 4), (1, 3, 1, 1, 1, 1)])
def test_a_later_fault_is_no_spin_up(parts):
    assert not any(spin_up_cycles(run_of(np.repeat(parts, 15), seed)) for seed in range(20))
