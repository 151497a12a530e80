"""Long loops say how far they are; whoever draws a progress bar listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)
_notices: ContextVar[Callable[[str], None] | None] = ContextVar("notices", default=None)


def notify(message: str) -> None:
    """Pass a notice about the program's operation to the user, apart from any report.

    Do nothing unless a callback has been installed with `telling`.
    """
    if tell := _notices.get():
        tell(message)


@contextmanager
def telling(tell: Callable[[str], None]) -> Iterator[None]:
    token = _notices.set(tell)
    try:
        yield
    finally:
        _notices.reset(token)


def advance(task: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
