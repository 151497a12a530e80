"""The commands that make dumps."""

from pathlib import Path

import click

from etmtool.cli import options
from etmtool.cli.process import Command, say


@click.command(
    cls=Command,
    epilog="""\b
Example:
  etmtool sample demo.h5 && etmtool dfs demo.h5""",
)
@click.argument("output", metavar="OUT.h5", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--kind",
    type=click.Choice(["sphere", "tiny"]),
    default="sphere",
    help="sphere (default): 50 members with dense, middling and remote regions. "
    "tiny: 3 members and 2 observations, to check by hand.",
)
@options.seed
@options.force
def sample(output: Path, kind: str, seed: int, force: bool) -> int:
    """Write a synthetic dump to try the other commands on."""
    from etmtool.dumps.writing import write_dump
    from etmtool.output.files import check_target, whole_file
    from etmtool.twin.samples import SAMPLES

    check_target(output, force=force)
    with whole_file(output) as file:
        title = f"Synthetic data from: etmtool sample --kind {kind} --seed {seed}"
        write_dump(file, SAMPLES[kind](seed), title=title)
    say("wrote", f"{output} (synthetic)")
    return 0


COMMANDS = (sample,)
