"""The errors that users see as a short message instead of a traceback."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager


class EtmtoolError(Exception):
    """The work could not be done; the message says why and what to do."""


class InputError(EtmtoolError):
    """A dump is unreadable, inconsistent or lacks what was asked of it."""


class UsageError(EtmtoolError):
    """An option is malformed or does not fit the others."""


def check_not_memory(error: Exception) -> None:
    """Raise MemoryError if a library's error means a lack of memory, and not a damaged file."""
    words = re.search(
        r"allocation failed|(cannot|can't|unable to) allocate|out of memory", str(error).lower()
    )
    if words or isinstance(error, MemoryError):
        raise MemoryError(str(error)) from error


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def missing_extra(extra: str, what: str) -> str:
    return f"{what} needs the {extra} extra: in etmtool's folder, run pip install '.[{extra}]'"


@contextmanager
def about(source: str) -> Iterator[None]:
    """Prefix any InputError raised inside with `source`, to say which file it is about."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error.args[0]}",)
        raise


def missing_dataset(wanted: str) -> InputError:
    return InputError(f"no dataset {wanted}; etmtool inspect shows what was found")


def first_few(names: Collection[str], most: int) -> str:
    """Join at most `most` names with commas, and add an ellipsis if there are more.

    >>> first_few("abc", 2), first_few("ab", 2)
    ('a, b, ...', 'a, b')
    """
    return ", ".join([*list(names)[:most], "..."] if len(names) > most else names)
