"""Time the shapes of problem that centres have, beside another version of etmtool.

    git worktree add ../before COMMIT && python benchmarks/shapes.py --against ../before [CASE...]

Whole commands run on one core, in turns. Exits with 1 if their summaries differ by over 1e-9.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from cases import Case
from measuring import ROUNDS, faults, require, row
from networks import VERTICAL, write_cycle, write_ensemble, write_network, write_run

HERE = Path(__file__).parent.parent
HORIZONTAL = ("--localize", "gc-support:1000km")
GRID = ("--at", "state", *HORIZONTAL)
GRID_3D = (*GRID, "--localize-vertical", VERTICAL)
SAMPLED = ("effective_members", "effective_members_background")


@dataclass(frozen=True)
class Shape:
    write: Callable[[Path], None]
    command: str
    options: tuple[str, ...] = ()


SPARSE = Case(15, 1_000_000, spacing=0.25).write
SHAPES = {
    "profiles": Shape(partial(write_network, profiles=1), "dfs", GRID_3D),
    "aircraft": Shape(
        partial(write_network, profiles=2 / 3, aircraft=1 / 3), "dpp-report", GRID_3D
    ),
    "radiances": Shape(partial(write_network, radiances=1), "dfs", GRID_3D),
    "4000-local": Shape(Case(4000, 15_000).write, "transform", GRID),
    "denkf": Shape(Case(500, 20_000).write, "transform", (*GRID, "--variant", "denkf")),
    "15-local-dfs": Shape(SPARSE, "dfs", GRID),
    "15-local-dpp": Shape(SPARSE, "dpp-report", GRID),
    "15-local-transform": Shape(SPARSE, "transform", GRID),
    "channels": Shape(
        partial(write_network, radiances=1, members=50, count=60_000), "dfs", HORIZONTAL
    ),
    "1000-members": Shape(Case(30, 50, members=1000).write, "transform", GRID),
    "8000-members": Shape(partial(write_ensemble, rows=5, members=8000), "dfs"),
    "run": Shape(write_run, "checkup", ("--split", "time")),
    "dense-cycle": Shape(write_cycle, "checkup"),
}


def run(version: Path, shape: Shape, dump: Path) -> tuple[float, float, dict]:
    """Return the seconds of processor time, the peak megabytes and the summary."""
    arguments = [shape.command, dump, *shape.options, "--workers", "1", "--format", "json", "-q"]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "etmtool", *arguments],
        env=os.environ | {"PYTHONPATH": str(version), "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
    )
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed in {version}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, json.loads(printed)["summary"]


def differing_keys(before: dict, after: dict) -> list[str]:
    numbers = [key for key in before if isinstance(before[key], float) and key not in SAMPLED]
    return [key for key in numbers if not np.isclose(before[key], after[key], 1e-9, 1e-12)]


def compare(name: str, other: Path, folder: Path) -> None:
    shape, dump = SHAPES[name], folder / f"{name}.h5"
    if not dump.exists():
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, "--write", dump, name], check=True)
    turns = [[run(version, shape, dump) for version in (other, HERE)] for _ in range(ROUNDS)]
    # The least, since the first run may compile, and a busy machine only ever adds.
    before, after = np.min([[each[:2] for each in turn] for turn in turns], axis=0)
    if shape.command != "checkup":  # whose verdicts and samples change between versions
        keys = differing_keys(turns[0][0][2], turns[0][1][2])
        require(not keys, f"{name}: {keys} differ")
    times = f"{before[0]:.1f}", f"{after[0]:.1f}", f"{before[0] / after[0]:.2f}"
    row(name, shape.command, *times, f"{before[1]:.0f}", f"{after[1]:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(SHAPES))
    parser.add_argument("--against", type=Path, default=HERE, help="the other version's checkout")
    parser.add_argument("--keep", type=Path, help="a folder for the dumps")
    parser.add_argument("--write", type=Path, help="only write the one case's dump here")
    arguments = parser.parse_args()
    if arguments.write:
        SHAPES[arguments.cases[0]].write(arguments.write)
        return
    row("case", "command", "other, s", "this, s", "ratio", "other, MB", "this, MB", is_header=True)
    with tempfile.TemporaryDirectory() as temporary:
        for name in arguments.cases or SHAPES:
            compare(name, arguments.against.resolve(), arguments.keep or Path(temporary))
    sys.exit("\n".join(f"WRONG: {fault}" for fault in faults) or 0)


if __name__ == "__main__":
    main()
