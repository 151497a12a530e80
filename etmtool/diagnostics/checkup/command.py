"""`etmtool.checkup`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack, cast

from etmtool.diagnostics.checkup.examination import examine
from etmtool.diagnostics.checkup.findings import word
from etmtool.diagnostics.checkup.numbers import CheckupNumbers, Entry, judge
from etmtool.diagnostics.checkup.pooling import pool
from etmtool.diagnostics.checkup.recording import enter, record_of
from etmtool.diagnostics.checkup.settings import find_settings, modulation_of, recall_settings
from etmtool.dumps.assembly.sources import Source
from etmtool.dumps.moments import Moments
from etmtool.errors import EtmtoolError, UsageError
from etmtool.history.file import HistoryFile
from etmtool.history.record import Record
from etmtool.report.report import Report
from etmtool.study.opening import open_dump
from etmtool.study.options import Options, SampledOptions, check_keywords


def checkup(
    source: Source,
    *,
    after: Report | None = None,
    history: str | os.PathLike[str] | None = None,
    modulated: bool | None = None,
    **options: Unpack[SampledOptions],
) -> Report:
    """Find the filter's settings if possible, and judge the input, the filter and its tuning.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it.
    after
        The checkup of the cycle before. The settings that it found are tried on this cycle, in
        the place of another audit. `pool` joins such reports into one for the run.
    history
        A file of the earlier cycles, which is created if absent. This cycle is judged against what
        is usual among them, and is then added. Their settings are tried, and not those of `after`.
    modulated
        Whether the gain comes from the dump's `Yb_mod`; by default it does if there is one. Such a
        filter has no T, so the checks of size, transform and precision are skipped.
    **options
        The shared options of `help(etmtool)`, but for `at`, `grid`, `levels` and `points`. The
        analyses are centred on the observations, or on a `sample` of them (2,000 by default).

    Returns
    -------
    Report
        Its table `checks` has a status and a finding for each of seven questions. The summary has
        the main figures, and in `attention` the number of checks that need it. With `history`,
        the table `changes` lists what is not as usual, and each change is one of the `faults`.

    Examples
    --------
    >>> checks = checkup({"Yb": [[-1, 0, 1]], "R": 4}).tables["checks"]
    >>> checks["check"][-1], checks["status"][-1]
    ('precision', 'ok')
    """
    check_keywords(options, SampledOptions)
    if after and not isinstance(after.numbers, CheckupNumbers):
        raise UsageError("after takes the checkup of an earlier cycle")
    earlier = after.numbers if after else None
    report = word(measure(source, after=earlier, history=history, modulated=modulated, **options))
    if report.failure:
        raise EtmtoolError(report.failure)
    return report


def measure(
    source: Source,
    *,
    after: CheckupNumbers | None = None,
    is_for_pool: bool | None = None,
    history: str | os.PathLike[str] | None = None,
    modulated: bool | None = None,
    **options: Unpack[SampledOptions],
) -> CheckupNumbers:
    """Return `checkup` without its words, which the cycles of a run do not need.

    `is_for_pool` says whether the cycle will be pooled or reported alone; None allows for both.
    """
    stored = None if history is None else HistoryFile(history)
    moments = Moments.REFUSED if modulated else Moments.PREFERRED
    with open_dump(source, cast(Options, options), moments) as opened:
        modulation = modulation_of(opened, modulated)
        if stored is None:
            search = find_settings(opened, modulation, after.examined.search if after else None)
        else:
            search = recall_settings(opened, modulation, stored)
        numbers = judge(examine(opened, modulation, search, is_for_pool=is_for_pool))
    if stored is not None:
        numbers = numbers.with_entry(_store(record_of(numbers), stored))
    return numbers if options.get("plot") else numbers.without_long_tables()


def _store(record: Record, history: HistoryFile) -> Entry:
    """Judge a cycle and add it to the file. The verdict stands even if that cannot be written."""
    entry = enter(record, history)
    try:
        history.save()
    except EtmtoolError as error:
        entry = replace(entry, failure=str(error))
    return replace(entry, path=os.path.abspath(history.path), warnings=tuple(history.warnings))


def checkup_of_run(cycles: Sequence[CheckupNumbers], unread: Mapping[str, str]) -> Report:
    """Join the cycles of a run. `unread` has the error of each one that could not be read."""
    return word(pool([cycle.without_long_tables() for cycle in cycles], unread))
