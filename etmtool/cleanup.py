"""What must be undone if a signal ends the process.

An exception raised by a signal handler can be swallowed inside HDF5's callbacks, and the work then
goes on. So the handler does not raise: it runs these steps and exits.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_steps: list[Callable[[], object]] = []


@contextmanager
def if_stopped(step: Callable[[], object]) -> Iterator[None]:
    _steps.append(step)
    try:
        yield
    finally:
        _steps.remove(step)


def run_steps() -> None:
    for step in reversed(_steps):
        with suppress(Exception):
            step()
