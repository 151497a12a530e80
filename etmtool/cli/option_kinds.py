"""The kinds of option, from which the commands' own are built, and their completion."""

from collections.abc import Iterable, Sequence
from typing import Any

import click

from etmtool.cli.command import Options
from etmtool.cli.process import say


def option(*names: str, **more: Any) -> Options:
    return Options(lambda: [click.Option(names, **more)])


def argument(name: str, **more: Any) -> Options:
    return Options(lambda: [click.Argument([name], **more)])


def together(*groups: Options) -> Options:
    return Options(lambda: [each for group in groups for each in group.make()])


def count(name: str, help: str, *, least: int = 1, **more: Any) -> Options:
    return option(name, type=click.IntRange(least), metavar="N", help=help, **more)


def choice(name: str, words: str, help: str, **more: Any) -> Options:
    return option(name, type=click.Choice(words.split()), help=help, **more)


def text(name: str, metavar: str, help: str, **more: Any) -> Options:
    return option(name, metavar=metavar, help=help, **more)


def number(name: str, metavar: str, help: str, **more: Any) -> Options:
    return text(name, metavar, help, type=float, **more)


def repeatable(name: str, metavar: str, help: str, *keyword: str) -> Options:
    return option(name, *keyword, multiple=True, metavar=metavar, help=f"{help} Repeatable.")


def comma_list(name: str, metavar: str, help: str, **more: Any) -> Options:
    """Return an option whose repeats add up, as if they were one list with commas."""
    return text(name, metavar, help, multiple=True, callback=_joined, **more)


def one_list(name: str, metavar: str, help: str, **more: Any) -> Options:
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


def complete_taper(context: click.Context, option: click.Parameter, typed: str) -> list[str]:
    from etmtool.local.tapers import TAPERS

    return _starting([*(f"{kind}:" for kind in TAPERS), "none"], typed)


def complete_variant(
    context: click.Context, option: click.Parameter, typed: str, more: Sequence[str] = ()
) -> list[str]:
    from etmtool.ensemble.variants import VARIANTS

    return _starting([*(name for name in VARIANTS if name != "stored"), *more], typed)
