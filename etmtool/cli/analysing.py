"""The commands that report on dumps."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import etmtool
from etmtool.cli import options
from etmtool.cli.command import command
from etmtool.cli.option_kinds import choice, comma_list, count, number, one_list, option
from etmtool.dumps.moments import Moments
from etmtool.errors import UsageError

if TYPE_CHECKING:
    from etmtool.cli.runner import Runner


def _runner(
    arguments: dict[str, Any], *, moments: Moments = Moments.REFUSED, pooled_figure: bool = False
) -> "Runner":
    from etmtool.cli.runner import Runner

    return Runner(**arguments, moments=moments, pooled_figure=pooled_figure)


@command("checkup", "dump.h5 --html checkup.html --fail-if 'faults>0'")
@option(
    "--modulated/--no-modulated",
    default=None,
    help="Use the dump's Yb_mod and Xb_mod (default: if it has them).",
)
@options.checking
def checkup(history: Path | None, **arguments: Any) -> int:
    """Is all well? Every answer, from one command.

    Finds your filter's settings if it can. Then checks the input, the filter, spread and errors,
    ensemble size, localization, the transform and precision. Several dumps, or --split, are one
    run with one report.
    """
    from etmtool.diagnostics.checkup.command import checkup_of_run, measure
    from etmtool.diagnostics.checkup.findings import word

    runner = _runner(arguments, moments=Moments.PREFERRED)
    if history:
        runner.use_history(history)
    return runner.analyse_as_run(measure, word, checkup_of_run)


@command("compare", "'control/*.h5' 'trial/*.h5' --fail-if 'verdict==worse'")
@options.comparing
def compare(**arguments: Any) -> int:
    """Did my change help? A trial against its control.

    Each is a dump, or a pattern in quotes. The trial is better if its background is closer to the
    observations that both used. A verdict takes eight cycles. Options hold for both sides.
    """
    if (given := len(arguments["dumps"])) != 2:
        raise UsageError(
            f"compare takes two names, CONTROL and TRIAL, not {given}; put a pattern in quotes"
        )
    return _runner(arguments).compare()


@command("transform", "dump.h5 --variant all --inflation 1.1 -o analysis.h5")
@options.variant("stored")
@options.shift
@choice(
    "--order",
    "file largest smallest random",
    "In which order serial takes the observations (default file).",
    default="file",
)
@options.modulating
@option("--save-matrices", is_flag=True, help="With -o, save T of every local analysis.")
@options.pool
@options.analysing
def transform(**arguments: Any) -> int:
    """Which transform matrix T does the filter make?

    Reports T's distance from I, its diagonal ratio, the degrees of freedom for signal between their
    bounds, and its condition number. Several variants stand side by side.

    Without --pool, -o saves T, the analysis perturbations Xa and the analysis mean. --variant
    stored audits the T or the Ya that your own filter wrote.
    """
    from etmtool.diagnostics.transform.command import transform_with_span
    from etmtool.diagnostics.transform.selection import pooled_span

    if arguments["pool"] and arguments["save_matrices"]:
        raise UsageError("--save-matrices is about one dump, so it does not go with --pool")
    runner = _runner(arguments)
    span = pooled_span(runner.sources, runner.reading, arguments)
    return runner.analyse(partial(transform_with_span, span))


@command("dpp-report", "dump.h5 --localize gc-support:2000km --point 45,15")
@options.pool
@options.analysing
def dpp_report(**arguments: Any) -> int:
    """How close to diagonal is the transform, and where least?

    For a global analysis or a --point, T is drawn as a heat map.
    """
    return _runner(arguments).analyse(etmtool.dpp_report)


@command("dfs", "dump.h5 --localize gaussian:400km --by level")
@choice(
    "--by", "type level latitude", "Sum the observations' DFS this way. Repeatable.", multiple=True
)
@option("--rank", is_flag=True, help="Order the observations by the DFS that each adds.")
@options.modulating
@options.pool
@options.analysing
def dfs(**arguments: Any) -> int:
    """How much does the ensemble learn, and is it large enough?

    Reports the degrees of freedom for signal (DFS). Local analyses are centred on the
    observations unless you say otherwise.
    """
    return _runner(arguments).analyse(etmtool.dfs)


@command("conditioning", "dump.h5 --fail-if 'float32_safe==false'")
@options.shift
@options.analysing
def conditioning(**arguments: Any) -> int:
    """How well conditioned is it? Is single precision safe?"""
    return _runner(arguments).analyse(etmtool.conditioning)


@command("sweep", "dump.h5 --over localization --localize gaussian:400km")
@choice(
    "--over",
    "localization vertical members thinning inflation",
    "What to vary (required).",
    required=True,
)
@comma_list(
    "--values",
    "A,B,...",
    "Lengths, ensemble sizes, observations kept of each type, or inflations.",
    default=[""],
)
@number(
    "--threshold",
    "GAMMA",
    "The gamma_last that a suggested length stays under (default 0.01).",
    default=0.01,
)
@comma_list("--alphas", "A,B,...", "Strengths of RTPP and RTPS, for inflation.", default=[""])
@options.modulating
@options.pool
@options.analysing
def sweep(**arguments: Any) -> int:
    """Which length, size, thinning or inflation would do better?

    Of more than 2,000 analyses a seeded sample is used, unless --sample gives another size.
    """
    return _runner(arguments).analyse(etmtool.sweep)


@command("efso", "cycle.h5 --norm moist --advection 0.5 --detrimental bad.csv")
@choice(
    "--norm",
    "weights kinetic dry moist",
    "The dump's norm_weight (default), or an energy.",
    default="weights",
)
@one_list(
    "--region",
    "S,N,W,E",
    "Count forecast errors only here (LOW,HIGH for each axis off the sphere).",
    default=[""],
)
@number("--advection", "FACTOR", "Move the localization by FACTOR x wind x lead time.", default=0.0)
@option(
    "--detrimental",
    type=options.OUTPUT,
    metavar="FILE.csv",
    help="Write the most detrimental observations, for --exclude-obs.",
)
@count("--worst", "How many of them to list (default 20).", default=20)
@options.pool
@options.analysing
def efso(detrimental: Path | None, **arguments: Any) -> int:
    """Which observations helped the forecast?

    Needs the forecast ensemble Xf and the errors e_new and e_old. A negative impact helps.
    """
    from etmtool.output.csv_table import write_detrimental

    runner = _runner(arguments)
    if detrimental:
        runner.add_file(detrimental, write_detrimental)
    return runner.analyse(etmtool.efso)


@command("audit", "obs_seq.final --plot audit.png")
@options.modulating
@options.analysing
def audit(**arguments: Any) -> int:
    """What did my filter do? Find its settings from Xa, T or Ya.

    Prints the options that describe the filter to the other commands. Settings that you or the
    dump give are held fixed, unless they do not fit.
    """
    return _runner(arguments).analyse(etmtool.audit)


@command("innovations", "obs_seq.final --by level --plot innovations.png")
@choice("--by", "type level latitude time", "Split each type this way. Repeatable.", multiple=True)
@options.modulating
@options.pool
@options.analysing
def innovations(**arguments: Any) -> int:
    """Do my spread and my R fit what was observed?

    The analysis is the dump's Ya, or else computed. DART's mean and spread will do for members.
    """
    from etmtool.diagnostics.innovations.command import report_on

    runner = _runner(arguments, moments=Moments.PREFERRED, pooled_figure=True)
    return runner.analyse(partial(report_on, may_be_pooled=arguments["pool"]))


@command("inspect", "obs_seq.final")
@options.dumps
@options.scheme
@options.reading
@options.printing
@options.html
@options.force
def inspect(**arguments: Any) -> int:
    """What does this file hold, and what can it feed?

    For a file that is not understood, it lists the datasets and proposes a --map.
    """
    runner = _runner(arguments, moments=Moments.ALLOWED)
    return runner.analyse(etmtool.inspect, gathers=False)


COMMANDS = (
    *(transform, dpp_report, dfs, conditioning),
    *(checkup, compare, inspect, audit, innovations, sweep, efso),
)
