"""Where tasks run."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


@dataclass(frozen=True)
class Executor:
    @contextmanager
    def running(self, tasks: Iterable[tuple[float, Callable[[], T]]]) -> Iterator[Iterator[T]]:
        """The results of tasks, in order. Each task comes with its share of the whole job."""
        # BLAS threads only get in each other's way on matrices this small.
        with threadpool_limits(1):
            yield (task() for _, task in tasks)
