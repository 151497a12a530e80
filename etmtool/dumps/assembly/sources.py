"""The one way from a path, a mapping of arrays or several of them to a dump.

Each file is read. Its cycle is cut out, the files are merged, the state is placed, and the rows
are screened. Every stage takes frozen `Contents` and returns others.
"""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from etmtool.dumps.assembly.borrowing import borrow, with_borrowed, with_their_positions
from etmtool.dumps.assembly.declared import as_declared, idle_units, with_units
from etmtool.dumps.assembly.instruments import told_apart
from etmtool.dumps.assembly.merging import merge, rows_by_file
from etmtool.dumps.assembly.pairing import paired, with_paired_members
from etmtool.dumps.configuration import Configuration
from etmtool.dumps.containers.opening import Container, container_of, open_container
from etmtool.dumps.containers.references import Reference, reference_in
from etmtool.dumps.containers.tree import within
from etmtool.dumps.contents import Contents, Cut, Cycles
from etmtool.dumps.datasets.fills import FillLog
from etmtool.dumps.datasets.members import check_gaps
from etmtool.dumps.formats import Format, configuration_in, format_of
from etmtool.dumps.grids.state import with_states
from etmtool.dumps.grids.transforms import with_transforms
from etmtool.dumps.moments import Moments
from etmtool.dumps.naming import IN_MEMORY, Name
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import EmptyFile
from etmtool.dumps.screening.screen import Unscreened
from etmtool.dumps.table import STATES, Of, is_of_observations, parse_map, rivals_of
from etmtool.dumps.time.cutting import in_rows, is_timed, take_rows, take_step
from etmtool.dumps.time.cycles import Cycle, asked_cycle, asked_window, split_cycles
from etmtool.errors import InputError, UsageError, about, first_few
from etmtool.notices import Kind, Notice


@dataclass(frozen=True)
class Part:
    """One dump in an open file, such as one group or one cycle, to be read on demand."""

    name: Name
    read: Callable[[], Unscreened]
    inputs: Sequence[Collection[str]]  # the other files that it draws on, once it is read


@dataclass(frozen=True)
class _Run:
    """The files of one dump, which may hold several cycles."""

    name: Name
    read: Callable[[], list[Contents]]
    inputs: Sequence[Collection[str]]
    describe: Callable[[Contents], Contents] | None = None  # gives its configuration's scheme

    def under(self, configuration: Configuration, name: Name) -> "_Run":
        """Return the run with the scheme of the configuration in the file `name`."""

        def read() -> list[Contents]:
            return list(map(configuration.adapt, self.read()))

        def describe(contents: Contents) -> Contents:
            with about(name.text) if name != self.name else nullcontext():
                return configuration.describe(contents)

        inputs = [*self.inputs, [name.file, *configuration.inputs]]
        return _Run(self.name, read, inputs, describe)


Single: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Source: TypeAlias = Single | Sequence[Single] | Part

_inputs: ContextVar[list[Collection[str]]] = ContextVar("inputs")


@contextmanager
def recording_inputs() -> Iterator[list[Collection[str]]]:
    """Yield a list that takes the files of every dump that is opened in this context."""
    token = _inputs.set([])
    try:
        yield _inputs.get()
    finally:
        _inputs.reset(token)


def name_of(source: Source) -> Name:
    if isinstance(source, Part):
        return source.name
    if isinstance(source, str | os.PathLike):
        return Name.given(os.fspath(source))
    if isinstance(source, Mapping):
        return Name(IN_MEMORY, IN_MEMORY)
    first = name_of(source[0])
    return replace(first, text=f"{first} + {len(source) - 1} more") if len(source) > 1 else first


@contextmanager
def open_unscreened(
    source: Source, options: ReadOptions, moments: Moments = Moments.REFUSED
) -> Iterator[Unscreened]:
    """Yield the one dump in a source, before unusable observations are dropped.

    A list of sources is merged into one dump.
    """
    if isinstance(listed := options.get("exclude_obs"), str | os.PathLike):
        _inputs.get([]).append([os.fspath(listed)])
    with open_parts(source, options, moments=moments) as parts:
        if len(parts) > 1:
            raise InputError(f"the file holds {len(parts)} dumps; name one, as in {parts[0].name}")
        yield parts[0].read()


@contextmanager
def open_parts(
    source: Source,
    options: ReadOptions,
    split: str | None = None,
    moments: Moments = Moments.REFUSED,
) -> Iterator[list[Part]]:
    """Open `source` and yield a list of the filter outputs in it, each to be read on demand.

    There is one for each group of the file that holds a filter's output. With `split`, a cycle
    length such as "6h" or the word "time", there is one for each assimilation cycle instead.
    """
    if isinstance(source, Part):
        yield [source]
        return
    with ExitStack() as stack:
        runs = _runs(source, options, moments, stack)
        if config := options.get("config"):
            name = Name.given(os.fspath(config))
            runs = [run.under(_configuration(name, stack), name) for run in runs]
        _inputs.get([]).extend(files for run in runs for files in run.inputs)
        if split:
            yield [part for run in runs for part in _split(run, options, split)]
        else:
            yield [Part(run.name, partial(_whole, run, options), run.inputs) for run in runs]


def _assembled(run: _Run) -> tuple[Contents, list[Contents]]:
    """Read the files in `run`, and return their merged contents and a list of each file's own.

    The listed ones have observations on the first axis, ready to be cut into cycles.
    """
    files = run.read()
    if len(files) == 1:
        return replace(files[0], source=run.name.text), [in_rows(files[0])]
    files = list(map(in_rows, told_apart(with_paired_members(files))))
    return merge(run.name.text, files), files


def _whole(run: _Run, options: ReadOptions) -> Unscreened:
    """Read and merge the files in `run`, and return their data before any screening.

    If `options` has --time, only the cycle at that time is returned.
    """
    whole, files = _assembled(run)
    if (window := asked_window(whole, options)) is None:
        return _placed(run, whole, options)
    cycle = asked_cycle(whole, window)
    others = whole.rows - len(cycle.rows)
    return _placed(run, _cut(whole, files, cycle, others), options)


def _split(run: _Run, options: ReadOptions, split: str) -> list[Part]:
    """Return one lazily read `Part` for each assimilation cycle in the files of `run`.

    `split` is a cycle length such as "6h", or "time" for a cycle at each distinct time. If
    `options` has --time, only the cycles centred within that interval are kept.
    """
    whole, files = _assembled(run)
    if whole.local_matrices:
        raise InputError("local matrices cannot be split")

    def read(name: Name, cycle: Cycle) -> Unscreened:
        contents = replace(_cut(whole, files, cycle, 0), source=name.text, cycles=Cycles.ONE)
        contents = replace(contents, split_time=name.time)
        own = [file for file, rows in rows_by_file(files, cycle.rows) if len(rows) == file.rows > 0]
        warnings = [
            Notice(Kind.TIMES, f"{each} has no time axis, so every cycle takes the same")
            for each in (*STATES, "T")
            if contents.has(each)
            and not is_timed(whole, each)
            and not any(f.has(each) for f in own)
        ]
        return _placed(run, contents.with_warnings(*warnings), options)

    asked, parts = asked_window(whole, options), []
    for cycle in split_cycles(whole, split):
        if asked is None or asked.holds_centre_of(cycle.window):
            name = run.name.at(cycle.window.label)
            parts.append(Part(name, partial(read, name, cycle), run.inputs))
    if not parts:
        raise InputError("no cycle of --split is centred within --time")
    return parts


def _cut(whole: Contents, files: Sequence[Contents], cycle: Cycle, excluded: int) -> Contents:
    """Return the data of one assimilation `cycle`, cut from each of `files` and then merged.

    `whole` is the merge of the uncut files. Cutting first keeps the files of other cycles from
    affecting this one. `excluded` is how many observations outside the cycle to report as excluded.
    """
    pieces = [take_rows(file, rows) for file, rows in rows_by_file(files, cycle.rows)]
    contents = pieces[0] if len(pieces) == 1 else merge(whole.source, pieces)
    contents = take_step(contents, cycle.window).with_warnings(*cycle.warnings)
    return replace(contents, source=whole.source, cut=Cut(whole, cycle.rows, excluded))


def _placed(run: _Run, contents: Contents, options: ReadOptions) -> Unscreened:
    if run.describe:
        contents = run.describe(contents)
    log, of_rows = FillLog(), contents.late_warnings
    contents = with_transforms(
        with_states(contents, None if options.get("fills") == "none" else log)
    )
    contents = with_units(contents, options, Of.STATE, Of.FORECAST, Of.ANALYSES)
    contents = replace(contents, late_warnings=lambda rows: of_rows(rows) + log.warnings())
    members = {name: each for name, each in contents.ensembles.items() if "_mod" not in name}
    return Unscreened(contents.with_warnings(*check_gaps(members), *idle_units(contents, options)))


def _runs(
    source: Single | Sequence[Single], options: ReadOptions, moments: Moments, stack: ExitStack
) -> list[_Run]:
    if isinstance(source, Mapping):
        container = stack.enter_context(container_of(name_of(source), source))
    elif isinstance(source, str | os.PathLike):
        container = stack.enter_context(open_container(name_of(source)))
        _inputs.get([]).append([name_of(source).file])
    else:
        return [_run_of_several(source, options, moments, stack)]
    configuration = configuration_in(container)
    if configuration is None or configuration.files is None:
        return _runs_in(replace(container, moments=moments), options)
    paths, given = configuration.files(), parse_map(options.get("map", ()))
    for path in paths:
        if not os.path.isfile(path):
            raise InputError(f"there is no file {path}; --config takes only the filter's settings")
        if os.path.samefile(path, container.path):
            raise InputError("it names itself as a file of observations")
    own = {
        name: path for name, path in configuration.maps().items() if name not in rivals_of(given)
    }
    run = _run_of_several(paths, options | {"map": own | given}, moments, stack)
    run = replace(run, name=container.name, inputs=[*run.inputs, paths])
    return [run.under(configuration, container.name)]


def _configuration(name: Name, stack: ExitStack) -> Configuration:
    with about(f"--config {name.text}"):
        if found := configuration_in(stack.enter_context(open_container(name))):
            return found
        raise InputError(
            "this is not EnKF-C's enkf.prm, DART's input.nml, GSI's &nam_enkf or the YAML of "
            "JEDI's ensemble filter"
        )


def _runs_in(container: Container, options: ReadOptions) -> list[_Run]:
    format, mapped = format_of(container, options), parse_map(options.get("map", ()))
    references = {
        name: reference
        for name, value in mapped.items()
        if (reference := reference_in(name, value, container)) is not None
        and not (isinstance(reference, Reference) and format.claims(name, reference, container))
    }
    own = options | {"map": {n: value for n, value in mapped.items() if n not in references}}
    borrowed = {name: borrow(name, each, container.files) for name, each in references.items()}
    borrowed = paired(
        borrowed, within(container.tree.datasets, container.prefix) if container.tree else {}
    )
    return [
        _Run(part.name, partial(_read, format, part, own), [container.files.paths])
        for part in format.split(replace(container, borrowed=borrowed), own)
    ]


def _read(format: Format, container: Container, options: ReadOptions) -> list[Contents]:
    contents, mapped = format.read(container, options), parse_map(options["map"])
    for name in sorted(mapped.keys() - format.maps):
        if not reference_in(name, mapped[name], container):  # or else the format has claimed it
            contents = contents.with_warnings(
                Notice(Kind.OPTION, f"--map {name} has no effect on a {contents.layout} file")
            )
    if not format.takes_borrowed:
        contents = with_borrowed(contents, container.borrowed)
    return [as_declared(with_their_positions(contents, container.borrowed), options)]


def _run_of_several(
    sources: Sequence[Single], options: ReadOptions, moments: Moments, stack: ExitStack
) -> _Run:
    paths = [os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise UsageError("a file is given twice, which would count its observations twice")
    _allow_open_files(len(paths))
    files, inputs, empty = [], list[Collection[str]](), []
    for source in sources:
        with about(name_of(source).text):
            runs = _runs(source, options, moments, stack)
            if any(run.describe for run in runs):
                raise InputError(
                    "a configuration names its own files, so it cannot be merged; --config "
                    "takes only the filter's settings"
                )
            try:
                files += [file for run in runs for file in run.read()]
            except EmptyFile:
                empty.append(name_of(source).text)
                continue
        inputs += [paths for run in runs for paths in run.inputs]
        # A state from other files is needed only once.
        mapped = parse_map(options.get("map", ())).items()
        options = options | {
            "map": {n: v for n, v in mapped if is_of_observations(n) or ":" not in v}
        }
    if not files:
        raise InputError("none of these files has an observation")
    if empty:
        note = f"These files have no observations, and are skipped: {first_few(empty, 4)}."
        files[0] = replace(files[0], notes=[*files[0].notes, note])
    return _Run(name_of(sources), lambda: files, inputs)


def _allow_open_files(count: int) -> None:
    """Raise the limit on open files, which a file for each of a thousand ranks would exceed."""
    if os.name == "posix":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft < (wanted := min(6 * count + 256, hard if hard > 0 else 2**20)):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
