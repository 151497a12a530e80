"""Measure etmtool's speed, memory and scaling, and print them as Markdown tables.

    python benchmarks/run.py [PART...]

The parts are speed, transform, paths, memory, scaling, serial, audit, checkup, files and startup.
Needs the benchmark extra, and about 9 GB in the temporary folder. Exits with 1 if a command
fails, or if an answer is wrong.
"""

import subprocess
import sys
import tempfile
import time
from compileall import compile_dir
from dataclasses import replace
from functools import partial
from pathlib import Path
from timeit import timeit

import h5py
from cases import Case
from measuring import dump_of, faults, peak_megabytes, require, row, seconds
from networks import write_posterior
from runs import write_binary_obs_seq, write_members, write_text_obs_seq
from speed import paths, speed, transform

import etmtool
from etmtool.compiled.loading import GROUPS, load
from etmtool.errors import flag


def memory() -> None:
    row("run", "ensembles, MB", "peak MB", "seconds", is_header=True)

    def measure(label: str, size: float, *arguments: object) -> None:
        peak = peak_megabytes(*arguments)
        row(label, f"{size:,.0f}", f"{peak:.0f}", f"{seconds(*arguments, rounds=1):.1f}")

    huge = Case(5e6 / Case(1e6, 1).observations * 1e6, 1, with_posterior=True)
    with dump_of(huge) as path:
        for command in ("dfs", "innovations", "transform"):
            measure(
                f"global {command}, 5 million observations",
                4000 if command in ("dfs", "innovations") else 2000,
                command,
                path,
            )
    state = Case(15, 40_000, rows_per_point=100)
    with dump_of(state) as path:
        saving = ("transform", path, "-o", path.with_name("out.h5"), "--force")
        measure("global Xb to Xa, 4 million rows", 1600, *saving)
        measure("local Xb to Xa", 1600, *saving, *state.flags, "--workers", 2)
    dense = Case(12_000, 5000)
    with dump_of(dense) as path:
        size = dense.observations * 400 / 1e6
        measure("local dfs, 2 million observations", size, "dfs", path, *dense.flags)
        everywhere = ("--grid", 45, "--localize", "gc-support:30000km")
        measure("the same under a taper that spans the globe", size, "dfs", path, *everywhere)


def scaling() -> None:
    row("ten times the", "seconds before", "after", "ratio", is_header=True)
    base = Case(300, 8000)
    pairs = {
        "points": (base, replace(base, points=80_000), base.flags),
        "observations, localized": (base, replace(base, local_obs=3000), base.flags),
        "observations, global": (Case(2000, 1), Case(20_000, 1), []),
    }
    for label, (*cases, flags) in pairs.items():
        times = []
        for case in cases:
            with dump_of(case) as path:
                times.append(seconds("dfs", path, *flags, "--workers", 1))
        row(label, f"{times[0]:.1f}", f"{times[1]:.1f}", f"{times[1] / times[0]:.1f}")


def serial() -> None:
    """`dfs` at the observations for a serial filter, at a fixed density."""
    row("observations", "LETKF, s", "serial, s", "ratio", "peak MB", is_header=True)
    for factor in (1, 4):
        # Four times the observations under half the length leave 500 of them local.
        with dump_of(Case(500 * factor, 1)) as path:
            letkf = ("dfs", path, "--localize", f"gc-support:{1000 / factor**0.5:g}km")
            arguments = (*letkf, "--taper-on", "increments")
            plain, own = (
                seconds(*each, rounds=3 if factor == 1 else 1) for each in (letkf, arguments)
            )
            count, peak = Case(500 * factor, 1).observations, peak_megabytes(*arguments)
        row(f"{count:,}", f"{plain:.1f}", f"{own:.1f}", f"{own / plain:.1f}", f"{peak:.0f}")


def audit() -> None:
    """The audit of five kinds of posterior, with no setting given."""
    row("Ya of 100,000 observations", "grade", "audit, s", is_header=True)
    case = Case(616, 1, with_posterior=True)
    with dump_of(case) as path:
        for label, error, taper_on in (
            ("an LETKF's", 0, "weights"),
            ("with 3% noise", 0.03, "weights"),
            ("a serial filter's", 0, "increments"),
            ("with 3% noise", 0.03, "increments"),
            ("unrelated", 3, "weights"),
        ):
            write_posterior(path, error, localize="gc-support:900km", taper_on=taper_on)
            started = time.perf_counter()
            grade = etmtool.audit(path).summary["grade"]
            spent = time.perf_counter() - started
            require((grade == "exact") == (not error), f"{label} Ya is graded {grade}")
            row(label, grade, f"{spent:.1f}")


def checkup() -> None:
    """A checkup with its page, beside one `dfs` of the whole dump."""
    row("300,000 observations, 80 members", "seconds", "peak MB", is_header=True)
    case = Case(1845, 1, members=80, types=12, with_posterior=True)
    tapers = {"localize": "gc-support:900km", "localize_vertical": "gc-support:1lnp"}
    flags = [word for name, taper in tapers.items() for word in (flag(name), taper)]
    with dump_of(case) as path:
        write_posterior(path, 0, **tapers)
        page = ("checkup", path, "--html", path.with_name("page.html"), "--force")
        for label, arguments in (
            ("dfs", ("dfs", path, *flags, "--inflation", 1.1, "--rtps", 0.7)),
            ("checkup --html, given the tapers", (*page, *flags)),
            ("checkup --html, given nothing", (*page, "--fail-if", "filter_match!=exact")),
        ):
            row(label, f"{seconds(*arguments, rounds=1):.1f}", f"{peak_megabytes(*arguments):.0f}")


def files() -> None:
    """Runs as they lie: DART's obs_seq, and a file for each member."""
    row(
        "100,000 observations, 160 copies",
        "pydartdiags, s",
        "etmtool, s",
        "peak MB",
        is_header=True,
    )
    theirs = (
        "import sys; from pydartdiags.obs_sequence.obs_sequence import ObsSequence as "
        "S; S(sys.argv[1])"
    )
    with tempfile.TemporaryDirectory() as folder:
        for form, write in (("text", write_text_obs_seq), ("binary", write_binary_obs_seq)):
            write(path := Path(folder, "obs_seq.final"), 100_000, 80)
            other = timeit(
                partial(subprocess.run, [sys.executable, "-c", theirs, path], check=True), number=1
            )
            own, peak = seconds("dfs", path), peak_megabytes("dfs", path)
            row(form, f"{other:.1f}", f"{own:.1f}", f"{peak:.0f}")
    row("200 files, a million rows of state", "seconds", "peak MB", is_header=True)
    with dump_of(Case(15, 1, members=200)) as path:
        with h5py.File(path, "r+") as file:
            del file["state_lat"], file["state_lon"], file["state_pressure"]
        write_members(path.parent, 200, (25, 200, 200))
        state = ("--map", f"Xb={path.parent}/mem*.nc:T", "-o", path.with_name("out.h5"), "--force")
        for label, flags in (("global", []), ("localized", ["--localize", "gc-support:500km"])):
            started = time.perf_counter()
            peak = peak_megabytes("transform", path, *state, *flags, "--workers", 1)
            row(label, f"{time.perf_counter() - started:.0f}", f"{peak:.0f}")


def startup() -> None:
    row("command", "seconds", is_header=True)
    samples = Path(__file__).parent.parent / "sample_data"
    for arguments in (
        ["--help"],
        ["dfs", samples / "tiny.h5"],
        ["dpp-report", samples / "sphere.h5"],
    ):
        own = seconds(*arguments, rounds=9)
        row(" ".join(getattr(word, "name", word) for word in arguments), f"{own:.2f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            speed,
            transform,
            paths,
            memory,
            scaling,
            serial,
            audit,
            checkup,
            files,
            startup,
        )
    }
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    # No run should wait for either compiler.
    compile_dir(Path(etmtool.__file__).parent, quiet=1)
    for group in GROUPS:
        load(group)
    for name in sys.argv[1:] or parts:
        parts[name]()
    sys.exit("\n".join(f"WRONG: {fault}" for fault in faults) or 0)
