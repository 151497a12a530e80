"""Localized commands against a plain loop, each other and the NumPy path."""

from dataclasses import replace

import h5py
import numpy as np
from baselines import Baselines
from cases import Case
from measuring import ROUNDS, dump_of, environment, peak_megabytes, require, row, seconds

AGAINST_THE_LOOP = (Case(15, 600_000, spacing=0.25), Case(500, 160_000), Case(4000, 60_000))
BESIDE_DPP_REPORT = (Case(15, 200_000, spacing=0.25), Case(500, 80_000), Case(4000, 30_000))
_TWO = ("dfs", "dpp-report")
BOTH_PATHS = {
    "50 members, 15 local": Case(15, 150_000),
    "50 members, 500 local": Case(500, 30_000),
    "20 members, 500 local": Case(500, 60_000, members=20),
    "100 members, 500 local": Case(500, 10_000, members=100),
    "256 members, 500 local": Case(500, 2000, members=256),
}


def compare(label: str, case: Case) -> None:
    # Runs of neighbours, so that the loop finds in the cache what a whole run would.
    starts = np.linspace(0, case.points - 100, 20).astype(int)
    sample = (starts[:, None] + np.arange(100)).ravel()
    with dump_of(case) as path:
        baselines, saved = Baselines(case, path), path.with_name("report.h5")
        transforms = baselines.loop(baselines.plain, sample)[1]
        nedas = "not installed"
        if step := baselines.nedas():
            nedas_per_point, theirs = baselines.loop(step, sample)
            require(np.abs(theirs - transforms).max() < 1e-9, f"{label}: NEDAS disagrees")
            nedas = f"{nedas_per_point * case.points:.1f}"
        expected = {
            "dfs": case.members - (transforms**2).sum(axis=(1, 2)),
            "lambda_mean": np.einsum("bii->b", transforms) / case.members,
        }
        for command in _TWO:
            arguments = (command, path, *case.flags, "--workers", 2)
            peak = peak_megabytes(*arguments, "-o", saved, "--force")
            key = "dfs" if command == "dfs" else "lambda_mean"
            with h5py.File(saved) as file:
                error = np.abs(file["analyses"][key][()][sample] - expected[key]).max()
            require(error < 1e-9, f"{label}, {command}: differs by {error:.1e}")
            # In turns, so that a busy spell of the machine slows both.
            turns = [
                (baselines.loop(baselines.plain, sample)[0], seconds(*arguments, rounds=1))
                for _ in range(ROUNDS)
            ]
            per_point, own = np.median(turns, axis=0)
            ratio = per_point * case.points / own
            figures = (
                f"{per_point * case.points:.1f}",
                nedas,
                f"{own:.1f}",
                f"{ratio:.1f}",
            )
            row(label, f"{case.points:,}", command, *figures, f"{peak:.0f}", f"{error:.0e}")


def speed() -> None:
    columns = (
        "plain loop, s",
        "NEDAS, s",
        "etmtool, s",
        "ratio",
        "peak MB",
        "difference",
    )
    row("local observations", "points", "command", *columns, is_header=True)
    for case in AGAINST_THE_LOOP:
        compare(f"{case.local_obs:,}", case)


def transform() -> None:
    """`transform` beside `dpp-report`, which makes the same analyses and judges no T."""
    columns = ("dpp-report, s", "transform, s", "ratio", "peak MB")
    row("local observations", "points", "saves", *columns, is_header=True)
    for plain in BESIDE_DPP_REPORT:
        for case in (plain, replace(plain, rows_per_point=5)):
            with dump_of(case) as path:
                saved = path.with_name("out.h5")
                arguments = [path, *case.flags, "--workers", 2]
                if case.rows_per_point:
                    arguments += ["-o", saved]
                peak, times = peak_megabytes("transform", *arguments), []
                for command in ("dpp-report", "transform") * ROUNDS:
                    saved.unlink(missing_ok=True)
                    times.append(seconds(command, *arguments, rounds=1))
            other, own = np.median(times[::2]), np.median(times[1::2])
            figures = f"{other:.1f}", f"{own:.1f}", f"{own / other:.2f}", f"{peak:.0f}"
            saves = "Xa" if case.rows_per_point else "nothing"
            row(f"{case.local_obs:,}", f"{case.points:,}", saves, *figures)


def paths() -> None:
    """The compiled path beside the NumPy path."""
    row("dfs", "points", "NumPy, s", "compiled, s", is_header=True)
    for label, case in BOTH_PATHS.items():
        with dump_of(case) as path:
            times = []
            for engine in ("numpy", "compiled"):
                with environment(ETMTOOL_ENGINE=engine):
                    times.append(seconds("dfs", path, *case.flags, "--workers", 2, rounds=1))
        row(label, f"{case.points:,}", *(f"{each:.1f}" for each in times))
