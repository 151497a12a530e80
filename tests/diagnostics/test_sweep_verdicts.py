"""What a sweep concludes from scores that are made up to lie on either side of each threshold."""

import re
from dataclasses import replace

import numpy as np
import pytest
from synthetic import observed_line

import etmtool
from etmtool.diagnostics.sweep.findings import word
from etmtool.diagnostics.sweep.recommendation import Obstacle, recommend
from etmtool.diagnostics.sweep.scores import Scores, cross_validate
from etmtool.local.tapers import Taper

LENGTHS = np.array([1.0, 2, 4, 8, 16])
NO_SCORES = [np.nan] * 5


def scores_of(means, *, background=9.0, n_obs=100):
    """Two blocks, in which each value's excess over the best has the standard error 0.1."""
    means, half = np.array(means, float), n_obs // 2
    scatter = np.where(means == means.min(), 0, 0.1)
    sums = half * np.array([means + scatter, means - scatter])
    by_type = {"all": np.array([n_obs, *sums.sum(axis=0)])}
    return Scores(sums, np.full(2, half * background), np.full(2, half), by_type)


def recommended(present, by_members, by_observations=None):
    table = {"value": LENGTHS, "member_score": np.array(by_members, float)}
    validation = by_observations and cross_validate(LENGTHS, scores_of(by_observations))
    own = np.interp(present, LENGTHS, by_members)
    return recommend(Taper("gaussian", present, ""), table, own, validation)


def test_the_supported_range_ends_at_the_first_value_beyond_a_standard_error():
    found = cross_validate(LENGTHS, scores_of([1.05, 1.11, 1.09, 1, 1.11]))
    assert found.columns["cv_excess_stderr"] == pytest.approx([0.1, 0.1, 0.1, 0, 0.1])
    assert (found.low, found.best, found.high) == (4, 8, 8)
    assert not found.is_undecided
    assert not found.is_at_end


@pytest.mark.parametrize(("background", "beats"), [(1.01, True), (1, False), (0.99, False)])
def test_whether_the_best_value_beats_the_background(background, beats):
    scores = scores_of([2, 1, 2, 2, 2], background=background)
    assert cross_validate(LENGTHS, scores).beats_background == beats


@pytest.mark.parametrize(
    ("present", "by_members", "by_observations", "length", "change"),
    [
        (4, [3, 2, 1, 2, 3], None, 4, False),
        (8, [3, 2, 1, 1.029, 3], None, 4, False),
        (8, [3, 2, 1, 1.031, 3], None, 4, True),
        # Observations can lengthen the members' choice, to the shortest that they support.
        (2, [3, 1, 1.01, 1.02, 3], [3, 2, 1.05, 1, 1.05], 4, True),
        (2, [3, 1, 1.01, 1.02, 3], [3, 1.24, 1.05, 1, 1.05], 4, False),
        (2, [3, 1, 1.01, 1.02, 3], [3, 1.26, 1.05, 1, 1.05], 4, True),
        # They cannot shorten it, or show a length to be too long, unless the members are silent.
        (8, [3, 2, 1, 1.01, 3], [3, 1, 1.05, 2, 3], 4, False),
        (8, NO_SCORES, [3, 1, 1.05, 2, 3], 2, True),
        (3, NO_SCORES, [3, 1, 1.05, 2, 3], 2, False),
        (1.5, NO_SCORES, [3, 1, 1.05, 2, 3], 2, True),
    ],
)
def test_which_length_is_recommended_and_whether_to_change(
    present, by_members, by_observations, length, change
):
    found = recommended(present, by_members, by_observations)
    assert (found.length, found.change_length, found.obstacle) == (length, change, None)
    assert not found.are_errors_correlated


@pytest.mark.parametrize(
    ("by_observations", "correlated"),
    [([2, 1, 1.05, 1.26, 3], True), ([2, 1, 1.05, 1.24, 3], False), ([2, 1, 1, 1.05, 3], False)],
)
def test_errors_seem_correlated_if_observations_favour_half_the_length(by_observations, correlated):
    found = recommended(8, [4, 3, 2, 1, 2], by_observations)
    assert (found.length, found.are_errors_correlated) == (8, correlated)


@pytest.mark.parametrize(
    ("by_members", "at_end"),
    [([5, 4, 3, 2, 1], True), ([1, 2, 3, 4, 5], True), ([2, 1, 2, 3, 4], False), ([1] * 5, False)],
)
def test_a_better_length_may_lie_beyond_the_end_unless_all_are_alike(by_members, at_end):
    assert recommended(4, by_members).is_at_end == at_end


def test_why_there_is_no_verdict():
    one = {"value": LENGTHS[:1], "member_score": np.ones(1)}
    alone, unscored = recommend(Taper("gaussian", 4, ""), one, 2, None), recommended(4, NO_SCORES)
    assert (alone.obstacle, alone.change_length) == (Obstacle.ONE_LENGTH, None)
    assert (unscored.obstacle, unscored.change_length) == (Obstacle.NO_SCORE, None)


@pytest.mark.parametrize(
    ("present", "start"),
    [
        (2, "Lengthen the taper one step, from gaussian:2 to gaussian:3, and judge that run"),
        (8, "Keep your present length, gaussian:8, if you cycle."),
        (16, "Shorten the taper one step, from gaussian:16 to gaussian:10.67,"),
    ],
)
def test_four_times_the_variance_is_twice_the_error(present, start):
    options = {"over": "localization", "values": LENGTHS, "localize": f"gaussian:{present}"}
    numbers = etmtool.sweep(observed_line(), **options).numbers
    table = numbers.tables["sweep"] | {"member_score": np.array([9.0, 4, 1, 4, 9])}
    numbers = replace(numbers, tables={"sweep": table}, figures={"member_score": 4}, scores=None)
    advice = word(numbers).findings[0]
    assert advice.startswith(start)
    assert advice.endswith("does best with gaussian:4, which lowers its error by about 50%.")


@pytest.mark.parametrize(
    ("scores", "best", "said"),
    [
        (scores_of([3, 2, 1, 2, 3]), 4, r"favours an inflation of 4\.$"),
        (scores_of([3, 1.05, 1, 2, 3]), 4, "2 to 4 are within"),
        (scores_of([5, 4, 3, 2, 1]), 16, "try larger"),
        (scores_of([1, 2, 3, 4, 5]), 1, "try smaller"),
        (scores_of([1, 2, 3, 4, 5], background=0.9), 1, "But no inflation"),
        (scores_of([1, 2, 3, 4, 5], n_obs=48), 1, "may well be chance"),
        (scores_of([1.05, 1, 1.05, 1.05, 1.05]), 2, "apart; try more cycles"),
        (scores_of([1] * 5), 1, "apart; try other --values"),
    ],
)
def test_what_is_concluded_of_inflation(scores, best, said):
    numbers = etmtool.sweep(observed_line(), over="inflation", values=LENGTHS).numbers
    report = word(replace(numbers, scores=scores))
    assert report.summary["cv_inflation"] == best
    assert re.search(said, " ".join(report.findings[:-1]))
