"""Options that mean the same in every command that has them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


dumps = click.argument(
    "dumps", metavar="DUMP...", nargs=-1, required=True, type=click.Path(readable=False)
)
force = click.option("--force", is_flag=True, help="Replace an output file that exists.")
seed = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Seed of everything random (default 0).",
)
localize = click.option(
    "--localize",
    metavar="KIND:LENGTH",
    help="Horizontal taper, such as gc-support:2000km, or none. Kinds: gc-support, "
    "gc-half-width, gc2-support, gaussian, boxcar. Units on the sphere: km, m, deg, rad.",
)
inflation = click.option(
    "--inflation", type=float, metavar="RHO", help="Factor on the background covariance."
)
tapering = together(
    localize,
    click.option(
        "--localize-vertical",
        metavar="KIND:LENGTH",
        help="Vertical taper, such as gaussian:0.4lnp or gc-support:3000m, or none.",
    ),
    inflation,
)
centring = together(
    click.option(
        "--at",
        type=click.Choice(["state", "obs"]),
        help="Centre local analyses on the state's locations or on the observations.",
    ),
    click.option("--grid", type=float, metavar="DEGREES", help="Centre them on a global grid."),
    click.option(
        "--level",
        "levels",
        multiple=True,
        metavar="LEVEL",
        help="A level of the grid: Pa or m, or as in 500hPa, 3km. Repeatable.",
    ),
    click.option(
        "--point",
        "points",
        multiple=True,
        metavar="LAT,LON[,LEVEL]",
        help="Centre one on this point (X,Y... off the sphere). Repeatable.",
    ),
)
reporting = together(
    click.option(
        "--format",
        type=click.Choice(["table", "json", "csv"]),
        default="table",
        help="What goes to standard output (default table).",
    ),
    click.option(
        "--table",
        "tables",
        multiple=True,
        metavar="NAME",
        help="Print this table in full, such as analyses or observations. Repeatable.",
    ),
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE.h5",
        help="Save the full report. With several dumps, put {stem} in the name.",
    ),
    force,
    click.option("-q", "--quiet", is_flag=True, help="Show no progress bar."),
)
analysing = together(dumps, tapering, centring, reporting)
