"""A report's next step as a command that can be pasted: on the same dump, read in the same way."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from glob import escape, glob
from os.path import commonprefix

import click
from click.core import ParameterSource

from etmtool.diagnostics.common.next_steps import POOLING, step_after
from etmtool.dumps.naming import Name
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import as_options
from etmtool.dumps.table import parse_map, rivals_of
from etmtool.report.report import Command, NextStep, Report
from etmtool.scheme.settings import SETTINGS

_CYCLES = ("time", "split", "pool")
_MODULATING = ("transform", "dfs", "audit", "innovations", "sweep")
_MOST_NAMED = 2
_ROOM_ON_A_SCREEN, _ROOM_ON_A_PAGE = 120, 5000  # characters, for the names of dumps


def next_command(report: Report, dumps: Sequence[str], name: Name) -> Command | None:
    context = click.get_current_context()
    if (step := step_after(report, is_taper_given=bool(context.params.get("localize")))) is None:
        return None
    return Command(
        f"Next, to {step.purpose}:", command_for(step, report, dumps, name, _ROOM_ON_A_SCREEN)
    )


def typed_command(dumps: Sequence[str] = (), maps: Mapping[str, str] | None = None) -> str:
    """Rebuild the running etmtool command line, with its input files and the options typed.

    `dumps` take the place of the input files, and `maps` are added to --map or changed in it.
    """
    context = click.get_current_context()
    typed = [
        name
        for name in context.params
        if name not in ("dumps", "map")
        and context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    ]
    words = [
        f"etmtool {context.command.name}",
        _naming(dumps or context.params.get("dumps", ()), _ROOM_ON_A_PAGE),
        _maps(context, maps or {}),
        *_given(context, typed),
    ]
    return " ".join(filter(None, words))


def _maps(context: click.Context, changes: Mapping[str, str]) -> str:
    """Return the user's --map options with some `changes`, each of which replaces its rivals."""
    given = parse_map(context.params.get("map", ()))
    kept = {name: path for name, path in given.items() if name not in rivals_of(changes)}
    return as_options(kept | dict(changes))


def command_for(
    step: NextStep, report: Report, dumps: Sequence[str], name: Name, room: int = _ROOM_ON_A_PAGE
) -> str:
    context = click.get_current_context()
    is_of_all = report.settings.get("pooled") or context.params.get("merge")
    if not is_of_all:
        dumps = [f"{name.file}:/{name.group}" if name.group else name.file]
    elif step.dump and step.dump in dumps:
        dumps = [step.dump]
    reading = ReadOptions.__optional_keys__ - {*_CYCLES, "map"}
    cycles = _CYCLES if step.command in POOLING else _CYCLES[:-1]
    words = [
        f"etmtool {step.command}",
        _naming(dumps, room),
        _maps(context, step.maps),
        *_given(context, [*reading, "merge"]),
        *(_given(context, cycles) if step.cycles is None else [step.cycles]),
        *(_given(context, SETTINGS) if step.scheme is None else [step.scheme]),
        *_modulation(context, step),
        step.options,
    ]
    return " ".join(filter(None, words))


def _modulation(context: click.Context, step: NextStep) -> Iterable[str]:
    """Return the typed options that modulate the ensemble, if the step takes and lacks them."""
    is_asked = context.params.get("modulated") or context.params.get("modulate")
    if not is_asked or step.command not in _MODULATING:
        return ()
    if "--modulate" in f"{step.scheme} {step.options}":
        return ()
    return _given(context, ("modulated", "modulate", "modes"))


def _given(context: click.Context, names: Iterable[str]) -> Iterator[str]:
    """Yield those of the named options that the user typed, as words for a shell."""
    for option in context.command.params:
        value = context.params.get(option.name or "")
        if option.name not in names or value is None or value == ():
            continue
        if isinstance(value, bool):
            yield from option.opts[-1:] if value else option.secondary_opts
            continue
        for each in value if isinstance(value, tuple) else [value]:
            text = f"{each:.15g}" if isinstance(each, float) else str(each)
            yield f"{option.opts[-1]} {shlex.quote(text)}"


def _shared_start(texts: Sequence[str]) -> str:
    return commonprefix(texts)  # noqa: RUF071 (letter by letter is meant)


def _naming(dumps: Sequence[str], room: int) -> str:
    """Return shell words that stand for the input files `dumps`, in a suggested command.

    A few files are listed. Many become a glob that matches only them, or else are listed if that
    fits in `room` characters. Failing that, or for standard input, the result is a placeholder.
    """
    if "-" in dumps:
        return "DUMP"
    listed = shlex.join(f"./{dump}" if dump.startswith("-") else dump for dump in dumps)
    if len(dumps) <= _MOST_NAMED:
        return listed
    start = _shared_start(dumps)
    end = _shared_start([dump[len(start) :][::-1] for dump in dumps])[::-1]
    if sorted(glob(f"{escape(start)}*{escape(end)}")) != sorted(dumps):
        return listed if len(listed) <= room else "DUMP..."
    return "*".join(shlex.quote(part) if part else "" for part in (start, end))
