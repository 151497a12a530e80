"""Make a report for each dump and deliver it, going on after a dump that fails."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import etmtool
from etmtool import progress
from etmtool.cli.gates import Gate
from etmtool.cli.next_command import command_for, next_command, typed_command
from etmtool.cli.printing import Printer
from etmtool.cli.process import FAILED, GATE_TRIPPED, WRONG_USAGE, complain, message_of, say
from etmtool.cli.progress_bar import progress_bar
from etmtool.cli.targets import Targets
from etmtool.dumps.assembly.sources import Part, Source, name_of, open_parts
from etmtool.dumps.moments import Moments
from etmtool.dumps.naming import Name
from etmtool.dumps.options import ReadOptions, check_reading
from etmtool.dumps.proposal import Lack, Uninterpreted
from etmtool.dumps.time.cycles import cycle_length
from etmtool.errors import EtmtoolError, InputError, UsageError
from etmtool.output.figures import figure_writer
from etmtool.output.hdf5 import check_storable, write_hdf5
from etmtool.output.page import page_writer
from etmtool.output.tables import named_table
from etmtool.report.report import Report, for_pooling
from etmtool.report.tables import GROUPED_TABLES

Writer = Callable[[Report, BinaryIO], None]
T = TypeVar("T")
_POOLED = Name("pooled", "pooled")
_COMPARED = Name("compare", "compare")
_MOST_ERROR_LINES = 6  # that a summary makes room for
_NOT_HDF5 = (".csv", ".json", ".jsonl", ".txt", ".png", ".svg", ".pdf", ".html")


class Runner:
    """Runs a command on each input file (dump), and prints and saves the resulting reports.

    It takes the command-line options. Those that it does not use itself are kept in `options`, and
    passed to the function that makes each report.
    """

    def __init__(
        self,
        *,
        quiet: bool,
        verbose: bool = False,
        format: str = "table",
        tables: Sequence[str] = (),
        no_header: bool = False,
        fail_if: Sequence[str] = (),
        dumps: Sequence[str] = (),
        merge: bool = False,
        split: str | None = None,
        pool: bool = False,
        output: Path | None = None,
        plot: Path | None = None,
        html: Path | None = None,
        force: bool = False,
        pooled_figure: bool = False,  # true if the pooled figure needs each cycle's plot data
        moments: Moments = Moments.REFUSED,
        **options: Any,
    ) -> None:
        self.options = options
        self.sources: Sequence[Source] = [dumps] if merge and len(dumps) > 1 else dumps
        self.names = [name_of(source) for source in self.sources]
        self.targets = Targets(force=force, is_split=bool(split), quiet=quiet)
        self._dumps = dumps
        self._merge = merge
        self._moments = moments
        self._split = split
        self._pool = pool
        self._quiet = quiet
        self._printer = Printer(format, tables, verbose=verbose, with_header=not no_header)
        self._gates = [Gate.parse(text) for text in fail_if]
        check_reading(options)
        if split:
            cycle_length(split)

        # What a diagnostic is asked to gather beyond its summary.
        self._wanted: dict[str, Any] = {
            "tables": [name for name in tables if not pool or name in GROUPED_TABLES],
            "arrays": bool(output) and not pool,
            "plot": bool(plot or html) and (pooled_figure or not pool),
        }
        self._files: list[tuple[Path, Writer]] = []
        if output:
            self._files.append((output, write_hdf5))
        if plot:
            self._files.append((plot, figure_writer(plot)))
        if html:
            self._files.append((html, page_writer(typed_command())))
        if output and output.suffix.lower() in _NOT_HDF5:
            raise UsageError(f"-o writes HDF5; for {output}, see --format, --plot and --html")
        if output:
            check_storable(options)
        inputs = [Name.given(dump).file for dump in dumps]
        inputs += filter(None, [options.get("scheduler"), options.get("config")])
        if inputs.count("-") > 1:
            raise UsageError("standard input (-) can be given only once")
        self.targets.protect([inputs])

        self._is_run = len(self.names) > 1 or bool(split)  # or a file turns out to hold several
        self._warned: Counter[object] = Counter()
        self._warning_lines = 0  # on the screen since the last report
        self._told: set[str] = set()
        self._statuses: set[int] = set()
        self._failures: dict[str, str] = {}  # the error of each dump that had one
        self._usage_errors: set[str] = set()
        self._output_failure: OSError | None = None

    @property
    def patterns(self) -> list[Path]:
        return [pattern for pattern, _ in self._files]

    def add_file(self, pattern: Path, write: Writer) -> None:
        if self._pool:
            raise UsageError(f"{pattern} is about one dump, so it does not go with --pool")
        self._files.append((pattern, write))

    def use_history(self, path: Path) -> None:
        """Pass a history's file on to each report, or raise now if it cannot serve."""
        from etmtool.history.file import HistoryFile

        self.targets.keep_apart(path)
        HistoryFile(path)
        self.options["history"] = str(path)

    def reading(self, name: Name) -> ReadOptions:
        """Return the options that say how to read the dump of this name."""
        reading: Any = {k: v for k, v in self.options.items() if k in ReadOptions.__optional_keys__}
        if reading.get("exclude_obs"):
            reading["exclude_obs"] = name.fill_in(reading["exclude_obs"])
            self.targets.protect([[reading["exclude_obs"]]])
        return reading

    def analyse(self, make: Callable[..., Report], *, gathers: bool = True) -> int:
        """Call `make` for a report on each dump, print and save it, and return the exit status.

        With --pool, the reports are combined and only the combined one is put out. `gathers` is
        False if `make` does not take the options that ask for tables, arrays and a figure.
        """
        wanted = self._wanted if gathers else {}
        reports: list[Report] = []

        def put_out(part: Part) -> None:
            self.deliver(self._report_on(part, make, wanted), part.name)

        def keep(part: Part) -> None:
            report = self._report_on(part, make, wanted)
            self._warn_once(report)
            reports.append(for_pooling(report))

        if not self._pool:
            self.for_each_dump(put_out, self.patterns)
            return self.finish()
        self.targets.check(self.patterns, [_POOLED])
        self.for_each_dump(keep)
        if repeats := self._warned.total() - len(self._warned):
            message = f"{repeats:,} more like those above, in other cycles"
            self._warning_lines += say("warning", message)
        if reports:
            with self._going_on(""):
                self.deliver(etmtool.pool(reports), _POOLED)
        return self.finish()

    def analyse_as_run(
        self,
        measure: Callable[..., T],
        word: Callable[[T], Report],
        join: Callable[[Sequence[T], dict[str, str]], Report],
    ) -> int:
        """Put out one report on the dumps as successive cycles of a filter; return the exit status.

        `measure` gives the numbers of each dump. It gets the previous ones as `after`, and in
        `is_for_pool` whether this is a run. `word` reports on a lone cycle. `join` reports on a
        run, and gets the error of each dump that failed.
        """
        started = time.monotonic()  # while nothing is printed, many short cycles are one long wait
        cycles: list[T] = []
        names: list[Name] = []

        def keep(part: Part) -> None:
            after = cycles[-1] if cycles else None
            extra = {
                "after": after,
                "is_for_pool": self._is_run,
                "plot": self._wanted["plot"] and not after,
            }
            cycles.append(self._report_on(part, measure, extra, since=started))
            names.append(part.name)

        self.targets.check(self.patterns, [_POOLED] if self._is_run else self.names)
        self.for_each_dump(keep)
        errors = sum(len(name + error) // 60 + 1 for name, error in self._failures.items())
        self._warning_lines += min(errors, _MOST_ERROR_LINES)
        with self._going_on(""):
            if cycles and (self._is_run or self._failures):
                self.deliver(join(cycles, dict(self._failures)), _POOLED)
            elif cycles:
                self.deliver(word(cycles[0]), names[0])
        return self.finish()

    def compare(self) -> int:
        """Put out one report on the two dumps as control and trial; return the exit status."""
        from etmtool.diagnostics.compare.change import Outcome
        from etmtool.diagnostics.compare.command import compare_experiments
        from etmtool.diagnostics.compare.experiment import Experiment, sources_of

        for gate in self._gates:
            if mistake := gate.impossible_word({"verdict": tuple(Outcome)}):
                raise UsageError(mistake)
        options: Any = self.options
        sides = []
        for pattern in self._dumps:
            sources: list[Any] = sources_of(pattern)
            self.targets.protect([[name_of(source).file for source in sources]])
            if self._merge and len(sources) > 1:
                sources = [sources]
            sides.append(Experiment(pattern, sources, options, self._split))
        self.targets.check(self.patterns, [_COMPARED])
        with self._going_on(""):
            with progress_bar(quiet=self._quiet), progress.telling(self._tell_once):
                report = compare_experiments(*sides)
            self.targets.protect(files for side in sides for files in side.inputs)
            self.deliver(report, _COMPARED)
        return self.finish()

    def for_each_dump(self, work: Callable[[Part], None], patterns: Sequence[Path] = ()) -> None:
        """Do `work` on each dump, or with --split on each cycle, and go on after any that fails.

        `patterns` name the files that it writes for each, which are checked before the work.
        """
        if not self._split:  # or else the names are known only once a file is open
            self.targets.check(patterns, self.names)
        if patterns and self.targets.force and len(self.sources) > 1:
            self._protect_every_input()
        for name, source in zip(self.names, self.sources, strict=True):
            with (
                self._going_on(name.text),
                open_parts(source, self.reading(name), self._split, self._moments) as parts,
            ):
                self.targets.protect(parts[0].inputs)  # the parts of a source share them
                self.targets.check(patterns, [part.name for part in parts])
                self._is_run |= len(parts) > 1
                for part in parts:
                    with self._going_on(part.name.text):
                        work(part)

    def _report_on(
        self,
        part: Part,
        make: Callable[..., T],
        extra: dict[str, Any],
        since: float | None = None,
    ) -> T:
        with progress_bar(quiet=self._quiet, since=since), progress.telling(self._tell_once):
            return make(part, **self.options | self.reading(part.name) | extra)

    def _protect_every_input(self) -> None:
        """List the files that any dump draws on, so that no earlier dump's output replaces one."""
        for name, source in zip(self.names, self.sources, strict=True):
            # A dump that fails is reported in its turn.
            with (
                suppress(Exception),
                open_parts(source, self.reading(name), moments=self._moments) as parts,
            ):
                self.targets.protect(parts[0].inputs)

    def deliver(self, report: Report, name: Name) -> None:
        """Save and print a report, and test --fail-if. Saving is first, in case the pipe closes."""
        for table in () if report.failure else self._printer.tables:
            named_table(report, table)
        for gate in self._gates:
            report.warn(*gate.warnings_for(report))
        if report.checks:
            commands = [
                command_for(check.step, report, self._dumps, name) for check in report.checks
            ]
            report.tables["checks"]["command"][:] = commands
        for pattern, write in self._files:
            with self.targets.writing(pattern, name) as file:
                write(report, file)
        self._warn(report)
        lines_used, self._warning_lines = self._warning_lines, 0
        try:
            if not report.failure or set(self._printer.tables) <= report.tables.keys():
                self._printer.add(report, next_command(report, self._dumps, name), lines_used)
        except OSError as error:
            self._output_failure = error
            raise
        if report.failure:
            raise EtmtoolError(report.failure)
        for reason in filter(None, [gate.tripped_by(report) for gate in self._gates]):
            say("gate", reason, report.source)
            self._statuses.add(GATE_TRIPPED)

    def finish(self) -> int:
        """End the output, and return the exit status, in which an error outranks --fail-if."""
        self._printer.close()
        return next((s for s in (WRONG_USAGE, FAILED, GATE_TRIPPED) if s in self._statuses), 0)

    @contextmanager
    def _going_on(self, source: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if error is self._output_failure:  # the next dump would fare no better
                raise
            error = self._with_whole_command(error, source)
            self._failures[source] = message_of(error)
            if isinstance(error, UsageError):
                if str(error) in self._usage_errors:
                    return
                self._usage_errors.add(str(error))
            self._statuses.add(complain(error, source))

    def _with_whole_command(self, error: Exception, source: str) -> Exception:
        """If the error proposes --map options, return it with the whole command in their place."""
        if not isinstance(error, Uninterpreted) or not error.proposal.pairs:
            return error
        if error.lack is Lack.OBSERVATIONS:  # the command needs another file
            return error
        is_alone = len(self.sources) == len(self._dumps)
        command = typed_command([source] if is_alone else (), error.proposal.pairs)
        return InputError(f"{error.reason}; try: {command}")

    def _tell_once(self, notice: str) -> None:
        if not self._quiet and notice not in self._told:
            self._told.add(notice)
            self._warning_lines += say("note", notice)

    def _warn_once(self, report: Report) -> None:
        """Print each kind of warning only once, since the cycles of a run repeat them."""
        for warning in report.notices:
            kind = warning.identity, "" if self._split else report.source
            self._warned[kind] += 1
            if self._warned[kind] == 1:
                self._warning_lines += say("warning", warning, report.source)

    def _warn(self, report: Report) -> None:
        # On a terminal, the summary below names the only dump.
        is_named = self._printer.prints_summaries and sys.stderr.isatty() and len(self.names) == 1
        source = None if is_named and report.source == self.names[0].text else report.source
        if report.command == "compare":  # whose warnings name their side
            source = None
        for warning in report.warnings:
            if not (self._printer.prints_summaries and warning in report.restated):
                self._warning_lines += say("warning", warning, source)
