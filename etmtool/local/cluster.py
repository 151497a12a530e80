"""Run tasks on a Dask cluster."""

import json
import logging
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from etmtool import __version__, progress
from etmtool.errors import EtmtoolError, missing_extra

CONNECT_SECONDS = 5
NO_WORKERS_SECONDS = 60
NO_FILE_SECONDS = 60


class DaskCluster:
    """A pool of Dask workers. Each task holds all its data, so it can move if a worker dies."""

    def __init__(self, scheduler: str) -> None:
        """`scheduler` is an address, or the path of the file that Dask writes it to."""
        try:
            import distributed
        except ImportError:
            raise EtmtoolError(missing_extra("cluster", "--scheduler")) from None
        address = _address_in(Path(scheduler)) if _is_path(scheduler) else scheduler
        self._address, self._killed = address, distributed.KilledWorker
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", "Mismatched versions")  # reported below, in one line
        try:
            self._client: Any = distributed.Client(  # type: ignore[no-untyped-call,unused-ignore]
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise EtmtoolError(f"no Dask scheduler answers at {address}: {error}") from error
        except Exception as error:  # raised in the scheduler, by a request that it does not know
            raise EtmtoolError(
                f"the versions differ: the Dask scheduler at {address} does not understand this "
                f"process' Dask {version('distributed')} ({error})"
            ) from error
        self._mismatch = self._mismatched_versions()
        if self._mismatch:
            progress.notify(self._mismatch)
        self._count_threads()

    def _mismatched_versions(self) -> str:
        """Return a sentence if the cluster's Dask or Python differs from ours, or else ''."""
        with suppress(Exception):  # the cluster is gone, or too different to answer
            found = self._client.get_versions()
            parts = [("the scheduler", found["scheduler"])]
            parts += [("a worker", each) for each in found["workers"].values()]
            for name, part in parts:
                if (theirs := _versions(part)) != (ours := _versions(found["client"])):
                    return f"the versions differ: {name} has {theirs}, and this process {ours}"
        return ""

    def _failure(self, message: str) -> EtmtoolError:
        mismatch = self._mismatched_versions() or self._mismatch
        return EtmtoolError(f"{message}; {mismatch}" if mismatch else message)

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
        return self._failure(f"lost the connection to the Dask scheduler at {self._address}")

    def submit(self, task: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # Dask warns of our large tasks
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
            except (ImportError, RuntimeError, AttributeError, TypeError) as error:
                reason = str(error).strip().partition("\n")[0]
                raise self._failure(
                    f"the Dask cluster cannot run the tasks ({reason}); its scheduler and its "
                    f"workers need etmtool {__version__}"
                ) from error
            waited = 0 if self._threads else waited + 1
            if waited >= NO_WORKERS_SECONDS:
                raise self._failure(
                    f"the Dask scheduler at {self._address} has had no workers for {waited} s"
                )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)


def _is_path(scheduler: str) -> bool:
    """Return True if `scheduler` names a file, and False if it is an address.

    >>> [_is_path(text) for text in ("tcp://node:8786", "node:8786", "run/scheduler.json")]
    [False, False, True]
    """
    return not re.search(r"://|:\d+$", scheduler)


def _address_in(file: Path) -> str:
    """Wait for the scheduler to write its file, and read its address there."""
    deadline = time.monotonic() + NO_FILE_SECONDS
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError, ValueError):  # absent, or only half written
            content = json.loads(file.read_text())
            if not isinstance(content, dict) or not isinstance(content.get("address"), str):
                raise EtmtoolError(f"{file} is no Dask scheduler's file: it has no address")
            return content["address"]
        time.sleep(0.1)
    raise EtmtoolError(f"no Dask scheduler wrote its file {file} within {NO_FILE_SECONDS} s")


def _versions(part: dict[str, Any]) -> str:
    packages = part["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return f"Dask {packages['distributed']} on Python {python}"


@cache
def _use_one_blas_thread() -> None:
    ThreadpoolController().limit(limits=1)


def _run(task: Callable[[], Any], release: str) -> Any:
    if release != __version__:
        raise EtmtoolError(f"a Dask worker has etmtool {__version__}, but this is {release}")
    _use_one_blas_thread()
    return task()
