"""Each observation's impact on the forecast, and the forecast's sensitivity to its error."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Rows, spans
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, cancellation_warnings, study_account
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.cycles import Grouped
from etmtool.diagnostics.efso.explained import explained_fraction
from etmtool.diagnostics.efso.overlaps import overlaps
from etmtool.dumps.datasets.fields import Labels, natural
from etmtool.dumps.dump import Dump
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.sensitivity import error_change, impacts, r_sensitivities
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.engine import Result
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Columns, Summary, Table
from etmtool.study.at_observations import AtObs
from etmtool.study.forecast import Forecast, lead_time, read_forecast
from etmtool.study.match.stored_posterior import Origin, stored_increment
from etmtool.study.options import Outputs
from etmtool.study.scaling import ScaledRows
from etmtool.study.study import Study

_AGREES_FROM = 0.8  # the estimate over the actual change
_AGREES_UP_TO = 1.25
_SPANNED_FROM = 0.8  # of the forecast error
_OF_PATCHES = ("n_rows", "explained_fraction")
_TOTALS = ("estimated", "actual", "estimated_over_actual", "n_beneficial", "share_beneficial")
_OF_TYPES = ("n_obs", "impact", "impact_mean", "share_beneficial", "r_sensitivity", "advice")


class Trust(Enum):
    """How far one cycle's impacts can be believed."""

    OTHER_FILTER = auto()  # the settings do not reproduce the analysis
    WRONG_SIGN = auto()
    WRONG_SIZE = auto()
    TOTAL_ONLY = auto()  # it agrees, but the ensemble does not span the error
    FULL = auto()


@bundle
class EfsoNumbers:
    """The impacts of one cycle, or with `cycles` of a run."""

    account: Account
    analyses: Analyses  # `explained_fraction` in each patch, and the figures of each observation
    columns: Mapping[str, Columns]  # by table
    totals: Summary = field(default_factory=dict)  # empty if the impacts are withheld
    n_harmful: int = 0
    n_idle: int = 0  # observations whose impact is 0
    types: Grouped | None = None
    detrimental: Table = field(default_factory=dict)
    explained_by: Mapping[str, Table] = field(default_factory=dict)  # "variables" and "levels"
    cycles: Table = field(default_factory=dict)  # the totals of each
    by_lead_time: Sequence[Summary] = ()  # their means and standard errors

    @property
    def is_error_spanned(self) -> bool:
        return float(self.analyses.summary["explained_fraction"]) >= _SPANNED_FROM

    @property
    def trust(self) -> Trust:
        ratio = float(self.totals["estimated_over_actual"])
        if self.account.match and self.account.match.grade is Grade.NO:
            return Trust.OTHER_FILTER
        if not ratio > 0:
            return Trust.WRONG_SIGN
        if not _AGREES_FROM <= ratio <= _AGREES_UP_TO:
            return Trust.WRONG_SIZE
        return Trust.FULL if self.is_error_spanned else Trust.TOTAL_ONLY

    def without_long_tables(self) -> "EfsoNumbers":
        return replace(self, analyses=self.analyses.without_long_tables())


def measure(
    study: Study, *, norm: str, region: Sequence[str], advection: float, worst: int
) -> EfsoNumbers:
    """Estimate the impacts of the study's observations, and list the `worst` of them."""
    dump = study.dump
    settings: dict[str, Any] = {"norm": norm, "region": ",".join(region) or None}
    settings |= {"advection": advection, "lead_time": lead_time(dump)}
    if dump.is_subset or dump.used == 0:
        return _withheld(study, settings)
    forecast = read_forecast(dump, norm, region, need_positions=study.scheme.localize is not None)
    figures, origins, warnings = _by_observation(study, forecast, advection)
    metrics, explained_by = explained_fraction(study, forecast)
    rounding = cancellation_warnings(study, "the impacts, relatively,")
    warnings = [*forecast.warnings, *warnings, *rounding]
    analyses = analyses_of(study, Result(metrics))
    if Outputs.by(study.options).observations:
        analyses = analyses.with_observations(study, figures)
    impact, by_r = figures["impact"], figures["r_sensitivity"]
    return EfsoNumbers(
        account=study_account(study, Result(metrics), warnings, **settings, **origins),
        analyses=analyses,
        columns=_columns(study),
        totals=_totals(impact, by_r, error_change(forecast.e_new, forecast.e_old, forecast.norm)),
        n_harmful=int(np.count_nonzero(impact > 0)),
        n_idle=int(np.count_nonzero(impact == 0)),
        types=_by_type(dump.types, impact, by_r),
        detrimental=_detrimental(dump, impact, worst),
        explained_by=explained_by,
    )


def _withheld(study: Study, settings: Mapping[str, Any]) -> EfsoNumbers:
    account = study_account(study, Result(), **settings)
    if study.dump.used:
        text = "the impacts are withheld: Xf, e_new and Ya come from the analysis of everything"
        account = account.warned(Notice(Kind.LEFT_OUT, text))
    return EfsoNumbers(account, analyses_of(study, Result()), _columns(study))


def _columns(study: Study) -> dict[str, Columns]:
    """Return the columns that are left out where the impacts are withheld."""
    columns = {
        "summary": Columns((*_OF_PATCHES, *_TOTALS, "r_sensitivity")),
        "analyses": Columns(_OF_PATCHES),
        "types": Columns(("type", *_OF_TYPES)),
        "detrimental": Columns(("index", "type", *study.dump.positions.columns(), "impact")),
    }
    if "observations" in Outputs.by(study.options).tables:
        columns["observations"] = Columns(("impact", "r_sensitivity"))
    return columns


def _helps(impact: Floats) -> Floats:
    return np.where(np.isnan(impact), np.nan, impact < 0)


def _totals(impact: Floats, by_r: Floats, actual: float) -> Summary:
    helps, estimated = _helps(impact), float(np.nansum(impact))
    return {
        "estimated": estimated,
        "actual": actual,
        "estimated_over_actual": estimated / (actual or np.nan),
        "n_beneficial": int(np.nansum(helps)),
        "share_beneficial": float(np.nansum(helps) / (np.isfinite(helps).sum() or np.nan)),
        "r_sensitivity": float(np.nansum(by_r)),
    }


def _by_type(types: Labels, impact: Floats, by_r: Floats) -> Grouped:
    sensitivity = types.sums(by_r)
    advice = np.array(["raise", "keep", "lower"], dtype=object)
    table = {
        "type": np.array(types.names, dtype=object),
        "n_obs": types.counts(),
        "impact": types.sums(impact),
        "impact_mean": types.means(impact),
        "share_beneficial": types.means(_helps(impact)),
        "r_sensitivity": sensitivity,
        "advice": advice[np.sign(sensitivity).astype(int) + 1],
    }
    return Grouped(table, {name: natural(name) for name in types.names})


def _detrimental(dump: Dump, impact: Floats, most: int) -> Table:
    harmful = np.argsort(-impact, kind="stable")[:most]
    harmful = harmful[impact[harmful] > 0]
    return {
        "index": dump.file_index[harmful],
        "type": dump.types.texts()[harmful],
        **dump.positions.take(harmful).columns(),
        "impact": impact[harmful],
    }


def _by_observation(
    study: Study, forecast: Forecast, advection: float
) -> tuple[Table, dict[str, str], list[Notice]]:
    """Return `impact` and `r_sensitivity`, with the origins and warnings of `_posterior`."""
    dump, innovations = study.dump, study.problem.observations.innovations
    posterior, increments, origins, warnings = _posterior(study)
    overlap, windless = overlaps(study, forecast, posterior, advection)
    if windless:
        text = f"{windless:,} forecast row(s) have no wind and are not moved"
        warnings.append(Notice(Kind.MISSING_VALUES, text, "wind"))
    overlap /= np.sqrt(dump.members - 1)
    overlap[np.isnan(increments)] = np.nan
    figures = {
        "impact": impacts(overlap[:, 0], innovations, dump.correlation),
        "r_sensitivity": r_sensitivities(overlap[:, 1], innovations - increments, dump.correlation),
    }
    return figures, origins, warnings


def _posterior(study: Study) -> tuple[Rows, Floats, dict[str, str], list[Notice]]:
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
    if variant.is_rotated and (scheme.relaxation.has_rtpp or stored is None):
        text = "the impacts are wrong after an unknown rotation, with RTPP or without Ya"
        warnings.append(Notice(Kind.NOT_MODELLED, text))
    if stored is None:
        text = f"the dump has no Ya, so it is computed with the {scheme.variant} transform"
        warnings.append(Notice(Kind.APPROXIMATION, text))
        return computed["gain"], increments, origins, warnings
    for rows in spans(*stored.shape):
        increments[rows][np.isnan(stored.values(rows)).any(axis=1)] = np.nan
    if lost := int(np.isnan(increments).sum()):
        text = f"Ya is missing at {lost:,} observation(s), which get no impact"
        warnings.append(Notice(Kind.MISSING_VALUES, text, "impacts without Ya"))
    if not uses_stored:
        return computed["gain"], increments, origins, warnings
    unit = dump.error_std if is_gain else dump.error_std * computed["factor"] ** 2
    rows_of_gain = ScaledRows([stored], unit, (dump.members - 1) ** -0.5, missing_as_zero=True)
    return rows_of_gain, increments, origins, warnings
