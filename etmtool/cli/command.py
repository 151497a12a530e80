"""What all commands have in common: help in sections, with an example, and a clean exit."""

import sys
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import click

from etmtool.cli.process import CLOSED_PIPE, complain, discard_output

F = TypeVar("F", bound=Callable[..., Any])

# A section of the help runs from the option that names it to the next such option.
_SECTIONS = {
    "config": "Your filter",
    "localize": "Your filter",
    "at": "Where to analyse",
    "map": "Reading",
    "format": "Output",
    "workers": "Running",
}


class Options:
    """A decorator that gives a command some options, which are made only if it is used.

    Making those of every command would take a third of the time of `etmtool --help`.
    """

    def __init__(self, make: Callable[[], Iterable[click.Parameter]]) -> None:
        self.make = make

    def __call__(self, function: F) -> F:
        vars(function).setdefault("option_groups", []).insert(0, self)
        return function


class ExampleFirst(click.Command):
    """A command whose help starts with an example, which is given as its epilog."""

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        formatter.write(f"\nExample:\n  {self.epilog}\n")
        self.format_help_text(ctx, formatter)
        self.format_options(ctx, formatter)


class Command(ExampleFirst):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        del self.params  # Click's empty list would hide the property

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        groups: list[Options] = vars(self.callback)["option_groups"]
        return [option for group in groups for option in group.make()]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for option in self.get_params(ctx):
            title = _SECTIONS.get(option.name or "", title)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                # Click would add a range such as [x>=1] to the text.
                sections.setdefault(title, []).append((record[0], option.help or ""))
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command and exit, turning any error into one line and the right exit status."""
        try:
            status = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            status = CLOSED_PIPE
            discard_output()
        except Exception as error:
            is_output = isinstance(error, OSError) and error.filename is None
            status = complain(
                error, "standard output" if is_output else getattr(error, "filename", None)
            )
            if is_output:
                discard_output()
        sys.exit(status)


def command(name: str, example: str) -> Callable[[Callable[..., Any]], Command]:
    return click.command(name, cls=Command, epilog=f"etmtool {name} {example}")
