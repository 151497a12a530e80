"""Localized commands against a plain loop, each other, the NumPy path and earlier releases."""

import subprocess
from compileall import compile_dir
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from baselines import Baselines
from cases import Case
from measuring import ROUNDS, dump_of, environment, peak_megabytes, require, row, seconds

from etmtool.compiled.lanes import WIDTH

TARGETS = {
    Case(15, 600_000, spacing=0.25): {"dfs": 40, "dpp-report": 28},
    Case(500, 160_000): {"dfs": 15, "dpp-report": 11},
    Case(4000, 60_000): {"dfs": 10, "dpp-report": 9},
}
# The most that transform may take over dpp-report: as it is, and with a state and -o.
OVER_DPP_REPORT = {
    Case(15, 200_000, spacing=0.25): (2, 2.5),
    Case(500, 80_000): (2, 2.5),
    Case(4000, 30_000): (2.5, 3),
}
RELEASES = {"0.1.0": "b9a39bf", "0.2.0": "ab60be8"}
_TWO = ("dfs", "dpp-report")
BOTH_PATHS = {
    "50 members, 15 local": (Case(15, 150_000), _TWO),
    "50 members, 500 local": (Case(500, 30_000), (*_TWO, "conditioning", "sweep --over members")),
    "20 members, 15 local": (Case(15, 200_000, members=20), _TWO),
    "20 members, 500 local": (Case(500, 60_000, members=20), _TWO),
    "100 members, 15 local": (Case(15, 100_000, members=100), _TWO),
    "100 members, 500 local": (Case(500, 10_000, members=100), _TWO),
    "256 members, 15 local": (Case(15, 20_000, members=256), _TWO),
    "256 members, 500 local": (Case(500, 2000, members=256), _TWO),
    "scattered points, 500 local": (Case(500, 20_000, scattered=True), _TWO),
    "5 rows of state, 500 local": (Case(500, 20_000, rows_per_point=5), ("transform",)),
}


def compare(label: str, case: Case, targets: dict[str, float]) -> None:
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
        for command, wide_target in targets.items():
            target = round(wide_target * (1 if WIDTH == 8 else 2 / 3), 1)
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
            require(ratio >= target, f"{label}, {command}: {ratio:.1f} times, under {target}")
            figures = (
                f"{per_point * case.points:.1f}",
                nedas,
                f"{own:.1f}",
                f"{ratio:.1f}",
                f"{target:g}",
            )
            row(label, f"{case.points:,}", command, *figures, f"{peak:.0f}", f"{error:.0e}")


def speed() -> None:
    columns = (
        "plain loop, s",
        "NEDAS, s",
        "etmtool, s",
        "ratio",
        "target",
        "peak MB",
        "difference",
    )
    row("local observations", "points", "command", *columns, is_header=True)
    for case, targets in TARGETS.items():
        compare(f"{case.local_obs:,}", case, targets)


def transform() -> None:
    """`transform` beside `dpp-report`, which makes the same analyses and judges no T."""
    columns = ("dpp-report, s", "transform, s", "ratio", "peak MB")
    row("local observations", "points", "saves", *columns, is_header=True)
    for plain, limits in OVER_DPP_REPORT.items():
        for case, limit in zip((plain, replace(plain, rows_per_point=5)), limits, strict=True):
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
            require(own / other <= limit, f"transform, {case}: {own / other:.2f} times dpp-report")
            figures = f"{other:.1f}", f"{own:.1f}", f"{own / other:.2f}", f"{peak:.0f}"
            saves = "Xa" if case.rows_per_point else "nothing"
            row(f"{case.local_obs:,}", f"{case.points:,}", saves, *figures)


def everyday() -> None:
    """`dfs` against earlier releases. Needs git."""
    row("dfs", "release", "then, s", "now, s", "ratio", is_header=True)
    vertical, sparse = Case(500, 1, vertical=True), Case(15, 200_000, spacing=0.25)
    for label, case, flags, release, least in (
        ("at 81,346 observations, two tapers", vertical, vertical.flags[2:], "0.1.0", 3),
        ("at 200,000 points, 15 local observations", sparse, sparse.flags, "0.2.0", 1.25),
    ):
        with dump_of(case) as path:
            _unpack(RELEASES[release], path.parent)
            arguments, turns = ("dfs", path, *flags, "--workers", 2), []
            for _ in range(1 + ROUNDS):  # the first round compiles the release's kernels
                with environment(PYTHONPATH=str(path.parent)):
                    before = seconds(*arguments, rounds=1)
                turns.append((before, seconds(*arguments, rounds=1)))
        before, now = np.median(turns[1:], axis=0)
        require(before / now >= least, f"dfs {label}: {before / now:.2f} times, under {least}")
        row(label, release, f"{before:.1f}", f"{now:.1f}", f"{before / now:.2f}")


def _unpack(commit: str, folder: Path) -> None:
    """Put the package as it was at this commit into the folder, with its bytecode."""
    git = ["git", "-C", Path(__file__).parent.parent, "archive", commit, "etmtool"]
    archive = subprocess.run(git, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compile_dir(folder / "etmtool", quiet=1)


def paths() -> None:
    """The compiled path must never be the slower one."""
    row("case", "points", "command", "NumPy, s", "compiled, s", "ratio", is_header=True)
    for label, (case, commands) in BOTH_PATHS.items():
        with dump_of(case) as path:
            for command in commands:
                saving = ("-o", path.with_name("out.h5"), "--force") * (command == "transform")
                arguments = (*command.split(), path, *case.flags, "--workers", 2, *saving)
                with environment(ETMTOOL_ENGINE="numpy"):
                    slow = seconds(*arguments, rounds=1)
                with environment(ETMTOOL_ENGINE="compiled"):
                    fast = seconds(*arguments, rounds=1)
                require(fast < slow, f"{label}, {command}: the compiled path is slower")
                times = f"{slow:.1f}", f"{fast:.1f}", f"{slow / fast:.1f}"
                row(label, f"{case.points:,}", command + " -o" * bool(saving), *times)
