"""Where tasks run: in this process, on threads, in local workers or on a Dask cluster."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from itertools import chain
from typing import Any, Protocol, TypeVar

from etmtool.cleanup import if_stopped
from etmtool.limits import is_blas_held_to_one_thread, usable_cores

T = TypeVar("T")

# Starting workers takes about a third of a second, which a shorter job would not win back.
_WORTH_WORKERS_SECONDS = 1.0
_TRIAL_SECONDS = 0.05


class Pool(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks may be in flight."""

    def submit(self, task: Callable[[], Any], /) -> Any: ...

    def result(self, submitted: Any) -> Any: ...

    def close(self) -> None: ...


class Executor:
    """Runs tasks. With `workers` None, it starts a process per core once a job proves long."""

    def __init__(self, workers: int | None, pool: Pool | None, cleanup: ExitStack) -> None:
        self.cores, self._are_workers_asked = usable_cores(workers), bool(workers)
        self._pool, self._cleanup = pool, cleanup
        self.is_local = pool is None  # a pool that is given is a cluster

    def results(
        self, tasks: Iterable[tuple[float, Callable[[], T]]], on_threads: bool = False
    ) -> Iterator[T]:
        """Run the tasks, each paired with its share of the whole job, and yield results in order.

        Threads suit tasks that release the GIL. They start at once, and share the data.
        """
        if on_threads:
            yield from _threaded(self.cores, (task for _, task in tasks))
            return
        waiting, spent, done = iter(tasks), 0.0, 0.0
        for share, task in waiting:
            left = spent / done * (1 - done) if spent > _TRIAL_SECONDS else 0
            # A task that is the whole job may read from an open file, and gains nothing by moving.
            if share < 1 and (pool := self._pool_for(left)):
                yield from _pooled(pool, chain([task], (task for _, task in waiting)))
                return
            started = time.perf_counter()
            result = task()
            spent, done = spent + time.perf_counter() - started, done + share
            yield result

    def _pool_for(self, seconds_left: float) -> Pool | None:
        is_worth_it = self._are_workers_asked or seconds_left > _WORTH_WORKERS_SECONDS
        if self._pool is None and is_worth_it and self.cores > 1:
            from etmtool.local.workers import LocalWorkers

            self._pool = workers = LocalWorkers(self.cores)
            self._cleanup.enter_context(if_stopped(workers.kill))
            self._cleanup.callback(workers.close)
        return self._pool


class _Threads:
    def __init__(self, count: int) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self._threads, self.capacity = ThreadPoolExecutor(count), 2 * count

    def submit(self, task: Callable[[], Any], /) -> Any:
        return self._threads.submit(task)

    def result(self, submitted: Any) -> Any:
        return submitted.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


def _threaded(count: int, tasks: Iterator[Callable[[], T]]) -> Iterator[T]:
    if count == 1:
        yield from (task() for task in tasks)
        return
    with closing(_Threads(count)) as threads:
        yield from _pooled(threads, tasks)


def _pooled(pool: Pool, tasks: Iterator[Callable[[], T]]) -> Iterator[T]:
    in_flight: deque[Any] = deque()
    for task in tasks:
        in_flight.append(pool.submit(task))
        while len(in_flight) >= pool.capacity:
            yield pool.result(in_flight.popleft())
    while in_flight:
        yield pool.result(in_flight.popleft())


@lru_cache(1)
def _thread_pools(modules: int) -> Any:
    """Find the loaded libraries' pools, which is slow, and so done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def open_executor(workers: int | None, scheduler: str | None = None) -> Iterator[Executor]:
    with ExitStack() as cleanup:
        # BLAS threads only get in each other's way on matrices this small.
        if not is_blas_held_to_one_thread():
            cleanup.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        cluster = None
        if scheduler:
            from etmtool.local.cluster import DaskCluster

            cluster = DaskCluster(scheduler)
            cleanup.callback(cluster.close)
        yield Executor(workers, cluster, cleanup)
