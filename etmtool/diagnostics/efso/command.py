"""`etmtool efso`: which observations helped the forecast, and whose errors are misjudged."""

from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.efso.findings import word
from etmtool.diagnostics.efso.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.errors import InputError, UsageError
from etmtool.report.report import Report
from etmtool.study.analysis_points import At
from etmtool.study.forecast import NORMS, lacking_for_efso
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Options, listed

MOST_PATCHES = 2000


@no_verdict_without_observations
def efso(
    source: Source,
    *,
    norm: str = "weights",
    region: str | Sequence[float] = (),
    advection: float = 0.0,
    worst: int = 20,
    **options: Unpack[Options],
) -> Report:
    """Estimate each observation's impact on the forecast error; a negative impact is beneficial.

    This is the ensemble forecast sensitivity to observations (EFSO) of Kalnay et al. (2012), with
    the moving localization of Ota et al. (2013).

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. For m observations, k members and n forecast
        rows, it needs `Yb` (m, k), `R`, `y` or `d` (m,), the ensemble forecast `Xf` (n, k), and the
        errors `e_new` and `e_old` (n,) of the forecasts from the analysis and from the background.
        `Ya` (m, k) is computed if it is absent. A taper, a `region` or an energy needs the
        forecast's positions (n,): `forecast_lat` and `forecast_lon`, or `forecast_coords`.
    norm
        "weights" weighs the squared errors by the dump's `norm_weight` (n,), or by 1 without it.
        "kinetic", "dry" and "moist" are energies in J/kg. They need `forecast_variable` (n,), with
        u and v in m/s, t in K, ps in Pa and q in kg/kg, and for several levels
        `forecast_layer_mass` (n,). They use `forecast_area` (n,) if it is there.
    region
        The box in which errors count: (south, north, west, east) in degrees, or off the sphere a
        low and a high bound for each axis. A string separates them by commas.
    advection
        A factor from 0 to 10. The taper is centred upstream of each forecast row, by this factor
        times the wind times the lead time. It needs `forecast_u` and `forecast_v` (n,) in m/s, and
        the attribute `lead_time` in seconds.
    worst
        The most observations that the table `detrimental` lists.
    **options
        The shared options of `help(etmtool)`, but for those of modulation. The report's analyses
        are the patches over which `explained_fraction` is taken: at most 2,000, unless `sample`
        gives another number. They do not change the impacts.

    Returns
    -------
    Report
        In the summary, `estimated` is the sum of the impacts, `actual` the change in the error
        that `e_new` and `e_old` show, and `explained_fraction` the share of the error that `Xf`
        spans. The tables `observations` and `types` have `impact`, and `r_sensitivity`, the error's
        derivative by ln R. `detrimental` lists the observations that did most harm. A subset of the
        observations or members gets no impacts.

    Examples
    --------
    A variance of 16 with R = 9 gives the gain 0.64, so an innovation of 25 moves the mean by 16.
    The forecast keeps the analysis, and its error goes from −20 to −4: a change of 4² − 20².

    >>> dump = {"Yb": [[-4, 0, 4]], "R": 9, "d": [25]}
    >>> forecast = {"Xf": [[-2.4, 0, 2.4]], "e_old": [-20], "e_new": [-4]}
    >>> summary = efso(dump | forecast).summary
    >>> round(summary["estimated"], 6), summary["actual"]
    (-384.0, -384.0)
    """
    if norm not in NORMS:
        raise UsageError(f"--norm takes one of {', '.join(NORMS)}")
    if not 0 <= advection <= 10 or worst < 0:
        raise UsageError("--advection takes a factor from 0 to 10, and --worst a count")
    with open_dump(source, options) as opened:
        study = study_of(opened.case(), At.FORECAST, most=MOST_PATCHES, passes=0)
        dump = study.dump
        if lacking := lacking_for_efso(dump):
            raise InputError(
                f"efso needs Xf, e_new, e_old and innovations; the dump lacks {', '.join(lacking)}"
            )
        if dump.repeats_observations:
            raise InputError("efso needs each observation once, and so cannot use local matrices")
        numbers = measure(study, norm=norm, region=listed(region), advection=advection, worst=worst)
        return word(numbers)
