"""The commands that analyse dumps."""

from typing import Any

import click

import etmtool
from etmtool.cli import options
from etmtool.cli.process import Command


def _run(function: str, arguments: dict[str, Any]) -> int:
    from etmtool.cli.runner import run

    return run(getattr(etmtool, function), **arguments)


@click.command(
    cls=Command,
    epilog="""\b
Example:
  etmtool transform dump.h5 --inflation 1.1 -o analysis.h5""",
)
@click.option(
    "--variant", default="symmetric", metavar="NAME", help="The transform (default symmetric)."
)
@click.option("--save-matrices", is_flag=True, help="With -o, save T of every local analysis.")
@options.analysing
def transform(**arguments: Any) -> int:
    """The transform matrix: is it valid, and how far from I?

    -o saves T, the analysis perturbations Xa and the analysis mean.
    """
    return _run("transform", arguments)


@click.command(
    "dpp-report",
    cls=Command,
    epilog="""\b
Example:
  etmtool dpp-report dump.h5 --localize gc-support:2000km --point 45,15""",
)
@options.analysing
def dpp_report(**arguments: Any) -> int:
    """How close to diagonal is the transform, and where least?

    For a global analysis or a --point, T is drawn as a heat map.
    """
    return _run("dpp_report", arguments)


@click.command(
    cls=Command,
    epilog="""\b
Example:
  etmtool dfs dump.h5 --localize gaussian:400km --format json | jq .summary""",
)
@options.analysing
def dfs(**arguments: Any) -> int:
    """How much can the ensemble learn from the observations?

    Reports the degrees of freedom for signal (DFS). Local analyses are centred on the
    observations unless you say otherwise.
    """
    return _run("dfs", arguments)


COMMANDS = (transform, dpp_report, dfs)
