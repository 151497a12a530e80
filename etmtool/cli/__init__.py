"""The command line. NumPy and the rest are imported only once a command runs."""

import click

from etmtool import __version__
from etmtool.cli import analysing, making
from etmtool.cli.command import ExampleFirst
from etmtool.cli.process import run_as_process


class _InOrder(ExampleFirst, click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="etmtool sample demo.h5 && etmtool transform demo.h5",
)
@click.version_option(__version__, prog_name="etmtool", message="%(prog)s %(version)s")
def cli() -> None:
    """Diagnostics for ensemble transform Kalman filters (ETKF, LETKF).

    A dump is what your filter knew at one analysis: a run of JEDI, DART, EnKF-C, GSI or KENDA, or
    your own arrays Yb (members at the observations) and R (error variances). To tune a filter,
    start with checkup; inspect shows how a file is read. FILE:/group reads one group, and - reads
    standard input.

    Exit status: 0 done, 1 an input could not be processed, 2 wrong usage, 3 a --fail-if gate
    tripped.
    """


for _command in (*analysing.COMMANDS, *making.COMMANDS):
    cli.add_command(_command)


def main() -> None:
    run_as_process(lambda: cli(prog_name="etmtool"))
