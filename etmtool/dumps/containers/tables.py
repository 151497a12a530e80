"""A table, or compound dataset, gives a dataset for each of its fields, as if it were a group."""

from collections.abc import Iterator

from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import Computed, Field, enum_attribute


def with_columns(tree: Tree) -> Tree:
    for path, found in list(tree.datasets.items()):
        names = None if found.is_broken else found.data.dtype.names
        if names and names != ("real", "imag"):  # as MATLAB and Octave store complex numbers
            del tree.datasets[path]
            tree.datasets.update(_columns(path, found))
    return tree


def _columns(path: str, table: Field) -> Iterator[tuple[str, Field]]:
    for name in table.data.dtype.names:
        column = _column(table, name)
        if column.data.dtype.names:
            yield from _columns(f"{path}/{name}", column)
        else:
            yield f"{path}/{name}", column


def _column(table: Field, name: str) -> Field:
    cell = table.data.dtype[name]  # which may be an array itself, as of the members
    return Field(
        f"{table.name}/{name}",
        Computed(table.shape + cell.shape, lambda: table.masked()[name].copy(), cell.base),
        enum_attribute(cell.base),
        table.dimensions and table.dimensions + ("",) * cell.ndim,
        lacks_unwritten=table.lacks_unwritten,
    )
