"""`etmtool sweep`: how DFS and the cross-validation score answer to one setting at a time."""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.common.account import no_verdict_without_observations
from etmtool.diagnostics.sweep import over_inflation, over_localization, over_members, over_thinning
from etmtool.diagnostics.sweep.common import Trials
from etmtool.dumps.assembly.sources import Source
from etmtool.ensemble.information import NEGLIGIBLE_GAMMA
from etmtool.errors import UsageError
from etmtool.report.report import Report
from etmtool.study.centres import At
from etmtool.study.opening import Aim, open_study
from etmtool.study.options import Options, Wanted, listed
from etmtool.study.study import Study

SWEEPS = {
    "localization": over_localization,
    "vertical": over_localization,
    "members": over_members,
    "thinning": over_thinning,
    "inflation": over_inflation,
}
MOST_POINTS = 2000
# Thinning by DFS has no compiled path.
_PASSES = {"localization": 10, "vertical": 10, "members": 10, "inflation": 5, "thinning": 0}


@no_verdict_without_observations
def sweep(
    source: Source,
    *,
    over: str,
    values: str | Sequence[float | str] = (),
    threshold: float = NEGLIGIBLE_GAMMA,
    alphas: str | Sequence[float] = (),
    **options: Unpack[Options],
) -> Report:
    """A row of the table `sweep` for each value of one setting.

    `over` is localization, vertical (the two tapers' lengths), members, thinning or inflation.
    Of more than 2,000 analyses a seeded sample is used, unless `sample` gives another size.
    """
    if over not in SWEEPS:
        raise UsageError(f"--over takes one of {', '.join(SWEEPS)}")
    if not 0 < threshold < float("inf"):
        raise UsageError(f"--threshold takes a positive number, not {threshold:g}")
    trials = Trials(over, listed(values), threshold, listed(alphas), options.get("sample"))
    with open_study(source, options, Aim(At.OBS, MOST_POINTS, _PASSES[over])) as study:
        return sweep_of(study, trials)


def sweep_of(study: Study, trials: Trials) -> Report:
    report: Report = SWEEPS[trials.over].sweep(study, trials, Wanted.by(study.options))
    report.settings["over"] = trials.over
    return report
