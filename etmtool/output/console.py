"""A Rich console that interprets nothing in the text it is given."""

import locale
import os
from typing import TextIO

from rich.console import Console


class PlainConsole(Console):
    @property
    def encoding(self) -> str:
        # In the C locale Python writes UTF-8 all the same, which the terminal may not show.
        ascii_locale = os.name == "posix" and not locale.getencoding().lower().startswith("utf")
        return "ascii" if ascii_locale else super().encoding

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit with status 1


def console_on(stream: TextIO) -> Console:
    return PlainConsole(
        file=stream,
        force_terminal=stream.isatty(),
        color_system=None if os.environ.get("NO_COLOR") else "auto",
        # In a pipe or a file the layout does not depend on the window that started it.
        width=None if stream.isatty() or "COLUMNS" in os.environ else 80,
        markup=False,
        emoji=False,
        highlight=False,
    )
