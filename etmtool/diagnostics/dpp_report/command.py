"""`etmtool dpp-report`: how nearly diagonal the symmetric transform is, and where it is least."""

from typing import Unpack

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.dpp_report.findings import word, word_stored
from etmtool.diagnostics.dpp_report.numbers import measure
from etmtool.diagnostics.dpp_report.stored import measure_stored
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Options


@no_verdict_without_observations
def dpp_report(source: Source, **options: Unpack[Options]) -> Report:
    """Measure how nearly diagonal each analysis' symmetric transform T is, and its condition.

    This is the diagonally predominant property (DPP) of Duc, Saito and Hotta (2020). With
    `taper_on="increments"`, all figures of T are measured on the serial filter's own T.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members. A stored `T`, (k, k) or (analyses, k, k), is measured too. A file of EnKF-C's
        transforms alone gives the figures that need no observations.
    **options
        The shared options of `help(etmtool)`, but for those of modulation.

    Returns
    -------
    Report
        The summary has the medians of `dpp_ratio` (the mean of T's diagonal over the root mean
        square of its other entries), `lambda_mean` (T's mean eigenvalue) and `distance_identity`
        (the Frobenius norm of T − I). `verdict` is "predominant" from a ratio of 10, "weak" from
        √10, and else "broken". `filter_dpp_ratio` and `filter_distance_identity` are of the
        filter's own T, or NaN if that is unknown. The tables are `analyses` and, for local ones,
        `weakest`. A global analysis or `points` also give the array `symmetric/T` (analyses, k, k),
        or `serial/T`.

    Examples
    --------
    A variance of 16 with R = 9 gives T the eigenvalues 1, 1 and 1/√(1 + 16/9) = 0.6.

    >>> summary = dpp_report({"Yb": [[-4, 0, 4]], "R": 9}).summary
    >>> round(summary["distance_identity"], 6), summary["verdict"]
    (0.4, 'weak')
    """
    with open_dump(source, options) as opened:
        case = opened.case()
        if case.dump.file.has_only_transforms:
            return word_stored(measure_stored(case.dump))
        return word(measure(study_of(case)))
