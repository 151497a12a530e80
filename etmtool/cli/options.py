"""Options that mean the same in every command that has them."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click

from etmtool.cli.command import Options
from etmtool.cli.option_kinds import (
    argument,
    choice,
    comma_list,
    complete_taper,
    complete_variant,
    count,
    number,
    one_list,
    option,
    repeatable,
    text,
    together,
)


class _Output(click.Path):
    """The name of a file to write. `Path` alone would drop a last slash, and take - for a name."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "-":
            self.fail("a file is written whole, so it needs a name and cannot be -", param, ctx)
        if os.path.basename(value) in ("", ".", ".."):
            self.fail(f"{value!r} names a folder; add the name of a file", param, ctx)
        return super().convert(value, param, ctx)


OUTPUT = _Output(path_type=Path, readable=False)


dumps = argument(
    "dumps", metavar="DUMP...", nargs=-1, required=True, type=click.Path(readable=False)
)
force = option("--force", is_flag=True, help="Replace an output file that exists.")
quiet = option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
seed = count("--seed", "Seed of everything random (default 0).", least=0, default=0)
workers = count("--workers", "The most threads or processes (default: all of the job's cores).")
shift = number("--shift", "ALPHA", "Of the shifted route (default tr G / k).")
pool = option(
    "--pool", is_flag=True, help="One report for all the dumps, or for all cycles of --split."
)


def variant(*more: str) -> Options:
    names = "symmetric (default), gain, obs-space, bocquet, shifted, serial, one-sided, rotated, "
    names += ", ".join(["rotated-mean-preserving, diagonal, denkf, rank-corrected", *more])
    complete = partial(complete_variant, more=(*more, "all"))
    return comma_list("--variant", "NAME[,NAME...]|all", f"{names}.", shell_complete=complete)


modulating = together(
    option("--modulated", is_flag=True, help="Use the dump's Yb_mod and Xb_mod."),
    option(
        "--modulate",
        metavar="KIND:LENGTH",
        shell_complete=complete_taper,
        help="Build them from Xb, H and the state's positions.",
    ),
    count("--modes", "Modes for --modulate (default: 95% of the trace)."),
)


def _settings(*, is_on_a_ring: bool) -> Options:
    def make() -> Iterable[click.Parameter]:
        from etmtool.cli.setting_options import of_settings

        return of_settings(is_on_a_ring=is_on_a_ring).make()

    return Options(make)


_config = option(
    "--config",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Take the filter's settings from its enkf.prm, namelist or YAML. Options override them.",
)
scheme = together(_config, _settings(is_on_a_ring=False))
scheme_on_a_ring = _settings(is_on_a_ring=True)

_centring = together(
    choice(
        "--at",
        "state obs",
        "Centre local analyses on the state's locations or on the observations.",
    ),
    number("--grid", "DEGREES", "Centre them on a global grid."),
    repeatable("--level", "LEVEL", "A level of the grid: Pa or m, or as in 500hPa, 3km.", "levels"),
    repeatable(
        "--point", "LAT,LON[,LEVEL]", "Centre one on this point (X,Y... off the sphere).", "points"
    ),
    count("--sample", "Make only a seeded N of the analyses, for a quick look."),
    seed,
)
_choosing = together(
    repeatable(
        "--map", "NAME=PATH", "Where a dataset is, as in Yb=/ens/hx, R=0.25 or 'Xb=mem*.nc:T,U'."
    ),
    text("--member-axis", "first|last|N", "Which axis of Yb holds the members; N counts from 0."),
    comma_list("--qc-good", "A,B,...", "The flags of used observations (default 0)."),
    repeatable("--units", "NAME=UNIT", "Of a position, level or time, as in obs_pressure=hPa."),
    choice("--fills", "usual none", "none: take no undeclared value, such as -999, for missing."),
    option("--merge", is_flag=True, help="Join the files into one dump."),
    option("--strict", is_flag=True, help="Refuse a faulty observation; do not drop it."),
    repeatable("--types", "A,B,...", "Use only these types; * is a wildcard."),
    repeatable("--exclude-types", "A,B,...", "Leave these types out."),
    option(
        "--exclude-obs",
        type=click.Path(readable=False),
        metavar="FILE",
        help="Leave out the observations that a CSV file lists by index.",
    ),
    one_list("--members", "N|1-10,15", "Use the first N members, or those listed."),
    repeatable("--time", "TIME|START,END", "Use only the observations and the state of this time."),
)


def _reading(with_cycles: str) -> Options:
    cutting = f"Cut a cycle at each distinct time, or for each window such as 6h. {with_cycles}"
    return together(_choosing, text("--split", "time|LENGTH", cutting))


reading = _reading("Each has its report; outputs take {time}.")
_reading_a_run = _reading("One report covers them all.")
printing = together(
    choice(
        "--format",
        "table json csv",
        "What goes to standard output (default table).",
        default="table",
    ),
    repeatable(
        "--table", "NAME", "Print this table in full, such as analyses or observations.", "tables"
    ),
    option("--no-header", is_flag=True, help="Leave out the CSV's header, to append rows."),
    repeatable(
        "--fail-if",
        "'KEY>VALUE'",
        "Exit with status 3 if this holds; also KEY.p95 and VARIANT.KEY.",
    ),
    option("-v", "--verbose", is_flag=True, help="Print everything, and not just one screen."),
    quiet,
)
html = option(
    "--html",
    type=OUTPUT,
    metavar="FILE.html",
    help="Write the report as one page, to send to others.",
)


def _saving(on_names: str) -> Options:
    output = partial(option, type=OUTPUT)
    return together(
        output("-o", "--output", metavar="FILE.h5", help=f"Save the full report.{on_names}"),
        output("--plot", metavar="FILE.png|svg|pdf", help=f"Draw a figure.{on_names}"),
        html,
        force,
    )


saving = _saving(" With several dumps, put {stem} in the name.")
_saving_a_run = _saving("")
_scheduler = text("--scheduler", "ADDRESS|FILE", "Run on Dask: its scheduler's address or file.")
analysing = together(dumps, scheme, _centring, reading, printing, saving, workers, _scheduler)
_sides = argument(
    "dumps", metavar="CONTROL TRIAL", nargs=-1, required=True, type=click.Path(readable=False)
)
comparing = together(
    _sides, scheme, _centring, _reading_a_run, printing, _saving_a_run, workers, _scheduler
)
checking = together(
    dumps,
    option(
        "--history",
        type=OUTPUT,
        metavar="FILE",
        help="Judge the cycle against those in this file, and add it to them.",
    ),
    count("--sample", "Analyses to take the local figures from (default 2,000)."),
    seed,
    scheme,
    _reading_a_run,
    printing,
    _saving_a_run,
    workers,
    _scheduler,
)
