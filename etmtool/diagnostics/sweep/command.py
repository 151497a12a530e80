"""`etmtool sweep`: how DFS and the cross-validation score answer to one setting at a time."""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.sweep.common import Trials
from etmtool.diagnostics.sweep.findings import word
from etmtool.diagnostics.sweep.numbers import SWEEPS, measure
from etmtool.dumps.assembly.sources import Source
from etmtool.ensemble.information import NEGLIGIBLE_GAMMA
from etmtool.errors import UsageError
from etmtool.report.report import Report
from etmtool.study.analysis_points import At
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import listed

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
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Repeat the analyses for several values of one setting, and compare the results.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members. The cross-validation score `cv_score` also needs `y` or `d` (m,), and
        uncorrelated errors.
    over
        What to vary: "localization" or "vertical" (the length of the taper `localize` or
        `localize_vertical`, which must be set), "members", "thinning" or "inflation".
    values
        The values to try, as a sequence or a comma-separated string.

        - Lengths are in the taper's unit, or name their own, as in "500km". By default nine run
          from a quarter of the present length to four times it.
        - Ensemble sizes are whole numbers from 2; by default from k/8 to k. For a size above k, the
          degrees of freedom for signal (DFS) are only predicted.
        - Thinning takes the most observations of each type in an analysis; by default 1 to 300.
        - Inflations are factors on the covariance from 0.001 to 1000; by default 1 to 2.
    threshold
        For lengths: a positive number. `suggested_length` is the longest up to which the median
        `gamma_last`, the signal-to-noise ratio of the ensemble's weakest direction, stays under it.
    alphas
        For inflation: the strengths of RTPP and of RTPS to try, from 0 to 1. The default is 0.25,
        0.5, 0.75 and 0.9.
    **options
        The shared options of `help(etmtool)`, with those of modulation. Local analyses are
        centred on the observations by default. Of more than 2,000 a seeded sample is used, unless
        `sample` gives another size.

    Returns
    -------
    Report
        The table `sweep` has a row for each `value`. The summary has the figures of the settings
        as given, and the conclusion.

        - Lengths have the columns `dfs`, `member_score` and `cv_score` (lower scores are better),
          and the summary has `recommended_length` and `change_length`.
        - Members have `dfs` and `dfs_predicted`, and the summary has `still_growing`.
        - Thinning has `obs_kept`, and the share of DFS that is kept as `dfs_kept_dfs`,
          `dfs_kept_random` and, under a taper, `dfs_kept_nearest`.
        - Inflation has `dfs`, `spread_ratio` and `cv_score`, and the summary has `cv_inflation`.
          The table `relaxation` has the `alphas`.

    Examples
    --------
    A variance of 1 with R = 4 gives the DFS ρ / (ρ + 4) under the inflation ρ.

    >>> report = sweep({"Yb": [[-1, 0, 1]], "R": 4}, over="inflation", values=[1, 4])
    >>> report.tables["sweep"]["dfs"].round(6).tolist()
    [0.2, 0.5]
    """
    if over not in SWEEPS:
        raise UsageError(f"--over takes one of {', '.join(SWEEPS)}")
    if not 0 < threshold < float("inf"):
        raise UsageError(f"--threshold takes a positive number, not {threshold:g}")
    trials = Trials(over, listed(values), threshold, listed(alphas), options.get("sample"))
    modulation = take_modulation(options)
    with open_dump(source, options) as opened:
        case = opened.case(modulation=modulation)
        study = study_of(case, At.OBS, most=MOST_POINTS, passes=_PASSES[over])
        return word(measure(study, trials))
