"""Print the tables of docs/twin.md: python benchmarks/twin_study.py (about twenty minutes)."""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from run import row

SEEDS = (0, 1, 2)
SETUPS = {
    "global": ("--ensemble-size", 24),
    "local": ("--ensemble-size", 7, "--localize", "gc-half-width:7.28"),
}
STANDARD_INFLATION = {"global": 1.04, "local": 1.08}
VARIANTS = (
    "symmetric",
    "serial",
    "rotated-mean-preserving",
    "denkf",
    "rank-corrected",
    "diagonal",
    "rotated",
    "one-sided",
)
SIZES = (5, 10, 20)
LENGTHS = (2, 3, 4, 6, 8, 11, 16, 22, 32)
INFLATIONS = (1.02, 1.05, 1.1, 1.2)


def etmtool(*arguments: object) -> list[dict]:
    command = [sys.executable, "-m", "etmtool", *map(str, arguments), "--format", "json"]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def errors(runs: list[tuple]) -> np.ndarray:
    """`rmse_analysis` of each run over 3,000 cycles; infinite where the ensemble blew up."""
    with ThreadPoolExecutor(2) as threads:
        reports = threads.map(lambda flags: etmtool("twin", "--cycles", 3000, *flags)[0], runs)
        return np.array([report["summary"]["rmse_analysis"] or np.inf for report in reports])


def variants() -> None:
    row("variant", *SETUPS, is_header=True)
    for name in VARIANTS:
        cells = []
        for setup, flags in SETUPS.items():
            common = (*flags, "--variant", name, "--inflation", STANDARD_INFLATION[setup])
            found = errors([(*common, "--seed", seed) for seed in SEEDS])
            cells.append(f"{np.median(found):.3f} ({found.min():.3f} to {found.max():.3f})")
        row(name, *cells)


def rescaling() -> None:
    inflations = (0.95, 1.0, 1.1, 1.3, 1.6, 2.0)
    row("diagonal, inflation", *inflations, is_header=True)
    for setup, flags in SETUPS.items():
        found = errors(
            [(*flags, "--variant", "diagonal", "--inflation", rho) for rho in inflations]
        )
        row(setup, *(f"{error:.2f}" for error in found))


def suggested(size: int, length: float, inflation: float) -> float:
    """The median of what sweep suggests for the last 40 cycles of a run."""
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            "--ensemble-size",
            size,
            "--localize",
            f"gc-half-width:{length}",
            "--inflation",
            inflation,
        )
        etmtool("twin", "--cycles", 600, *flags, "--dumps", folder, "--dump-cycles", 40)
        values = ",".join(map(str, LENGTHS))
        reports = etmtool(
            "sweep", *Path(folder).iterdir(), "--over", "localization", "--values", values
        )
    return sorted(report["summary"]["suggested_length"] or 0 for report in reports)[20]


def lengths() -> None:
    row("members", *LENGTHS, "least error at", "suggested", is_header=True)
    for size in SIZES:
        runs = [
            ("--ensemble-size", size, "--localize", f"gc-half-width:{length}", "--inflation", rho)
            for length in LENGTHS
            for rho in INFLATIONS
        ]
        found = errors(runs).reshape(len(LENGTHS), -1)
        best = found.min(axis=1)
        start = LENGTHS.index(4)
        length = suggested(size, LENGTHS[start], INFLATIONS[found[start].argmin()])
        row(size, *(f"{error:.3f}" for error in best), LENGTHS[best.argmin()], f"{length:g}")


if __name__ == "__main__":
    variants()
    rescaling()
    lengths()
