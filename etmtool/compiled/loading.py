"""Have kernels ready, from the cache or by compiling them."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from threading import Thread

from etmtool.compiled.building import cache_folder

# Only `transform` judges, so no other command waits for those kernels.
GROUPS = {
    "analysing": ("neighbours", "products", "eigen", "cholesky"),
    "judging": ("carriers", "judging", "low_rank"),
}


def load(on_compiling: Callable[[], None], group: str = "analysing") -> None:
    marker = cache_folder() / f"{group}.complete"
    if not marker.exists():
        on_compiling()
    # On a thread of its own, since Python handles no signal while its main one is inside LLVM.
    outcome: Future[None] = Future()
    Thread(target=_import_all, args=(group, outcome), daemon=True).start()
    outcome.result()
    with suppress(OSError):
        marker.touch()


def _import_all(group: str, outcome: Future[None]) -> None:
    try:
        for name in GROUPS[group]:
            import_module(f"{__package__}.{name}")
    except Exception as error:
        outcome.set_exception(error)
    else:
        outcome.set_result(None)
