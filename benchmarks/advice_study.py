"""Follow the advice of a run's checkup, round after round, in cycled filters.

Each round hands etmtool 150 new cycles and takes its `next_options`, until it advises no step.
Errors are those of long runs against the truth, and are compared with the least on a grid.
"""

import argparse
import json
import shlex
import tempfile
from dataclasses import astuple, replace
from itertools import product
from pathlib import Path

import numpy as np
from fast_filter import Regime, Tuning, dumps, error
from measuring import row

import etmtool

JUDGED_CYCLES = 4000
MOST_ROUNDS = 10
HALF_WIDTHS = (2, 3, 4.5, 6.5, 9, 13, 18)  # times the model's smoothing
INFLATIONS = (1.02, 1.04, 1.06, 1.09, 1.13, 1.2, 1.3, 1.45, 1.7, 2.2)
RELAXATIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)

SMOOTH = Regime(size=90, smoothing=3, forcing=12.0, obs_spacing=3)
REGIMES = {
    "LETKF": Regime(),
    "LETKF, RTPS": replace(SMOOTH, has_rtps=True),
    "serial": Regime(is_serial=True, obs_spacing=2),
    "serial, RTPS": Regime(is_serial=True, has_rtps=True, obs_spacing=2, members=16),
    "drift": replace(SMOOTH, drift=5),
    "model error": Regime(forcing_error=1.0),
    "R halved": Regime(stated_r=0.5),
    "R doubled, RTPS": Regime(stated_r=2.0, has_rtps=True),
    "correlated errors, R halved": Regime(stated_r=0.5, error_correlation=0.5),
    # No rule was chosen on these.
    "8 members": Regime(members=8, size=48, obs_error=0.6),
    "8 members, RTPS": Regime(members=8, size=48, has_rtps=True),
    "serial, 8 members": Regime(is_serial=True, members=8, size=48, obs_error=1.0),
}
# Each regime also starts from the best of its grid.
STARTS = {
    "LETKF": {"too much": Tuning(9, 1.3), "short": Tuning(2, 1.06), "long": Tuning(18, 1.06)},
    "LETKF, RTPS": {"too little": Tuning(27, rtps=0.1), "short": Tuning(9, rtps=0.3)},
    "serial": {"too little": Tuning(9, 1.02), "too much": Tuning(6.5, 1.3)},
    "serial, RTPS": {"too much": Tuning(9, rtps=0.7), "short": Tuning(3, rtps=0.3)},
    "drift": {"too little": Tuning(39, 1.02), "too much": Tuning(27, 1.2)},
    "model error": {"too little": Tuning(4.5, 1.06), "long": Tuning(13, 1.3)},
    "R halved": {"too much": Tuning(9, 1.2)},
    "R doubled, RTPS": {"too much": Tuning(9, rtps=0.6)},
    "correlated errors, R halved": {"too much": Tuning(9, 1.2)},
    "8 members": {"long": Tuning(16, 1.25)},
    "8 members, RTPS": {"long": Tuning(16, rtps=0.7)},
    "serial, 8 members": {"long": Tuning(16, 1.25)},
}


class Store:
    """Results in a file, so that a study can be stopped and taken up again."""

    def __init__(self, path):
        self.path = path
        lines = path.read_text().splitlines() if path.exists() else []
        self.results = dict(map(json.loads, lines))

    def result(self, function, *arguments):
        key = repr(arguments)
        if key not in self.results:
            self.results[key] = function(*arguments)
            with self.path.open("a") as file:
                print(json.dumps([key, self.results[key]]), file=file)
        return self.results[key]


def grid(regime):
    lengths = [float(regime.smoothing * length) for length in HALF_WIDTHS]
    if regime.has_rtps:
        return [Tuning(length, rtps=alpha) for length, alpha in product(lengths, RELAXATIONS)]
    return [Tuning(length, inflation=rho) for length, rho in product(lengths, INFLATIONS)]


def advised(regime, tuning, cycles, seed):
    """The settings of the next experiment, which are the present ones if no step is advised."""
    run, options = dumps(regime, tuning, cycles, seed)
    assert etmtool.innovations(run[0], **options).summary["filter_match"] == "exact"
    run = [{name: values for name, values in dump.items() if name != "Ya"} for dump in run]
    summary = etmtool.pool([etmtool.checkup(dump, **options) for dump in run]).summary
    if not isinstance(summary["next_options"], str):
        return astuple(tuning)
    words = shlex.split(summary["next_options"])
    given = dict(zip(words[::2], words[1::2], strict=True))
    half_width = float(given["--localize"].removeprefix("gc-half-width:"))
    return half_width, float(given["--inflation"]), float(given["--rtps"])


def follow(regime, start, store, cycles, seed):
    """The settings of each round."""
    path = [start]
    for n in range(MOST_ROUNDS):
        tuning = Tuning(*store.result(advised, regime, path[-1], cycles, 100 * seed + n))
        if tuning == path[-1]:
            break
        path.append(tuning)
    return path


def study(names, errors, advice, cycles, seed):
    row("regime", "start", "at first", "at last", "steps", "settings", is_header=True)
    mistuned, tuned, diverged = [], [], 0
    for name in names:
        regime = REGIMES[name]

        def error_of(tuning, regime=regime):
            return errors.result(error, regime, tuning, JUDGED_CYCLES)

        best = min(grid(regime), key=error_of)
        for label, start in {**STARTS[name], "tuned": best}.items():
            path = follow(regime, start, advice, cycles, seed)
            found = np.array([error_of(tuning) for tuning in path])
            costs = found / error_of(best) - 1
            is_lost = found > regime.obs_error
            diverged += any(is_lost[1:] & ~is_lost[:-1])
            (tuned if label == "tuned" else mistuned).append(costs[[0, -1]])
            steps = " → ".join(map("{} ({:+.0%})".format, path, costs))
            row(name, label, f"{costs[0]:+.0%}", f"{costs[-1]:+.0%}", len(path) - 1, steps)
    first, last = np.transpose(mistuned)
    print(f"\n{len(last)} mistuned filters: median {np.median(first):+.1%} at first,", end=" ")
    print(f"{np.median(last):+.1%} at last; {(last < 0.1).sum()} end within 10% of the best")
    print(f"{len(tuned)} tuned filters lose {np.mean(tuned, axis=0)[1]:.1%} on average")
    print(f"{diverged} filters diverge through a step")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regimes", nargs="+", choices=REGIMES, default=list(REGIMES))
    parser.add_argument("--cycles", type=int, default=150, help="in each round")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder; delete advice.jsonl if a rule changes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        stores = Store(folder / "errors.jsonl"), Store(folder / "advice.jsonl")
        study(arguments.regimes, *stores, arguments.cycles, arguments.seed)


if __name__ == "__main__":
    main()
