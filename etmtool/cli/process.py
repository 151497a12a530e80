"""How the process ends: exit statuses, signals, closed pipes and the last line of an error."""

import atexit
import errno
import gc
import os
import shutil
import signal
import sys
import textwrap
from collections.abc import Callable
from contextlib import suppress
from io import TextIOWrapper
from math import ceil

from etmtool import cleanup
from etmtool.errors import EtmtoolError, UsageError
from etmtool.limits import hold_blas_to_one_thread
from etmtool.output.text import printable

FAILED, WRONG_USAGE, GATE_TRIPPED, CLOSED_PIPE = 1, 2, 3, 141
_USUAL_WIDTH = 80
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def say(kind: str, message: str, source: str | None = None) -> int:
    """Print "etmtool: kind: source: message" to standard error; return the screen lines used.

    `kind` is a word such as "warning", and `source` is the file concerned, if any.
    """
    where, is_terminal = f"{source}: " if source else "", sys.stderr.isatty()
    line = printable(f"etmtool: {kind}: {where}{message}")
    width = shutil.get_terminal_size().columns if is_terminal else _USUAL_WIDTH
    wrapped = textwrap.wrap(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    # In a log it stays one line, for grep.
    print("\n".join(wrapped) if is_terminal else line, file=sys.stderr)
    return sum(ceil(len(each) / width) for each in wrapped)


def message_of(error: Exception) -> str:
    if isinstance(error, EtmtoolError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, OSError):
        return "it is closed" if error.errno == errno.EBADF else error.strerror or str(error)
    if os.environ.get("ETMTOOL_DEBUG"):
        raise error
    return f"a fault in etmtool ({error!r}); ETMTOOL_DEBUG=1 shows where"


def complain(error: Exception, source: str | None = None) -> int:
    """Print an error as one line, and return the exit status that it calls for."""
    say("error", message_of(error), source)
    return WRONG_USAGE if isinstance(error, UsageError) else FAILED


def discard_output() -> None:
    # Python flushes once more as it exits, and would report the same fault again.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stop(number: int, frame: object) -> None:
    for each in _STOPPING:
        signal.signal(each, signal.SIG_IGN)  # a second one must not cut the clean-up short
    cleanup.run_steps()
    with suppress(OSError):  # the terminal may be gone
        os.write(2, b"etmtool: interrupted; no unfinished file was kept\n")
    # A shell ends its loop only if the command died by the signal. Windows has no such death.
    if number == signal.SIGINT and os.name == "posix" and os.isatty(2):
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)


def _stand_in_for_closed_streams() -> None:
    """Open the null device for each closed standard stream, whose number a file would else take.

    Standard output gets it for reading only, so that printing a result is an error.
    """
    for name, access, mode in (
        ("stdin", os.O_RDONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.open(os.devnull, access), mode))  # noqa: SIM115


def _prepare_process() -> None:
    _stand_in_for_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in _STOPPING:
        is_under_nohup = number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, _stop)
    # The collector would walk all that the imports make, to no purpose.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    hold_blas_to_one_thread()


def run_as_process(command: Callable[[], object]) -> None:
    """Run `command` and Python's exit handlers, then end the process with the command's status.

    The interpreter's teardown is skipped, as it is slow with Numba, and HDF5 can crash in it.
    """
    _prepare_process()
    status = FAILED

    @atexit.register  # the first to be registered runs last
    def end() -> None:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        except OSError:  # it is full, or closed
            os._exit(status or FAILED)
        os._exit(status)

    try:
        command()
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else FAILED
        raise
    except OSError as error:  # Click prints the help and the version before any command runs
        status = complain(error, "standard output")
        discard_output()
        sys.exit(status)
