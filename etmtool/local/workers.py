"""Local worker processes, each with one BLAS thread and a pipe of its own.

ProcessPoolExecutor shares one pipe for results, and hangs when a worker is killed while it writes
to it. It also runs the caller's script again in each worker. These workers do neither, and end by
themselves when their pipe closes.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any

from etmtool.errors import EtmtoolError
from etmtool.limits import ONE_THREAD

# Without these, glibc hands each large temporary back to the system and faults it in again.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


class LocalWorkers:
    """A pool of up to `count` worker processes, each started only when a task finds none idle."""

    def __init__(self, count: int) -> None:
        self.capacity = 2 * count
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._started: list[subprocess.Popen[bytes]] = []
        self._starting, self._closed = Lock(), False

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._threads.submit(self._run, task)

    def result(self, submitted: Future[Any]) -> Any:
        return submitted.result()

    def kill(self) -> None:
        self._closed = True
        for process in self._started:
            process.kill()

    def close(self) -> None:
        with self._starting:
            self.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(OSError), process:  # closes the pipes and waits
                pass

    def _run(self, task: Callable[[], Any]) -> Any:
        try:
            process = self._idle.get_nowait()
        except Empty:
            process = self._start()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            pickle.dump(task, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            status = process.wait()
            cause = f"signal {-status}" if status < 0 else f"status {status}"
            raise EtmtoolError(
                f"a worker process died ({cause}); if memory ran out, try fewer --workers"
            ) from None
        self._idle.put(process)
        if error:
            raise error
        return result

    def _start(self) -> subprocess.Popen[bytes]:
        environment = _KEEP_FREED_MEMORY | dict(os.environ) | ONE_THREAD
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        with self._starting:
            if self._closed:
                raise EtmtoolError("the workers were stopped")
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,  # Ctrl-C reaches the parent alone, which ends the workers
            )
            self._started.append(process)
        return process


def _serve() -> None:
    # Whatever a library prints must not get into the stream of results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            task = pickle.load(sys.stdin.buffer)
            outcome: tuple[Any, Exception | None]
            try:
                outcome = task(), None
            except Exception as error:
                outcome = None, error
            pickle.dump(outcome, results, pickle.HIGHEST_PROTOCOL)
            results.flush()
    os._exit(0)  # the parent is gone, and there is nobody to flush to


if __name__ == "__main__":
    _serve()
