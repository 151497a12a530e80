"""Options that mean the same in every command that has them."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from etmtool.cli.process import say
from etmtool.errors import flag
from etmtool.local.tapers import TAPERS
from etmtool.scheme.forms import (
    PERTURBED,
    Choice,
    Count,
    Factors,
    Number,
    Setting,
    Switch,
    TaperSetting,
    Topic,
    Variant,
)
from etmtool.scheme.settings import SETTINGS

F = TypeVar("F", bound=Callable[..., Any])


class _Output(click.Path):
    """The name of a file to write. `Path` alone would drop a last slash, and take - for a name."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "-":
            self.fail("a file is written whole, so it needs a name and cannot be -", param, ctx)
        if os.path.basename(value) in ("", ".", ".."):
            self.fail(f"{value!r} names a folder; add the name of a file", param, ctx)
        return super().convert(value, param, ctx)


OUTPUT = _Output(path_type=Path, readable=False)


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def count(name: str, help: str, *, least: int = 1, **more: Any) -> Callable[[F], F]:
    return click.option(name, type=click.IntRange(least), metavar="N", help=help, **more)


def choice(name: str, words: str, help: str, **more: Any) -> Callable[[F], F]:
    return click.option(name, type=click.Choice(words.split()), help=help, **more)


def text(name: str, metavar: str, help: str, **more: Any) -> Callable[[F], F]:
    return click.option(name, metavar=metavar, help=help, **more)


def number(name: str, metavar: str, help: str, **more: Any) -> Callable[[F], F]:
    return text(name, metavar, help, type=float, **more)


def repeatable(name: str, metavar: str, help: str, *keyword: str) -> Callable[[F], F]:
    return click.option(name, *keyword, multiple=True, metavar=metavar, help=f"{help} Repeatable.")


def comma_list(name: str, metavar: str, help: str, **more: Any) -> Callable[[F], F]:
    """Return an option whose repeats add up, as if they were one list with commas."""
    return text(name, metavar, help, multiple=True, callback=_joined, **more)


def one_list(name: str, metavar: str, help: str, **more: Any) -> Callable[[F], F]:
    """Return an option that looks like a list, but whose repeats cannot add up."""
    return text(name, metavar, help, multiple=True, callback=_last, **more)


def _joined(context: click.Context, option: click.Parameter, given: Sequence[str]) -> str | None:
    return ",".join(given) if given else None


def _last(context: click.Context, option: click.Parameter, given: Sequence[str]) -> str | None:
    if len(set(given)) > 1 and not context.resilient_parsing:
        say("warning", f"{option.opts[0]} is repeated, and only the last counts: {given[-1]}")
    return given[-1] if given else None


def _starting(names: Iterable[str], typed: str) -> list[str]:
    done, comma, start = typed.rpartition(",")
    return [done + comma + name for name in names if name.startswith(start)]


def _tapers(context: click.Context, option: click.Parameter, typed: str) -> list[str]:
    return _starting([*(f"{kind}:" for kind in TAPERS), "none"], typed)


def _variants(
    context: click.Context, option: click.Parameter, typed: str, more: Sequence[str] = ()
) -> list[str]:
    from etmtool.ensemble.variants import VARIANTS

    return _starting([*(name for name in VARIANTS if name != "stored"), *more], typed)


dumps = click.argument(
    "dumps", metavar="DUMP...", nargs=-1, required=True, type=click.Path(readable=False)
)
force = click.option("--force", is_flag=True, help="Replace an output file that exists.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
seed = count("--seed", "Seed of everything random (default 0).", least=0, default=0)
workers = count("--workers", "The most threads or processes (default: all of the job's cores).")
shift = number("--shift", "ALPHA", "Of the shifted route (default tr G / k).")
pool = click.option(
    "--pool", is_flag=True, help="One report for all the dumps, or for all cycles of --split."
)


def variant(*more: str) -> Callable[[F], F]:
    names = "symmetric (default), gain, obs-space, bocquet, shifted, serial, one-sided, rotated, "
    names += ", ".join(["rotated-mean-preserving, diagonal, denkf, rank-corrected", *more])
    complete = partial(_variants, more=(*more, "all"))
    return comma_list("--variant", "NAME[,NAME...]|all", f"{names}.", shell_complete=complete)


modulating = together(
    click.option("--modulated", is_flag=True, help="Use the dump's Yb_mod and Xb_mod."),
    click.option(
        "--modulate",
        metavar="KIND:LENGTH",
        shell_complete=_tapers,
        help="Build them from Xb, H and the state's positions.",
    ),
    count("--modes", "Modes for --modulate (default: 95% of the trace)."),
)


def _option_of(name: str, setting: Setting) -> Callable[[F], F]:
    option = flag(name)
    match setting:
        case Choice():
            return choice(option, " ".join(setting.words), setting.help)
        case Number():
            return number(option, setting.metavar, setting.help)
        case Count():
            return count(option, setting.help)
        case Factors():
            return repeatable(option, setting.metavar, setting.help)
        case Switch():
            return click.option(f"{option}/{flag(f'no_{name}')}", default=None, help=setting.help)
        case TaperSetting():
            metavar = "[TYPE=]KIND:LENGTH"
            return text(option, metavar, setting.help, multiple=True, shell_complete=_tapers)
        case Variant():
            complete = partial(_variants, more=(PERTURBED,))
            return text(option, "NAME", setting.help, shell_complete=complete)
    return text(option, "VALUE", setting.help)


def _settings_of(*topics: Topic) -> Callable[[F], F]:
    options = [
        _option_of(name, setting)
        for topic in topics
        for name, setting in SETTINGS.items()
        if setting.topic is topic
    ]
    return together(*options)


_config = click.option(
    "--config",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Take the filter's settings from its enkf.prm, namelist or YAML. Options override them.",
)
scheme = together(_config, _settings_of(*Topic))
scheme_on_a_ring = _settings_of(*(topic for topic in Topic if topic is not Topic.GLOBE))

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
    click.option("--merge", is_flag=True, help="Join the files into one dump."),
    click.option("--strict", is_flag=True, help="Refuse a faulty observation; do not drop it."),
    repeatable("--types", "A,B,...", "Use only these types; * is a wildcard."),
    repeatable("--exclude-types", "A,B,...", "Leave these types out."),
    click.option(
        "--exclude-obs",
        type=click.Path(readable=False),
        metavar="FILE",
        help="Leave out the observations that a CSV file lists by index.",
    ),
    one_list("--members", "N|1-10,15", "Use the first N members, or those listed."),
    repeatable("--time", "TIME|START,END", "Use only the observations and the state of this time."),
)


def _reading(with_cycles: str) -> Callable[[F], F]:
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
    click.option("--no-header", is_flag=True, help="Leave out the CSV's header, to append rows."),
    repeatable(
        "--fail-if",
        "'KEY>VALUE'",
        "Exit with status 3 if this holds; also KEY.p95 and VARIANT.KEY.",
    ),
    click.option(
        "-v", "--verbose", is_flag=True, help="Print everything, and not just one screen."
    ),
    quiet,
)
html = click.option(
    "--html",
    type=OUTPUT,
    metavar="FILE.html",
    help="Write the report as one page, to send to others.",
)


def _saving(on_names: str) -> Callable[[F], F]:
    output = partial(click.option, type=OUTPUT)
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
_sides = click.argument(
    "dumps", metavar="CONTROL TRIAL", nargs=-1, required=True, type=click.Path(readable=False)
)
comparing = together(
    _sides, scheme, _centring, _reading_a_run, printing, _saving_a_run, workers, _scheduler
)
checking = together(
    dumps,
    click.option(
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
