"""One side of a comparison: its dumps, of which one at a time is open."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from glob import glob
from hashlib import sha256

import numpy as np

from etmtool import progress
from etmtool.diagnostics.common.cycle_time import digest_of
from etmtool.dumps.assembly.sources import Part, Source, name_of, open_parts
from etmtool.dumps.datasets.fields import natural
from etmtool.dumps.dump import Dump
from etmtool.dumps.moments import Moments
from etmtool.dumps.naming import Name
from etmtool.errors import InputError, UsageError, about
from etmtool.study.opening import Opened, open_dump
from etmtool.study.options import Options, check_options


@dataclass(frozen=True)
class Cycle:
    """Where a cycle is to be found, and when it was observed."""

    name: Name
    source: int
    part: int
    used: int  # observations
    start: float  # seconds, or NaN without times
    end: float
    has_date: bool
    mark: str | None  # which only its repeats share

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def sources_of(given: Source | Sequence[Source]) -> list[Source]:
    """Return the dumps that a name, a pattern or a list of these stands for."""
    if isinstance(given, Mapping | Part):
        return [given]
    if isinstance(given, str | os.PathLike):
        return list(_matching(os.fspath(given)))
    if not len(given):
        raise UsageError("a list of cycles is empty")
    return list(given)


def _matching(text: str) -> list[str]:
    if os.path.exists(Name.given(text).file) or not set(text) & set("*?["):
        return [text]
    pattern, colon, group = text.partition(":/")
    if not (files := glob(os.path.expanduser(pattern))):
        raise InputError(f"no file matches {pattern}")
    return [file + colon + group for file in sorted(files, key=natural)]


class Experiment(ExitStack):
    """The control or the trial. Leaving its context closes the file that is open."""

    def __init__(
        self, name: str, sources: Sequence[Source], options: Options, split: str | None
    ) -> None:
        super().__init__()
        check_options(options)
        self.name = name
        self.inputs: list[Collection[str]] = []  # the files that its dumps draw on
        self._sources = sources
        self._options = options
        self._split = split
        self._open: dict[int, list[Part]] = {}

    def cycles(self) -> list[Cycle]:
        """Look into each dump for its times, and return its cycles."""
        cycles = []
        for source in range(len(self._sources)):
            for number, part in enumerate(self._parts(source)):
                progress.advance("Finding the cycles", source, len(self._sources))
                with self._opened(part) as opened:
                    dump = opened.case(holds_ensemble=False).dump
                    span = _span(dump) if dump.used else (np.nan, np.nan, False)
                    mark = _mark(dump, span)
                    cycles.append(Cycle(part.name, source, number, dump.used, *span, mark))
        return cycles

    @contextmanager
    def opened(self, cycle: Cycle) -> Iterator[Opened]:
        with self._opened(self._parts(cycle.source)[cycle.part]) as opened:
            yield opened

    @contextmanager
    def _opened(self, part: Part) -> Iterator[Opened]:
        options = self._options.copy()
        if isinstance(listed := options.get("exclude_obs"), str):
            options["exclude_obs"] = file = part.name.fill_in(listed)
            self.inputs.append([file])
        with about(part.name.text), open_dump(part, options, Moments.PREFERRED) as opened:
            yield opened

    def _parts(self, number: int) -> list[Part]:
        if number not in self._open:
            self._open.clear()
            self.close()
            source = self._sources[number]
            with about(name_of(source).text):
                parts = open_parts(source, self._options, self._split, Moments.PREFERRED)
                self._open[number] = self.enter_context(parts)
            self.inputs += self._open[number][0].inputs
        return self._open[number]


def _span(dump: Dump) -> tuple[float, float, bool]:
    times = dump.listing(dump.is_possible).times  # whatever quality control made of them
    if times is None or not np.isfinite(times.seconds).any():
        return np.nan, np.nan, False
    known = times.seconds[np.isfinite(times.seconds)] + times.start
    return float(known.min()), float(known.max()), times.epoch is not None


def _mark(dump: Dump, span: object) -> str | None:
    if not dump.used:  # it only keeps a place in the order
        return None
    return repr((digest_of(dump), sha256(dump.error_std.tobytes()).digest(), span))
