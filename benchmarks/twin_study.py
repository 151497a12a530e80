"""Print the twin's errors for docs/variants.md: python benchmarks/twin_study.py."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measuring import row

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


if __name__ == "__main__":
    variants()
    rescaling()
