"""Which groups of a file hold dumps."""

from collections.abc import Mapping
from dataclasses import replace

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.datasets.fields import natural
from etmtool.dumps.formats.native.finding import roles_in
from etmtool.dumps.naming import Name
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import Lack
from etmtool.dumps.table import parse_map
from etmtool.errors import InputError


def dumps_in(container: Container, options: ReadOptions) -> list[Container]:
    tree, top = container.tree, container.prefix
    assert tree is not None
    if top not in tree.attributes:
        groups = ", ".join(f"/{known.rstrip('/')}" for known in list(tree.attributes)[:6])
        raise InputError(f"no group /{container.name.group}; the file has {groups}")
    file = container.name.file
    found = _groups_with_dumps(container, parse_map(options.get("map", ())))
    names = [Name(f"{file}:/{group[:-1]}", file, group[:-1]) for group in found]
    return [container] if found == [top] else [replace(container, name=name) for name in names]


def _groups_with_dumps(container: Container, mapped: Mapping[str, str]) -> list[str]:
    """Return the groups that each hold a dump, or else just the container's own group."""
    tree, top = container.tree, container.prefix
    assert tree is not None

    def lacks(group: str, loosely: bool) -> Lack | None:
        try:
            return roles_in(container, group, mapped, loosely=loosely).lack
        except InputError:
            return None  # reading it will say what is wrong

    if lacks(top, loosely=False) is not Lack.BACKGROUND:
        return [top]
    groups = [group for group in tree.attributes if group.startswith(top) and group != top]
    below = {group: lacks(group, loosely=False) for group in groups}
    if not {None, Lack.CHOICE} & set(below.values()):
        if lacks(top, loosely=True) is None:
            return [top]
        # A loose name reaches into the groups below, so only one tier of them can hold dumps.
        below = {g: lacks(g, loosely=True) for g in groups if "/" not in g[len(top) : -1]}
        if None not in below.values():
            return [top]
    # Beside whole dumps, a group with an ensemble and no errors is a faulty one.
    return sorted(
        (group for group, lacking in below.items() if lacking is not Lack.BACKGROUND), key=natural
    )
