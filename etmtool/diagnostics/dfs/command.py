"""`etmtool dfs`: how much the ensemble can learn from the observations."""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.dfs.by_group import DFS_GROUPINGS
from etmtool.diagnostics.dfs.findings import word
from etmtool.diagnostics.dfs.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.analysis_points import At
from etmtool.study.groups import asked_groupings
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump, study_of


@no_verdict_without_observations
def dfs(
    source: Source,
    *,
    by: str | Sequence[str] = (),
    rank: bool = False,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Compute the degrees of freedom for signal (DFS) of each analysis, observation and type.

    DFS is the trace of HK. Hotta and Ota (2020) discuss how the ensemble's size bounds it. The
    estimate `dfs_self` follows Liu et al. (2009), and `dfs_residual` Lupu et al. (2011).

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members. `y` or `d` (m,) adds `dfs_residual`, and `Ya` (m, k) adds `dfs_stored`.
    by
        One or more of "type", "level" and "latitude", by which to sum the observations' DFS.
    rank
        Whether to order the observations by the DFS that each adds to those before it, within the
        analysis at each of the `points`, or else within the global analysis.
    **options
        The shared options of `help(etmtool)`, with those of modulation. Local analyses are centred
        on the observations by default. Centred elsewhere, they give the figures of observations and
        types, which then cost far more, only if `by` or `tables` asks for them.

    Returns
    -------
    Report
        The summary has the medians of `dfs`, its bounds `dfs_lower` and `dfs_upper`,
        `dfs_unlimited` (what an unlimited ensemble would draw) and `members_needed` (for 90% of
        that). `dfs_total` is the sum over the observations. The tables are `analyses`, `types` and
        `observations`, and on request `levels`, `latitudes`, `ranking` and `shares`.

    Examples
    --------
    A variance of 1 with R = 4 gives 1 / (1 + 4).

    >>> round(dfs({"Yb": [[-1, 0, 1]], "R": 4}).summary["dfs"], 6)
    0.2
    """
    modulation = take_modulation(options)
    groupings = asked_groupings(by, options.get("tables", ()), *DFS_GROUPINGS)
    with open_dump(source, options) as opened:
        study = study_of(opened.case(modulation=modulation), At.OBS)
        return word(measure(study, groupings, rank=rank))
