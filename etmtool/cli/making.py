"""The commands that make dumps."""

from pathlib import Path
from typing import Any

import click

from etmtool.cli import options
from etmtool.cli.command import command
from etmtool.cli.option_kinds import argument, choice, count, number, option
from etmtool.cli.process import say


def _write_synthetic(path: Path, dump: dict[str, Any], title: str) -> None:
    from etmtool.dumps.formats.native.writing import write_dump
    from etmtool.output.files import whole_file

    with whole_file(path) as file:
        write_dump(file, dump, title=f"Synthetic data from: etmtool {title}")


@command("convert", "--merge amsua_*.nc4 sonde_*.nc4 -o cycle.h5")
@options.dumps
@option(
    "-o",
    "--output",
    required=True,
    type=options.OUTPUT,
    metavar="OUT.h5",
    help="The native dump (required). With several dumps, put {stem} in the name.",
)
@options.force
@options.quiet
@options.scheme
@options.reading
def convert(output: Path, **arguments: Any) -> int:
    """Rewrite any readable file as a native dump.

    The options that describe your filter are stored in it, and need not be given again.
    """
    from etmtool.cli.runner import Runner
    from etmtool.diagnostics.convert import convert as write_native
    from etmtool.dumps.assembly.sources import Part
    from etmtool.output.hdf5 import check_storable

    runner = Runner(**arguments)
    check_storable(arguments)

    def write(part: Part) -> None:
        given: Any = runner.options | runner.reading(part.name)
        with runner.targets.writing(output, part.name) as file:
            warnings = write_native(part, file, given)
        for warning in warnings:
            say("warning", warning, part.name.text)

    runner.for_each_dump(write, [output])
    return runner.finish()


@command("sample", "demo.h5 && etmtool dfs demo.h5")
@argument("output", metavar="OUT.h5", type=options.OUTPUT)
@choice(
    "--kind",
    "sphere cycle tiny forecast",
    "sphere (default): 50 members with dense, middling and remote regions. "
    "cycle: the tutorial's filter, with settings to find. "
    "tiny: 3 members and 2 observations, to check by hand. forecast: a cycle for efso.",
    default="sphere",
)
@options.seed
@options.force
def sample(output: Path, kind: str, seed: int, force: bool) -> int:
    """Write a synthetic dump to try the other commands on."""
    from etmtool.output.files import check_target
    from etmtool.twin.samples import SAMPLES

    check_target(output, force=force)
    _write_synthetic(output, SAMPLES[kind](seed), f"sample --kind {kind} --seed {seed}")
    say("wrote", f"{output} (synthetic)")
    return 0


@command("twin", "--ensemble-size 7 --inflation 1.08 --localize gc-half-width:7.28")
@count("--cycles", "Analyses to make (default 1000).")
@count("--spin-up", "Cycles left out of the figures (default a fifth, up to 400).", least=0)
@options.seed
@count("--variables", "Size of the model (default 40).", least=4)
@number("--forcing", "F", "Of the model (default 8).")
@count("--steps", "Model steps of 0.05 between analyses (default 1).")
@count("--obs-every", "Observe every Nth variable (default 1).")
@number("--obs-error", "STD", "Standard deviation of the observations (default 1).")
@count("--ensemble-size", "Members (default 24).", least=2)
@options.variant()
@options.scheme_on_a_ring
@options.printing
@options.saving
@option(
    "--dumps",
    "folder",
    type=click.Path(path_type=Path, readable=False),
    metavar="FOLDER",
    help="Write the last cycles here, as dumps.",
)
@count("--dump-cycles", "How many of them (default 10).", default=10)
@count("--lead", "Steps of their forecasts (default 4).", least=0, default=4)
@options.workers
def twin(folder: Path | None, dump_cycles: int, **arguments: Any) -> int:
    """Cycle the transforms in a Lorenz-96 twin experiment.

    The inflation is 1.04 unless you say otherwise. Lengths are in grid points.
    """
    from etmtool.cli.progress_bar import progress_bar
    from etmtool.cli.runner import Runner
    from etmtool.diagnostics.twin.command import twin as run_twin
    from etmtool.dumps.naming import Name
    from etmtool.twin.lorenz96 import Experiment

    runner = Runner(**arguments)
    name = Name("twin", "twin")
    runner.targets.check(runner.patterns, [name])
    given = {name: value for name, value in runner.options.items() if value is not None}
    last = given.get("cycles", Experiment.cycles)
    kept = range(max(1, last - dump_cycles + 1), last + 1)
    paths = {cycle: folder / f"cycle_{cycle:06d}.h5" for cycle in kept} if folder else {}
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        runner.targets.check([*runner.patterns, *paths.values()], [name])
        if set(folder.glob("cycle_*.h5")) - set(paths.values()):
            say("warning", f"{folder} also holds cycles of an earlier run")

    def store(cycle: int, dump: dict[str, Any]) -> None:
        if cycle in paths:  # an ensemble that blew up ended earlier
            _write_synthetic(paths[cycle], dump, f"twin, cycle {cycle}")

    with progress_bar(quiet=arguments["quiet"]):
        report = run_twin(keep=dump_cycles if folder else 0, store=store, **given)
    runner.deliver(report, name)
    return runner.finish()


COMMANDS = (convert, sample, twin)
