"""How many cores and how much memory are ours, on a node that other jobs may share."""

import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import ceil
from pathlib import Path

# The environment in which no BLAS starts threads of its own.
ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# Slurm sets the first only for a job that asks for --cpus-per-task.
_SLURM_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
_SMALLEST_MEMORY = 2**24

_is_blas_held = False


def hold_blas_to_one_thread() -> None:
    """Keep BLAS from starting threads in this process. That works only before NumPy is imported."""
    global _is_blas_held
    os.environ.update(ONE_THREAD)
    _is_blas_held = "numpy" not in sys.modules


def is_blas_held_to_one_thread() -> bool:
    return _is_blas_held


def usable_cores(asked: int | None = None) -> int:
    """Return how many cores to use: the least of `asked`, affinity, Slurm's and cgroups' limits."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allotted = (os.environ.get(name, "") for name in _SLURM_VARIABLES)
    limits = [asked, seen, *(int(text) for text in allotted if text.isdecimal())]
    return min(filter(None, [*limits, *_core_quotas()]), default=1)


@cache  # each cycle of a run asks
def _core_quotas() -> list[int]:
    quotas = _cgroup_numbers("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"])
    return [ceil(quota / period) for quota, period in quotas if quota > 0]


def memory_limit() -> tuple[float, str]:
    """Return the tightest memory limit in bytes, and a phrase for it such as "this machine's".

    The limits considered are physical memory, the container's, and what is left under ulimit.
    """
    limits = [(float("inf"), "")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append((os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine's"))
    for (most,) in _cgroup_numbers("memory", ["memory.limit_in_bytes"], ["memory.max"]):
        limits.append((most, "this container's"))
    with suppress(ImportError, OSError):
        import resource

        # These count what the libraries have mapped already.
        pages = list(map(int, Path("/proc/self/statm").read_text().split()))
        for kind, used, option in ((resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d")):
            if (soft := resource.getrlimit(kind)[0]) >= 0:
                left = max(soft - pages[used] * mmap.PAGESIZE, _SMALLEST_MEMORY)
                limits.append((left, f"ulimit {option}'s remaining"))
    return min(limits)


def _cgroup_numbers(controller: str, old: list[str], new: list[str]) -> Iterator[list[int]]:
    """Yield the integers in some Linux cgroup files, for this process's group and its ancestors.

    `controller` is "cpu" or "memory". `old` names the files to read under cgroups v1, and `new`
    those under v2. One list is yielded for each group whose files exist and hold only integers.
    """
    lines = ["0::/", f"0:{controller}:/"]
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        group, names = Path(path.lstrip("/")), old if controllers else new
        for folder in (_CGROUP_ROOT / controllers / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # without a limit there is no file, or it says max
                yield [int(word) for name in names for word in (folder / name).read_text().split()]
