"""`etmtool.checkup`."""

from typing import Unpack, cast

from etmtool.diagnostics.checkup.examination import Examination, examine
from etmtool.diagnostics.checkup.findings import word
from etmtool.dumps.assembly.sources import Source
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
    if after and not isinstance(after.numbers, Examination):
        raise UsageError("after takes the checkup of an earlier cycle")
    given = cast(Options, options) | {"_takes_moments": True}
    with open_dump(source, given) as opened:
        return word(examine(opened, given, after.numbers.found if after else None))
