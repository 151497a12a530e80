"""Which groups of a file hold dumps, and which datasets belong to each."""

from collections.abc import Mapping
from dataclasses import replace

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.tree import Tree, within
from etmtool.dumps.datasets.fields import Field, natural
from etmtool.dumps.formats.native.finding import find, identify
from etmtool.dumps.naming import Name
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import Lack, Uninterpreted
from etmtool.dumps.table import ERROR_NAMES, parse_map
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
    tree, top = container.tree, container.prefix
    assert tree is not None

    def lacks(group: str) -> Lack | None:
        try:
            identify(visible_datasets(tree, group), mapped, tree.datasets, container.borrowed)
        except Uninterpreted as error:
            return None if error.lack is Lack.CHOICE else error.lack
        except InputError:
            pass  # reading it will say what is wrong
        return None

    if lacks(top) is not Lack.BACKGROUND:
        return [top]
    below = {group: lacks(group) for group in tree.attributes if group.startswith(top)}
    if None not in below.values():
        return [top]
    # Beside whole dumps, a group with an ensemble and no errors is a faulty one.
    return sorted(
        (group for group, lacking in below.items() if lacking is not Lack.BACKGROUND), key=natural
    )


def visible_datasets(tree: Tree, group: str) -> dict[str, Field]:
    """Return the datasets of `group` by relative path, plus those that it inherits from the root.

    Nothing is inherited if the root has a background ensemble Yb of its own. The root's observation
    errors are not inherited if the group has any.
    """
    root = {path: found for path, found in tree.datasets.items() if "/" not in path}
    inside = within(tree.datasets, group)
    if not group or find("Yb", root):
        return inside
    has_errors = any(find(name, inside) for name in ERROR_NAMES)
    return {p: f for p, f in root.items() if not (has_errors and p in ERROR_NAMES)} | inside
