"""`etmtool dfs`: how much the ensemble can learn from the observations."""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.common.account import no_verdict_without_observations
from etmtool.diagnostics.dfs.findings import word
from etmtool.diagnostics.dfs.numbers import compute
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.centres import At
from etmtool.study.groups import asked_groupings
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import Aim, open_study
from etmtool.study.options import Wanted
from etmtool.study.study import Study


@no_verdict_without_observations
def dfs(
    source: Source,
    *,
    by: str | Sequence[str] = (),
    rank: bool = False,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """The degrees of freedom for signal of each analysis, and of each observation and type.

    Away from the observations the latter cost far more, and are computed only if `by` or `tables`
    asks for them.
    """
    aim = Aim(At.OBS, modulation=take_modulation(options))
    groupings = asked_groupings(by, options.get("tables", ()), "type", "level", "latitude")
    with open_study(source, options, aim) as study:
        return dfs_of(study, groupings, rank=rank)


def dfs_of(study: Study, groupings: Sequence[str] = (), *, rank: bool = False) -> Report:
    wanted = Wanted.by(study.options)
    by_obs = bool(groupings) or "observations" in wanted.tables or wanted.plot
    numbers = compute(study, wanted, by_obs=by_obs, rank=rank or "ranking" in wanted.tables)
    return word(study, numbers, wanted, groupings)
