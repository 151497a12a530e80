"""What the files of each system mean. Every module or folder here defines one `FORMAT`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules

from etmtool.dumps.configuration import Configuration, Key
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.references import Reference
from etmtool.dumps.contents import Contents
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.table import parse_map
from etmtool.errors import InputError


@dataclass(frozen=True)
class Format:
    recognizes: Callable[[Container], bool]
    read: Callable[[Container, ReadOptions], Contents]
    # For a format whose files may hold several dumps: a container for each.
    split: Callable[[Container, ReadOptions], list[Container]] = lambda whole, options: [whole]
    # For a format that gives a --map NAME=FILE:DATASET a meaning of its own.
    claims: Callable[[str, Reference, Container], bool] = lambda name, reference, container: False
    maps: Collection[str] = ()  # the names for which it follows --map within its own file
    takes_borrowed: bool = False  # whether `read` itself uses what --map takes from other files
    # For a system with a configuration: what a text file says, or None if it is not this system's.
    configuration: Callable[[Container], Configuration | None] = lambda container: None
    keys: Sequence[Key] = ()  # of that configuration, for the manual


def _format(name: str) -> Format:
    format: Format = import_module(f"{__name__}.{name}").FORMAT
    return format


def _formats() -> Iterator[Format]:
    """Yield every format. The native one takes any arrays, so it is last."""
    names = (module.name for module in iter_modules(__path__))
    return map(_format, sorted(names, key="native".__eq__))


def format_of(container: Container, options: ReadOptions) -> Format:
    tree = container.tree
    if tree and ("Yb" in tree.datasets or "Yb" in parse_map(options.get("map", ()))):
        return _format("native")  # the user says what the arrays are, whoever wrote them
    for format in _formats():
        if format.recognizes(container):
            return format
    raise InputError(
        "not an HDF5 file, nor netCDF, MATLAB, .npz, a DART obs_seq or a filter's configuration"
    )


def configuration_in(container: Container) -> Configuration | None:
    """Return what a file says if it is some filter's configuration, or else None."""
    if container.tree is not None:
        return None
    return next(filter(None, (format.configuration(container) for format in _formats())), None)
