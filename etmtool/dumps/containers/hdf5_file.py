"""Open an HDF5 file, naming whatever stands in the way."""

import errno

import h5py

from etmtool.errors import InputError, check_not_memory

DAMAGE = (OSError, RuntimeError, KeyError, TypeError, ValueError)  # what h5py raises
CHUNK_CACHE_BYTES = 2**24


def open_file(path: str, locking: bool | None = None) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=locking, rdcc_nbytes=CHUNK_CACHE_BYTES)
    except DAMAGE as error:
        check_not_memory(error)
        reason = str(error)
        if getattr(error, "errno", None) == errno.EAGAIN or "open for write" in reason:
            raise InputError(
                "the file is being written; wait until its writer closes it"
            ) from error
        if "lock" in reason.replace("block", "") and locking is None:
            return open_file(path, locking=False)  # some cluster file systems have no locks
        if "truncated" in reason:
            raise InputError("the HDF5 file is truncated, or still being written") from error
        raise InputError(f"the HDF5 file cannot be opened: {reason}") from error
