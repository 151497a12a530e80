"""Load the kernels from the cache, or compile them."""

from concurrent.futures import Future
from contextvars import copy_context
from importlib import import_module
from threading import Thread

# Only `transform` needs the judging kernels, so no other command waits for them.
GROUPS = {
    "analysing": (
        "neighbours",
        "products",
        "grouped",
        "eigen",
        "cholesky",
        "increments",
        "few_observations",
        "ensemble_size",
    ),
    "judging": ("carriers", "judging", "low_rank"),
}


def load(group: str) -> None:
    """Import the Numba kernels that `GROUPS[group]` lists, compiling them unless they are cached.

    A broken Numba installation can make this raise any kind of exception.
    """
    # Import on another thread, since Python handles no signal while its main one is inside LLVM.
    outcome: Future[None] = Future()
    Thread(target=copy_context().run, args=(_import_all, group, outcome), daemon=True).start()
    outcome.result()


def _import_all(group: str, outcome: Future[None]) -> None:
    try:
        for name in GROUPS[group]:
            import_module(f"{__package__}.{name}")
    except Exception as error:
        outcome.set_exception(error)
    else:
        outcome.set_result(None)
