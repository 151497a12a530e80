"""The other files that a dump draws on. However many there are, only a few are open at a time."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from typing import Any

from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.datasets.fields import Field
from etmtool.errors import InputError, about, first_few

_MOST_OPEN = 4


class Neighbours:
    def __init__(self, opener: Callable[[str], AbstractContextManager[Tree | None]]) -> None:
        self.paths: set[str] = set()  # every file that was read, which no output may replace
        self._opener = opener
        self._open: OrderedDict[str, tuple[Tree, ExitStack]] = OrderedDict()

    def tree(self, path: str) -> Tree:
        """List a file's datasets and attributes. A dataset reopens the file when it is read."""
        tree = self.opened(path)
        return replace(tree, datasets={name: self.dataset(path, name) for name in tree.datasets})

    def dataset(self, path: str, name: str) -> Field:
        datasets = self.opened(path).datasets
        if name not in datasets:
            raise InputError(
                f"{path} has no dataset {name}; it has {first_few(datasets, 6) or 'none'}"
            )
        found = datasets[name]
        if found.is_broken:  # it needs no open file
            return found
        data = _Elsewhere(self, path, name, found.shape, found.data.dtype)
        return replace(found, name=f"{path}:{name}", data=data)

    def opened(self, path: str) -> Tree:
        """Return the datasets and attributes of the file at `path`, opening it if it is not open.

        Only the few most recently used files are kept open, so read the datasets promptly.
        """
        if path not in self._open:
            while len(self._open) >= _MOST_OPEN:
                self._open.popitem(last=False)[1][1].close()
            with about(path), ExitStack() as stack:
                if (tree := stack.enter_context(self._opener(path))) is None:
                    raise InputError("not an HDF5, netCDF, MATLAB or .npz file")
                self._open[path] = tree, stack.pop_all()
            self.paths |= {path, *tree.sources}
        self._open.move_to_end(path)
        return self._open[path][0]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1][1].close()


@dataclass(frozen=True)
class _Elsewhere:
    files: Neighbours
    path: str
    name: str
    shape: tuple[int, ...]
    dtype: Any

    def __getitem__(self, selection: Any) -> Any:
        return self.files.opened(self.path).datasets[self.name].masked(selection)
