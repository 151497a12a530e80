"""How often `checkup --history` trips on a cycled filter: when healthy, and on planted faults."""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from cycling import FAULTS, Filter

import etmtool

NETWORKS = {"six-hourly": {}, "hourly": {"step": 1}, "50-types": {"types": 50}}
# What a finding must say for a planted fault to count as found.
NAMED = {
    "vanished": "AIRCRAFT has vanished",
    "spread": "has fallen",
    "stale": "Member 7",
    "bias": "(mean O-B) of SYNOP",
    "taper": "--localize",
}


def study(network, cycles, trials, seed, folder):
    model = Filter(seed, **NETWORKS[network])
    history, copy = folder / f"{network}.jsonl", folder / "copy.jsonl"
    planted = {cycles - 1 - 13 * trial for trial in range(trials)}
    alarms, hits = 0, Counter()
    for cycle in range(cycles):
        for fault in FAULTS if cycle in planted else ():
            shutil.copy(history, copy)
            report = etmtool.checkup(model.peek(fault), history=copy, sample=20)
            findings = report.tables["changes"]["finding"]
            hits[fault] += any(NAMED[fault] in finding for finding in findings)
        report = etmtool.checkup(model.cycle(), history=history, sample=20)
        if report.summary["faults"]:
            alarms += 1
            checks = report.tables["checks"]
            print(f"  cycle {cycle + 1}:", *checks["finding"][checks["severity"] == "fault"])
    found = ", ".join(f"{fault} {hits[fault]}" for fault in FAULTS)
    print(f"{network}: {alarms} of {cycles} healthy cycles trip; of {trials}: {found}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--cycles", type=int, default=300)
    parser.add_argument("--trials", type=int, default=10, help="of each fault, 13 cycles apart")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for network in arguments.networks:
            study(network, arguments.cycles, arguments.trials, arguments.seed, Path(folder))


if __name__ == "__main__":
    main()
