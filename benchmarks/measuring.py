"""Time and weigh whole commands, and print Markdown rows."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil
from cases import Case

ROUNDS = int(os.environ.get("ETMTOOL_BENCHMARK_ROUNDS", "3"))
faults: list[str] = []


def require(holds: bool, what: str) -> None:
    if not holds:
        faults.append(what)


def row(*cells: object, is_header: bool = False) -> None:
    print("\n" * is_header + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if is_header:
        print("|---" * len(cells) + "|")


@contextmanager
def dump_of(case: Case) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        case.write(path := Path(folder, "dump.h5"))
        yield path


def start(*arguments: object) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-m", "etmtool", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def seconds(*arguments: object, rounds: int = ROUNDS) -> float:
    """The median wall time of the whole process."""
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        status = start(*arguments).wait()
        times.append(time.perf_counter() - started)
        require(status == 0, f"{arguments} failed")
    return statistics.median(times)


def peak_megabytes(*arguments: object) -> float:
    """The largest sum of resident memory over the process and its workers, sampled every 5 ms."""
    process, peak = start(*arguments), 0
    parent = psutil.Process(process.pid)
    while process.poll() is None:
        with suppress(psutil.Error):
            # Until it has started its own program, a child shows its parent's memory.
            workers = [child for child in parent.children() if child.cmdline() != parent.cmdline()]
            peak = max(peak, sum(each.memory_info().rss for each in [parent, *workers]))
        time.sleep(0.005)
    require(process.returncode == 0, f"{arguments} failed")
    return peak / 1e6


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    with patch.dict(os.environ, variables):
        yield
