"""How often `faults` is above 0, for random filters with a planted fault or none."""

import argparse
import itertools
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from planted_faults import AGAINST_SETTINGS, FAULTS, drawn

import etmtool


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4, help="for each fault")
    parser.add_argument("--healthy", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=2000)
    arguments = parser.parse_args()
    counts = {None: arguments.healthy} | dict.fromkeys(FAULTS | AGAINST_SETTINGS, arguments.trials)
    seeds = itertools.count(arguments.first_seed)
    for fault, count in counts.items():
        wrong = []
        for seed in itertools.islice(seeds, count):
            dump, options = drawn(seed, fault)
            trips = etmtool.checkup(dump, sample=20, **options).summary["faults"] > 0
            if trips != (fault is not None):
                wrong.append(seed)
        print(f"{fault or 'healthy'}: {count - len(wrong)} of {count} right", *wrong, flush=True)


if __name__ == "__main__":
    main()
