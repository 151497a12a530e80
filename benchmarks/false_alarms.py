"""Print the false alarms and the hits of `fit`: python benchmarks/false_alarms.py [TRIALS].

In a healthy cycle the truth is drawn as the members are. Each type has its own number of modes,
from one to as many as it has observations, and its own size of errors, from half to twice the
spread. Within a type the errors differ by a factor of up to 10.
"""

import sys

import numpy as np
from measuring import row

import etmtool

MEMBERS = 20
# The number of types, and the least and the most observations of one.
HEALTHY = [
    *((1, count, count) for count in (1, 10, 100, 1000)),
    (10, 1, 1000),
    (50, 1, 1000),
    (50, 100, 100),
    (200, 1, 1),
    (200, 1, 10),
    (200, 1, 1000),
]


def log_uniform(rng, least, most, size=None):
    return np.exp(rng.uniform(np.log(least), np.log(most), size))


def one_type(rng, count, *, factor=1.0, modes=None, uneven=10):
    """Return the members, the errors' variances and the values of a type."""
    modes = modes or int(np.rint(log_uniform(rng, 1, count)))
    states = rng.normal(size=(modes, MEMBERS + 1))[np.arange(count) % modes]
    states *= rng.uniform(0.5, 1.5, (count, 1))
    errors = log_uniform(rng, 0.5, 2) * log_uniform(rng, uneven**-0.5, uneven**0.5, count)
    mean = states[:, 1:].mean(axis=1)
    d = states[:, 0] + errors * rng.normal(size=count) - mean
    return states[:, 1:], errors**2, mean + factor * d


def judged(types):
    members, variances, values = map(np.concatenate, zip(*types, strict=True))
    names = np.repeat(np.arange(len(types)), [len(each[1]) for each in types])
    dump = {"Yb": members, "R": variances, "y": values, "obs_type": names}
    # A stored analysis spares the time to compute one. The verdict does not read it.
    return etmtool.innovations(dump | {"Ya": members}).numbers


def false_alarms(trials, types, least, most):
    misfits = faults = 0
    for seed in range(trials):
        rng = np.random.default_rng([seed, types, least, most])
        counts = np.rint(log_uniform(rng, least, most, types)).astype(int)
        numbers = judged([one_type(rng, count) for count in counts])
        misfits += any(fit.is_misfit for fit in numbers.fits)
        faults += numbers.totals.is_broken
    return misfits / trials, faults / trials


def hits(trials, modes, uneven):
    found = 0
    for seed in range(trials):
        rng = np.random.default_rng([seed, modes])
        types = [one_type(rng, 100, factor=1.5, modes=modes, uneven=uneven)]
        types += [one_type(rng, 10) for _ in range(49)]
        found += any(fit.name == "0" and fit.is_misfit for fit in judged(types).fits)
    return found / trials


def main(trials):
    row("types", "observations of each", "a misfit", "diverged or collapsed", is_header=True)
    for types, least, most in HEALTHY:
        shares = false_alarms(trials, types, least, most)
        row(types, f"{least} to {most}", *(f"{share:.1%}" for share in shares))
    row("modes of the type that is off", "factor between its errors", "found", is_header=True)
    for modes, uneven in ((100, 1), (100, 2), (100, 10), (20, 2)):
        row(modes, uneven, f"{hits(trials, modes, uneven):.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
