"""Dumps for the checkup, and its verdicts."""

import numpy as np
from plain_filter import Settings, observed_globe

import etmtool

TRUTH = Settings(("gc-support", 5000), inflation=1.2, rtps=0.5)


def healthy(seed=0, obs=70, members=8):
    """The truth is drawn as the inflated members are, and the errors are uneven."""
    dump, rng = observed_globe(seed, obs=obs, members=members), np.random.default_rng([seed, 9])
    mean, spread = dump["Yb"].mean(axis=1), dump["Yb"].std(axis=1, ddof=1)
    size = np.sqrt(TRUTH.inflation * spread**2 + dump["R"])
    return dump | {"y": mean + size * rng.normal(size=obs)}


def noisy(dump, factor):
    """The same dump, with innovations that are larger by a factor."""
    mean = dump["Yb"].mean(axis=1)
    return dump | {"y": mean + factor * (dump["y"] - mean)}


def judged(dump, **options):
    return etmtool.checkup(dump, **options).numbers


def verdict(numbers, module):
    """The verdict of the check in this module of `etmtool.checks`, or an alarm over it."""
    name = module.CHECK.name
    return next(iter(numbers.alarms.get(name, ())), numbers.verdicts[name])
