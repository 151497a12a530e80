"""Named arrays in groups: what a container holds, before any format gives it a meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from etmtool.dumps.datasets.fields import UNLISTED, Field, group_of


@dataclass(frozen=True)
class Tree:
    """A file's datasets and attributes by path.

    Paths have no leading slash. A group's path ends in a slash, and the root's is empty.
    """

    datasets: dict[str, Field]
    attributes: dict[str, dict[str, Any]]  # the settings of each group
    root: Mapping[str, Any] = field(default_factory=dict)  # every attribute of the root
    sources: set[str] = field(default_factory=set)  # the files that hold its datasets' values

    def add(self, found: Field) -> None:
        """Add a dataset under its name, with the group that it is in."""
        self.datasets[found.name] = found
        if UNLISTED not in found.attributes:
            self.attributes.setdefault(group_of(found.name), {})


def within(datasets: Mapping[str, Field], group: str) -> dict[str, Field]:
    """The datasets under a group (`a/b/`, or empty for the root), by their paths from it."""
    return {path[len(group) :]: found for path, found in datasets.items() if path.startswith(group)}
