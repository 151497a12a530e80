"""How often `compare` tells equal experiments apart, and how often it finds a larger error.

    python benchmarks/compare_study.py [TRUTHS]

An LETKF of 10 members follows Lorenz-96, with every variable observed. All experiments on one
truth share its observations. Each has its own first ensemble and rotates its members at random, so
that equal ones stay apart. The verdict and the warning come from the command's own arithmetic.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from etmtool.diagnostics.compare.change import Outcome, change_over, terms_of
from etmtool.diagnostics.compare.observations import Observed
from etmtool.diagnostics.compare.persistence import Recurrence

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import oracle
from cycling import SIZE, advance

SPIN_UP, CYCLES = 40, 200
LENGTHS = (8, 30, CYCLES)  # the shorter runs are consecutive pieces of the whole
MEMBERS = 10
ERROR = 0.8
ROWS = np.arange(SIZE)
CONTROL = (16, 1.08)  # the taper's support, and the inflation
TRIALS = {"equal": CONTROL, "more inflation": (16, 1.165), "shorter taper": (7.8, 1.08)}
CENTRED = np.linalg.svd(np.eye(MEMBERS) - 1 / MEMBERS)[0][:, :-1]


def world(seed, persistence):
    """Return the truth and its observations, whose errors correlate by `persistence` in time."""
    rng = np.random.default_rng(seed)
    truth, noise = 8 + rng.normal(size=SIZE), rng.normal(size=SIZE)
    for _ in range(200):
        truth = advance(truth, 6)
    states = []
    for _ in range(SPIN_UP + CYCLES):
        truth = advance(truth, 6)
        noise = persistence * noise + np.sqrt(1 - persistence**2) * rng.normal(size=SIZE)
        states.append((truth, truth + ERROR * noise))
    return states


def analysed(xb, y, weights, inflation):
    """Return the LETKF's members. `weights` has each analysis' taper over R in a row."""
    mean = xb.mean(axis=1)
    x = xb - mean[:, None]
    weighted = x.T * weights[:, None, :]
    values, vectors = np.linalg.eigh((MEMBERS - 1) / inflation * np.eye(MEMBERS) + weighted @ x)
    rotated = np.einsum("ik,ikm->im", x, vectors)
    projected = np.einsum("ik,ikm->im", weighted @ (y - mean), vectors)
    after = np.einsum("im,ikm->ik", rotated * np.sqrt((MEMBERS - 1) / values), vectors)
    return (mean + (rotated * projected / values).sum(axis=1))[:, None] + after


def experiment(states, support, inflation, rng):
    """Return what `compare` would read of each cycle, and the analysis' true error."""
    errors = np.full(SIZE, ERROR)
    gaps = np.abs(ROWS[:, None] - ROWS)
    distances = np.minimum(gaps, SIZE - gaps).ravel()
    tapers = oracle.taper("gc-support", distances, support).reshape(SIZE, SIZE)
    places = {"type": np.full(SIZE, "all"), "x": ROWS * 1.0}
    xb = states[0][0][:, None] + 0.5 * rng.normal(size=(SIZE, MEMBERS))
    cycles, squares = [], []
    for truth, y in states:
        cycles.append(Observed(places, {}, y, y - xb.mean(1), errors, xb.std(1, ddof=1), None))
        xa = analysed(xb, y, tapers / ERROR**2, inflation)
        squares.append((xa.mean(1) - truth) ** 2)
        rotation = np.linalg.qr(rng.normal(size=(MEMBERS - 1, MEMBERS - 1)))[0]
        xb = advance(xa.mean(1, keepdims=True) + xa @ CENTRED @ rotation @ CENTRED.T, 6)
    return cycles[SPIN_UP:], np.sqrt(np.mean(squares[SPIN_UP:]))


def is_warned(control):
    recurrence = Recurrence()
    for cycle in control:
        recurrence.add(cycle, ROWS, terms_of(cycle, cycle, ROWS, ROWS))
    return recurrence.persistence() is not None


def main(truths):
    outcomes, excesses, warned = defaultdict(list), defaultdict(list), defaultdict(list)
    for seed in range(truths):
        states, rng = world(seed, 0), np.random.default_rng([seed, 1])
        control, error = experiment(states, *CONTROL, rng)
        warned[0].append(is_warned(control))
        for name, settings in TRIALS.items():
            trial, own = experiment(states, *settings, rng)
            excesses[name].append(own / error - 1)
            sums = [terms_of(*pair, ROWS, ROWS).sum(0) for pair in zip(control, trial, strict=True)]
            for length in LENGTHS:
                starts = range(0, CYCLES - length + 1, length)
                outcomes[name, length] += [
                    change_over(sums[i : i + length]).outcome for i in starts
                ]
        if seed % 5 == 0:
            warned[0.6].append(is_warned(experiment(world(seed, 0.6), *CONTROL, rng)[0]))
    print("trial           true error  cycles  runs  better   worse")
    for (name, length), found in outcomes.items():
        better, worse = (found.count(each) / len(found) for each in (Outcome.BETTER, Outcome.WORSE))
        excess = np.median(excesses[name])
        print(f"{name:15} {excess:+10.1%} {length:7} {len(found):5} {better:7.1%} {worse:7.1%}")
    for persistence, found in warned.items():
        print(f"errors that correlate by {persistence}: {sum(found)} of {len(found)} are warned of")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 120)
