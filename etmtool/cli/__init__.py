"""The command line. NumPy and the rest are imported only once a command runs."""

import click

from etmtool import __version__
from etmtool.cli import analysing, making
from etmtool.cli.process import prepare_process


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Example:
  etmtool sample demo.h5 && etmtool dpp-report demo.h5

\b
Exit status: 0 done, 1 an input could not be processed, 2 wrong usage,
3 a --fail-if gate tripped.""",
)
@click.version_option(__version__, prog_name="etmtool", message="%(prog)s %(version)s")
def cli() -> None:
    """Diagnostics for ensemble transform Kalman filters (ETKF, LETKF).

    A dump is an HDF5 file with the background ensemble in observation space (Yb) and the
    observation error variances (R), a JEDI IODA file or a DART obs_seq.final. FILE:/group reads one
    group, and - standard input.
    """


for _command in (*analysing.COMMANDS, *making.COMMANDS):
    cli.add_command(_command)


def main() -> None:
    prepare_process()
    cli(prog_name="etmtool")
