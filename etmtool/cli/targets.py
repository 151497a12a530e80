"""Where results may be written: never over an input, nor over each other."""

import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from etmtool.cli.progress_bar import progress_bar
from etmtool.dumps.naming import Name
from etmtool.errors import UsageError
from etmtool.output.files import check_target, identity, whole_file


class Targets:
    """The output files of one command. A pattern is a file's name with {stem} and the like."""

    def __init__(self, *, force: bool, is_split: bool, quiet: bool) -> None:
        self.force = force
        self._is_split = is_split
        self._quiet = quiet
        self._inputs: list[Collection[str]] = []
        self._written: set[Hashable] = set()
        self._history: Path | None = None

    def protect(self, inputs: Iterable[Collection[str]]) -> None:
        """Never replace these files, nor those that join their collections as a dump is read."""
        self._inputs += inputs
        if self._history and os.path.exists(self._history):
            check_target(self._history, force=True, inputs=chain(*self._inputs))

    def keep_apart(self, history: Path) -> None:
        """Let the history's file be no input and no other output, whether it exists or not."""
        if re.search(r"{(stem|parent|time)}", str(history)):
            raise UsageError(f"--history takes one file for all cycles, so not {history}")
        self._history = history
        self.protect([])

    def check(self, patterns: Sequence[Path], names: Sequence[Name]) -> None:
        """Raise if the files for the dumps of these `names` collide or cannot be written."""
        targets = [self._target(pattern, name) for pattern in patterns for name in names]
        files = list(map(identity, targets))
        if len(set(files)) == len(files):
            return
        if len(names) == 1:
            advice = "give each its own name"
        elif self._is_split:
            advice = "put {time} in the name"
        else:
            advice = "put {stem} in the name, or {parent} if only their folders differ"
        twice = targets[files.index(Counter(files).most_common(1)[0][0])]
        raise UsageError(f"several results would be written to {twice}; {advice}")

    @contextmanager
    def writing(self, pattern: Path, name: Name) -> Iterator[BinaryIO]:
        target = self._target(pattern, name)
        with progress_bar(quiet=self._quiet), whole_file(target) as file:
            yield file
        self._written.add(identity(target))

    def _target(self, pattern: Path, name: Name) -> Path:
        target = Path(name.fill_in(str(pattern)))
        if self._history and identity(target) == identity(self._history):
            raise UsageError(f"{target} is the history and is never replaced; choose another name")
        if identity(target) in self._written:
            raise UsageError(f"{target} was just written for another dump")
        check_target(target, force=self.force, inputs=chain(*self._inputs))
        return target
