"""A progress bar on standard error, shown on a terminal once the work proves long."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from etmtool import progress
from etmtool.cleanup import if_stopped
from etmtool.output.text import printable

_PATIENCE_SECONDS = 0.5
_CLEAR_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


@contextmanager
def progress_bar(*, quiet: bool, since: float | None = None) -> Iterator[None]:
    """Show a progress bar for the work in this context, once that has lasted a while.

    The delay counts from the time `since`, or from now if that is not given.
    """
    if quiet or not sys.stderr.isatty():
        yield
        return
    from rich.progress import Progress

    from etmtool.output.console import console_on

    bar = Progress(
        console=console_on(sys.stderr), transient=True, redirect_stdout=False, redirect_stderr=False
    )
    row = bar.add_task("")
    started = since or time.monotonic()

    def show(task: str, done: int, total: int) -> None:
        if time.monotonic() - started < _PATIENCE_SECONDS:
            return
        if bar.tasks[0].finished:
            bar.reset(row)
        bar.update(row, description=printable(task), completed=done, total=total)
        bar.start()

    try:
        with progress.listening(show), if_stopped(lambda: os.write(2, _CLEAR_LINE_AND_SHOW_CURSOR)):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()
