"""A filter's own configuration, which names the files of a run and gives its scheme."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from etmtool.dumps.contents import Contents
from etmtool.dumps.table import with_typed_settings
from etmtool.notices import Kind, Notice
from etmtool.scheme.settings import SETTINGS


@dataclass(frozen=True)
class Configuration:
    """What a configuration says. --config calls neither `files` nor `maps`, which may raise."""

    # Gives the scheme to one cycle's merged contents, by `with_scheme`, before states are placed.
    describe: Callable[[Contents], Contents]
    # The files of observations, which are merged. None if the format's `read` finds them itself.
    files: Callable[[], Sequence[str]] | None = None
    maps: Callable[[], Mapping[str, str]] = dict  # as --map would give them, which overrides these
    adapt: Callable[[Contents], Contents] = lambda file: file  # each file, before the merge
    inputs: Sequence[str] = ()  # other files that it names, which no output may replace


@dataclass(frozen=True)
class Key:
    """A row of a system's table of the keys that change the analysis. The manual shows it."""

    group: str
    names: str  # with ", " between them
    meaning: str
    is_modelled: bool = True
    off: tuple[Any, ...] = ()  # the values with which one that is not modelled changes nothing


def with_scheme(
    contents: Contents, settings: Mapping[str, Any], warnings: Iterable[Notice] = ()
) -> Contents:
    """Replace all of the contents' settings by these, each a value or text as for its option."""
    others = {name: value for name, value in contents.attributes.items() if name not in SETTINGS}
    attributes = others | with_typed_settings(settings)
    return replace(contents, attributes=attributes).with_warnings(*warnings)


def not_modelled(source: str, what: str) -> Notice:
    text = (
        f"{os.path.basename(source)}: {what} is not modelled, so results may differ from the run's"
    )
    return Notice(Kind.NOT_MODELLED, text)


def unmodelled_keys(
    source: str, keys: Iterable[Key], group: str, values: Mapping[str, Any]
) -> Iterator[Notice]:
    """Warn of each of a group's `values` that is not off, and whose key is not modelled."""
    for key in keys:
        if key.group != group or key.is_modelled:
            continue
        for name in filter(values.__contains__, key.names.split(", ")):
            items = values[name] if isinstance(values[name], list) else [values[name]]
            if any(item is not None and _plain(item) not in key.off for item in items):
                yield not_modelled(source, name)


def _plain(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def located(name: str, folder: str | Path) -> str:
    """Return the path of a file that a configuration in `folder` names.

    It is taken from that folder, unless it exists only from the current one.
    """
    beside = str(Path(folder, name))
    return name if os.path.exists(name) and not os.path.exists(beside) else beside
