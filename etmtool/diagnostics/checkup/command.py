"""`etmtool.checkup`."""

from collections.abc import Mapping, Sequence
from typing import Unpack, cast

from etmtool.diagnostics.checkup.examination import examine
from etmtool.diagnostics.checkup.findings import word
from etmtool.diagnostics.checkup.numbers import CheckupNumbers, judge
from etmtool.diagnostics.checkup.pooling import pool
from etmtool.dumps.assembly.sources import Source
from etmtool.dumps.moments import Moments
from etmtool.errors import UsageError
from etmtool.report.report import Report
from etmtool.study.opening import open_dump
from etmtool.study.options import Options, SampledOptions, check_keywords


def checkup(
    source: Source, *, after: Report | None = None, **options: Unpack[SampledOptions]
) -> Report:
    """Find the filter's settings if possible, and judge the input, the filter and its tuning.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it.
    after
        The checkup of the cycle before. The settings that it found are tried on this cycle, in
        the place of another audit. `pool` joins such reports into one for the run.
    **options
        The shared options of `help(etmtool)`, but for `at`, `grid`, `levels` and `points`. The
        analyses are centred on the observations, or on a `sample` of them (2,000 by default).

    Returns
    -------
    Report
        Its table `checks` has a status and a finding for each of seven questions. The summary has
        the main figures, and in `attention` the number of checks that need it.

    Examples
    --------
    >>> checks = checkup({"Yb": [[-1, 0, 1]], "R": 4}).tables["checks"]
    >>> checks["check"][-1], checks["status"][-1]
    ('precision', 'ok')
    """
    check_keywords(options, SampledOptions)
    if after and not isinstance(after.numbers, CheckupNumbers):
        raise UsageError("after takes the checkup of an earlier cycle")
    with open_dump(source, cast(Options, options), Moments.PREFERRED) as opened:
        numbers = judge(examine(opened, after.numbers.examined.search if after else None))
    return word(numbers if options.get("plot") else numbers.without_long_tables())


def checkup_of_run(reports: Sequence[Report], unread: Mapping[str, str] | None = None) -> Report:
    """Join the checkups of a run. `unread` has the error of each cycle that could not be read."""
    return word(pool([report.numbers for report in reports], unread))
