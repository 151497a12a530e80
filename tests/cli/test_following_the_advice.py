"""A cycled filter of our own takes `next_options`, and is then judged against the truth."""

import shlex

import numpy as np
import pytest
from cycling import MEMBERS, SIZE, advance, letkf

import etmtool

pytestmark = pytest.mark.slow

ERROR = 0.7
SPIN_UP, SHOWN, JUDGED = 60, 40, 300  # cycles


def run(support, inflation):
    """Return the dumps that a user would hand over, and the error of a longer run."""
    rng = np.random.default_rng(3)
    truth = 8 + rng.normal(size=SIZE)
    for _ in range(200):
        truth = advance(truth, 6)
    members = truth[:, None] + ERROR * rng.normal(size=(SIZE, MEMBERS))
    at = np.arange(SIZE)
    shared = {"R": ERROR**2, "obs_coords": at * 1.0, "period": SIZE}
    dumps, misses = [], []
    for n in range(SPIN_UP + JUDGED):
        truth = advance(truth, 6)
        background = advance(members, 6)
        y = truth + ERROR * rng.normal(size=SIZE)
        members = letkf(background, at, y, np.full(SIZE, ERROR), support, inflation)
        dumps.append(shared | {"Yb": background, "y": y, "obs_time": np.full(SIZE, 21600.0 * n)})
        misses.append(members.mean(axis=1) - truth)
    return dumps[SPIN_UP:][:SHOWN], np.sqrt(np.mean(np.square(misses[SPIN_UP:])))


def advised(dumps, support, inflation):
    settings = {"localize": f"gc-support:{support}", "inflation": inflation}
    report = etmtool.pool([etmtool.checkup(dump, **settings) for dump in dumps])
    words = shlex.split(report.summary["next_options"])
    options = dict(zip(words[::2], words[1::2], strict=True))
    return float(options["--localize"].removeprefix("gc-support:")), float(options["--inflation"])


def test_each_round_changes_one_setting_and_two_lower_the_error():
    settings = (5, 1.06)  # the taper is far too short
    dumps, first_error = run(*settings)
    for _ in range(2):
        following = advised(dumps, *settings)
        assert np.not_equal(following, settings).sum() == 1
        settings = following
        dumps, error = run(*settings)
    assert error < 0.92 * first_error
