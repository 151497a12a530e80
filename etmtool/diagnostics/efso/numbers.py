"""Each observation's impact on the forecast, and the forecast's sensitivity to its error."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats, Rows, spans
from etmtool.diagnostics.efso.explained import explained_fraction
from etmtool.diagnostics.efso.overlaps import overlaps
from etmtool.ensemble.sensitivity import error_change, impacts, r_sensitivities
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.engine import Result
from etmtool.report.report import Table
from etmtool.study.at_observations import AtObs
from etmtool.study.forecast import Forecast
from etmtool.study.match.stored_posterior import Origin, stored_increment
from etmtool.study.scaling import ScaledRows
from etmtool.study.study import Study


@dataclass(frozen=True)
class EfsoNumbers:
    figures: dict[str, Floats]  # `impact` and `r_sensitivity` of each observation
    actual: float
    patches: Result  # `explained_fraction` in each patch
    explained_by: dict[str, Table]
    origins: dict[str, str]  # whether the posterior and its mean are stored or computed
    warnings: tuple[str, ...]  # about what the dump lacks


def compute(study: Study, forecast: Forecast, advection: float) -> EfsoNumbers:
    dump, innovations = study.dump, study.problem.observations.innovations
    posterior, increments, origins, warnings = _posterior(study)
    overlap, windless = overlaps(study, forecast, posterior, advection)
    if windless:
        warnings.append(f"{windless:,} forecast row(s) have no wind and are not moved")
    overlap /= np.sqrt(dump.members - 1)
    overlap[np.isnan(increments)] = np.nan
    figures = {
        "impact": impacts(overlap[:, 0], innovations, dump.correlation),
        "r_sensitivity": r_sensitivities(overlap[:, 1], innovations - increments, dump.correlation),
    }
    metrics, tables = explained_fraction(study, forecast)
    actual = error_change(forecast.e_new, forecast.e_old, forecast.norm)
    return EfsoNumbers(
        figures, actual, Result(metrics), tables, origins, (*forecast.warnings, *warnings)
    )


def _posterior(study: Study) -> tuple[Rows, Floats, dict[str, str], list[str]]:
    """Return the analysis perturbations and mean increments at the observations, for EFSO.

    They stand for Yᵃ/(σ√(k − 1)) and (ȳᵃ − ȳᵇ)/σ, with observation errors σ and k members. Also
    return whether each was stored or computed, and warnings.
    """
    dump, stored = study.dump, study.dump.posterior
    letkf = study.filter.as_letkf()  # which has a local gain
    scheme = letkf.case.scheme
    variant, warnings = VARIANTS[scheme.variant], []
    increments = None if stored is None else stored_increment(dump, stored)
    # YᵃX_fᵀ is the gain's covariance only if nothing came after a square root.
    is_gain = variant.is_root and not scheme.relaxation.is_active
    uses_stored = stored is not None and (is_gain or variant.is_rotated)
    origins = {
        "posterior": (Origin.STORED if uses_stored else Origin.COMPUTED).value,
        "analysis_mean": (Origin.COMPUTED if increments is None else Origin.STORED).value,
    }
    wanted = AtObs.INCREMENT if increments is None else AtObs.NOTHING
    wanted |= AtObs.NOTHING if stored is not None and is_gain else AtObs.GAIN
    computed = letkf.at_observations(wanted) if wanted else {}
    increments = computed["increment"] if increments is None else increments
    if variant.is_rotated and (scheme.rtpp or stored is None):
        warnings.append("the impacts are wrong after an unknown rotation, with RTPP or without Ya")
    if stored is None:
        warnings.append(
            f"the dump has no Ya, so it is computed with the {scheme.variant} transform"
        )
        return computed["gain"], increments, origins, warnings
    for rows in spans(*stored.shape):
        increments[rows][np.isnan(stored.values(rows)).any(axis=1)] = np.nan
    if lost := int(np.isnan(increments).sum()):
        warnings.append(f"Ya is missing at {lost:,} observation(s), which get no impact")
    if not uses_stored:
        return computed["gain"], increments, origins, warnings
    unit = dump.error_std if is_gain else dump.error_std * computed["factor"] ** 2
    rows_of_gain = ScaledRows([stored], unit, (dump.members - 1) ** -0.5, missing_as_zero=True)
    return rows_of_gain, increments, origins, warnings
