"""What a cycle is known by in a history: its time, or else a digest of its data."""

from hashlib import sha256

from etmtool.diagnostics.common.cycle_time import time_of
from etmtool.dumps.dump import Dump
from etmtool.history.record import Record

_ROWS_DIGESTED = 1000  # of Yb


def identify(dump: Dump) -> Record:
    """Return a record with only the cycle's name, time and digest."""
    time, calendar = time_of(dump)
    return Record(time=time, calendar=calendar, digest=_digest(dump), dump=dump.file.source)


def _digest(dump: Dump) -> str:
    if not dump.used:  # such cycles have no data to tell them apart
        return sha256(ascii(dump.file.source).encode()).hexdigest()[:16]
    digest = sha256(dump.background.values(slice(0, min(dump.used, _ROWS_DIGESTED))).tobytes())
    if dump.innovations is not None:
        digest.update(dump.innovations.tobytes())
    return digest.hexdigest()[:16]
