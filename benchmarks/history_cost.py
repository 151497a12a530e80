"""What one cycle's checkup costs as its history grows, as a Markdown table.

    python benchmarks/history_cost.py

The cycles are six hours apart, have 50 types, and were recorded in a random order.
"""

import os
import shutil
import statistics
import sys
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
from measuring import ROUNDS, faults, row, seconds

import etmtool
from etmtool.history.file import HistoryFile
from etmtool.history.record import Record

LENGTHS = (5, 500, 5000)
TYPES, OBS_OF_A_TYPE, MEMBERS = 50, 40, 20
NOW = datetime(2025, 1, 1)


def write_dump(path: Path, time: datetime) -> Path:
    rng, obs = np.random.default_rng(0), TYPES * OBS_OF_A_TYPE
    with h5py.File(path, "w") as file:
        file["Yb"] = rng.normal(size=(obs, MEMBERS))
        file["R"] = np.full(obs, 4.0)
        file["y"] = np.sqrt(5) * rng.normal(size=obs)
        file["obs_type"] = [f"TYPE_{i % TYPES}".encode() for i in range(obs)]
        file["obs_time"] = [time.isoformat().encode()] * obs
    return path


def write_history(path: Path, record: Record, cycles: int) -> Path:
    history = HistoryFile(path)
    for back in np.random.default_rng(0).permutation(cycles) + 1:
        history.add(replace(record, time=(NOW - back * timedelta(hours=6)).isoformat()))
    history.save()
    return path


def measure(folder: Path) -> None:
    dump = write_dump(folder / "dump.h5", NOW)
    etmtool.checkup(dump, history=folder / "first.jsonl")
    (record,) = HistoryFile(folder / "first.jsonl")
    histories = {n: write_history(folder / f"{n}.jsonl", record, n) for n in LENGTHS}
    alone = []
    new: dict[int, list[float]] = {cycles: [] for cycles in LENGTHS}
    again: dict[int, list[float]] = {cycles: [] for cycles in LENGTHS}
    for _ in range(ROUNDS):  # in turns, so that a busy spell of the machine slows all
        alone.append(seconds("checkup", dump, rounds=1))
        for cycles, history in histories.items():
            copy = shutil.copy(history, folder / "copy.jsonl")
            with open(
                copy, "ab"
            ) as file:  # or the checkup would wait for the copy to reach the disk
                os.fsync(file.fileno())
            for times in (new, again):
                times[cycles].append(seconds("checkup", dump, "--history", copy, rounds=1))
    row("cycles in the history", "MB", "seconds", "for a cycle that is run again", is_header=True)
    row("no history", "", f"{statistics.median(alone):.2f}", "")
    for cycles, history in histories.items():
        medians = (f"{statistics.median(times[cycles]):.2f}" for times in (new, again))
        row(f"{cycles:,}", f"{history.stat().st_size / 1e6:.1f}", *medians)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary))
    sys.exit("\n".join(faults) or 0)
