"""`etmtool conditioning`: condition numbers, their causes, and the errors that they lead to."""

from typing import Unpack

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.conditioning.findings import word
from etmtool.diagnostics.conditioning.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Options, check_shift


@no_verdict_without_observations
def conditioning(
    source: Source, *, shift: float | None = None, **options: Unpack[Options]
) -> Report:
    """Compute each analysis' condition numbers, and test whether single precision is safe.

    Each numerical route to the symmetric transform T is run in single and in double precision, on
    the 16 worst analyses and 48 seeded others. The routes are those of the commentary on Farchi and
    Bocquet (2019). G is the k × k precision of the observations in the space of the members.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members.
    shift
        The positive α of the route `shifted`, which decomposes G + αI. The default is tr(G)/k.
    **options
        The shared options of `help(etmtool)`, but for those of modulation.

    Returns
    -------
    Report
        The summary has the medians of `cond_analysis` (of I + G), `cond_transform`, `cond_gram`,
        `cond_obs_space` and `cond_bocquet`. `error_float32` and `error_float64` are the largest
        relative errors of T by the usual route, and `float32_safe` says whether the first is under
        0.001; a `sample` of the analyses is never called safe. The tables are `analyses`, `worst`,
        `causes` (the observations behind the largest eigenvalue), `routes` and `route_errors`.

    Examples
    --------
    A variance of 1 with R = 4 gives I + G the largest eigenvalue 1 + 1/4.

    >>> summary = conditioning({"Yb": [[-1, 0, 1]], "R": 4}).summary
    >>> round(summary["cond_analysis"], 6), summary["float32_safe"]
    (1.25, True)
    """
    check_shift(shift)
    with open_dump(source, options) as opened:
        study = study_of(opened.case())
        return word(measure(study, shift, may_miss_the_worst=study.is_sample))
