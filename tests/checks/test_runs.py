"""The verdicts on a run of cycles."""

import numpy as np
import pytest
from checkups import noisy, verdict
from plain_filter import Settings, with_analysis
from synthetic import dump_with_spectrum, random_dump

import etmtool
from etmtool.checks import filter, input, precision, size, spread
from etmtool.checks.prerequisites import Lack
from etmtool.diagnostics.checkup.numbers import Alarm
from etmtool.diagnostics.checkup.pooling import pool


def checkups(dumps, **options):
    return [etmtool.checkup(dump, **options).numbers for dump in dumps]


@pytest.mark.parametrize("worst", [0, 1, 2])
def test_precision_is_that_of_the_worst_cycle(worst):
    cycles = checkups(dump_with_spectrum([3e6 if i == worst else 30, 2, 1], i) for i in range(3))
    found = verdict(pool(cycles), precision)
    assert found == verdict(cycles[worst], precision)
    assert found.reason is precision.Reason.UNSAFE


def test_no_dfs_is_taken_from_a_diverged_cycle():
    sound = [random_dump(seed, obs=30, members=20) for seed in range(2)]
    diverged = [noisy(random_dump(seed, obs=60, members=20), 9) for seed in range(2)]
    one_of_three = pool(checkups([*sound, diverged[0]]))
    assert one_of_three.figures["dfs"] == pool(checkups(sound)).figures["dfs"]
    assert verdict(pool(checkups([*sound, *diverged])), size).reason is Lack.SOUND_ENSEMBLE


def test_the_match_is_that_of_the_worst_cycle():
    dumps = [
        with_analysis(random_dump(seed), Settings(inflation=rho))
        for seed, rho in ((0, 1.2), (0, 1.6), (1, 1.2))
    ]
    run = etmtool.pool([etmtool.checkup(dump, inflation=1.2) for dump in dumps])
    assert run.summary["filter_match"] == "close"
    found = verdict(run.numbers, filter)
    assert (found.reason, found.values["event"].cycle) == (Alarm.HAPPENED, 1)


def test_an_unread_cycle_is_a_fault_of_the_input():
    run = pool(checkups([random_dump()]), {"lost.h5": "it is cut short"})
    assert verdict(run, input).reason is Alarm.UNREAD


def test_the_type_that_fits_worst_is_judged():
    rng = np.random.default_rng(1)
    dump = random_dump(obs=900) | {"obs_type": np.arange(900) % 3}
    size = np.sqrt(dump["Yb"].var(axis=1, ddof=1) + dump["R"]) * np.tile([1, 1.8, 1.4], 300)
    dump["y"] = dump["Yb"].mean(axis=1) + size * rng.normal(size=900)
    assert verdict(pool(checkups([dump])), spread).values["type"].name == "1"
