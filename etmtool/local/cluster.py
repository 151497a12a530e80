"""Run tasks on a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from etmtool import __version__
from etmtool.errors import EtmtoolError, missing_extra

CONNECT_SECONDS = 5
NO_WORKERS_SECONDS = 60


class DaskCluster:
    """A task holds all its data, so the scheduler can give it to another worker if one dies."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise EtmtoolError(missing_extra("cluster", "--scheduler")) from None
        self._address, self._killed = address, distributed.KilledWorker
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call,unused-ignore]
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise EtmtoolError(f"no Dask scheduler answers at {address}: {error}") from error
        self._count_threads()

    @property
    def capacity(self) -> int:
        if time.monotonic() > self._counted + 1:  # workers come and go
            self._count_threads()
        return 2 * max(self._threads, 1)

    def _count_threads(self) -> None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:  # what is raised depends on how far the client has shut down
            raise self._lost() from error
        self._counted = time.monotonic()

    def _lost(self) -> EtmtoolError:
        return EtmtoolError(f"lost the connection to the Dask scheduler at {self._address}")

    def submit(self, task: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # of the task's size, which is meant
                return self._client.submit(_run, task, __version__, pure=False)
        except Exception as error:
            raise self._lost() from error

    def result(self, submitted: Any) -> Any:
        waited = 0
        while True:
            try:
                return submitted.result(timeout=1)
            except TimeoutError:
                self._count_threads()
            except (CancelledError, OSError) as error:
                raise self._lost() from error
            except self._killed as error:
                raise EtmtoolError(
                    "one task killed several Dask workers; give them more memory"
                ) from error
            except (ImportError, RuntimeError) as error:
                raise EtmtoolError(
                    "the Dask cluster cannot run the tasks; it needs etmtool "
                    f"{__version__}: {error}"
                ) from error
            waited = 0 if self._threads else waited + 1
            if waited >= NO_WORKERS_SECONDS:
                raise EtmtoolError(
                    f"the Dask scheduler at {self._address} has had no workers for {waited} s"
                )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)


@cache
def _use_one_blas_thread() -> None:
    ThreadpoolController().limit(limits=1)


def _run(task: Callable[[], Any], version: str) -> Any:
    if version != __version__:
        raise EtmtoolError(f"a Dask worker has etmtool {__version__}, but this is {version}")
    _use_one_blas_thread()
    return task()
