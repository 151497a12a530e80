"""`etmtool innovations`: do the spread and R fit what was observed?"""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.innovations.findings import word
from etmtool.diagnostics.innovations.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.dumps.moments import Moments
from etmtool.report.report import Report
from etmtool.study.case import with_inflation_field
from etmtool.study.groups import GROUPINGS, asked_groupings
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump


def innovations(
    source: Source, *, by: str | Sequence[str] = (), **options: Unpack[ModulatedOptions]
) -> Report:
    """Compare the innovations of each type with what the ensemble's spread and R predict.

    The keys that end in `_desroziers` follow Desroziers et al. (2005). They take the analysis mean
    from the dump's `Ya`, or else compute it under the filter's settings.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k), `R`, and `y` or `d` (m,),
        for m observations and k members. `Ya` (m, k) is optional. DART's mean and spread will do in
        place of the members.
    by
        One or more of "type", "level", "latitude" and "time", by which to split each type. Levels
        need `obs_pressure` or `obs_height`, latitudes `obs_lat` and `obs_lon`, and times
        `obs_time`, all (m,).
    **options
        The shared options of `help(etmtool)`, with those of modulation. Modulated members make
        the analysis, and the spread is still that of `Yb`.

    Returns
    -------
    Report
        The summary describes `fit_type`, the type that fits worst. `fit` says whether spread and R
        are "good", "too small", "too large" or "unclear". `consistency_weighted` is the size of the
        innovations over the predicted one, and should be 1. `inflation_weighted` and
        `r_factor_desroziers` are the factors on the covariance, or on R, that would fit these
        innovations. Inflation compounds over cycles, so the first is no setting: `pool` gives a
        run's `inflation_step`. The tables are `types`, `rank_histogram` and `members`, and on
        request `levels`, `latitudes`, `times` and `observations`.

    Examples
    --------
    A variance of 16 with R = 9 predicts innovations of √(16 + 9) = 5.

    >>> summary = innovations({"Yb": [[-4, 0, 4]], "R": 9, "d": [10]}).summary
    >>> round(summary["consistency_weighted"], 6)
    2.0
    """
    return report_on(source, by=by, may_be_pooled=True, **options)


def report_on(
    source: Source,
    *,
    by: str | Sequence[str],
    may_be_pooled: bool,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Return `innovations`. Unless it `may_be_pooled`, what only a run needs is not computed."""
    asked = asked_groupings(by, options.get("tables", ()), *GROUPINGS)
    modulation = take_modulation(options)
    moments = Moments.REFUSED if modulation else Moments.PREFERRED
    with open_dump(source, options, moments) as opened:
        case = opened.case(holds_ensemble=False, modulation=modulation)
        return word(measure(with_inflation_field(case), asked, leaves_trace=may_be_pooled))
