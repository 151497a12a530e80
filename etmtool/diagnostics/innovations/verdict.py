"""The verdict `fit` on the type that fits worst."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.consistency import MISFITS, SpreadFit
from etmtool.ensemble.innovations import chance_of
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Scalar, Table
from etmtool.report.wording import number, percent

_FITS_WITHIN = 1.1  # a factor, either way
_BY_CHANCE_FROM = 0.01
_OUTLIERS_FROM, _FEWEST_OUTLIERS = 0.05, 5  # as a share of a type, and as a count
_BIASED_FROM = 0.25  # the bias' share of the mean square of the innovations
VERDICT_KEYS = (
    *("worst_type", "consistency", "inflation_implied", "consistency_min", "consistency_max"),
    *("fit", "fit_type", "consistency_weighted", "consistency_weighted_stderr"),
    *("inflation_weighted", "r_factor_desroziers", "n_silent"),
    *("consistency_weighted_min", "consistency_weighted_max"),
)


@dataclass(frozen=True)
class TypeFit:
    """How well spread and R predict the innovations of one type."""

    name: str
    fit: SpreadFit | None  # None if no observation has a spread or an innovation
    consistency: float  # the innovations' size over the predicted one
    stderr: float
    bias_share: float  # of the innovations' mean square
    inflation: float  # the factor on the covariance that would fit
    r_factor: float  # Desroziers' factor on R
    n_obs: int
    n_oma: int
    n_silent: int

    @property
    def is_misfit(self) -> bool:
        return self.fit in MISFITS

    @property
    def is_biased(self) -> bool:
        return self.bias_share > _BIASED_FROM

    @property
    def is_r_too_large(self) -> bool:
        """True if R alone, with no spread at all, predicts larger innovations beyond chance."""
        from scipy.special import chdtr

        if self.fit is not SpreadFit.TOO_LARGE:
            return False
        count, squared = self.n_obs - self.n_silent, self.consistency**2
        if not np.isfinite(self.inflation):  # there is no spread
            return True
        if self.inflation > 0:
            return False
        # As D = c²(m + t) = m + wt, for the consistency c and the inflation w.
        trace = count * (1 - squared) / (squared - self.inflation)
        return bool(chdtr(count, squared * (count + trace)) < _BY_CHANCE_FROM)


def type_fits(types: Table) -> list[TypeFit]:
    """Return the verdict on each row of the table `types`, or none if there are no innovations."""
    if np.isnan(types["consistency"]).all():
        return []
    return [
        TypeFit(
            name=name,
            fit=SpreadFit(types["fit"][row]) if types["fit"][row] else None,
            consistency=float(types["consistency_weighted"][row]),
            stderr=float(types["consistency_weighted_stderr"][row]),
            bias_share=float(types["bias_share"][row]),
            inflation=float(types["inflation_weighted"][row]),
            r_factor=float(types["r_factor_desroziers"][row]),
            n_obs=int(types["n_obs"][row]),
            n_oma=int(types["n_oma"][row]),
            n_silent=int(types["n_silent"][row]),
        )
        for row, name in enumerate(types["type"])
    ]


def worst_of(fits: Sequence[TypeFit]) -> TypeFit:
    """Return the type that is furthest off among the misfits, or among all if there is none."""
    distances = _distances(np.array([each.consistency for each in fits]))
    return fits[np.lexsort((distances, np.array([each.is_misfit for each in fits])))[-1]]


def verdict_figures(types: Table, worst: TypeFit) -> dict[str, Scalar]:
    """Return the `VERDICT_KEYS` of the summary."""
    ratios = types["consistency_weighted"]
    return _unweighted(types) | {
        "fit": worst.fit.value if worst.fit else np.nan,
        "fit_type": worst.name,
        "consistency_weighted": worst.consistency,
        "consistency_weighted_stderr": worst.stderr,
        "inflation_weighted": worst.inflation,
        "r_factor_desroziers": worst.r_factor,
        "n_silent": worst.n_silent,
        "consistency_weighted_min": float(np.fmin.reduce(ratios)),
        "consistency_weighted_max": float(np.fmax.reduce(ratios)),
    }


def _distances(ratios: Floats) -> Floats:
    """Return the absolute logarithm of each ratio of actual to predicted innovation size.

    A ratio of NaN gives −1, so that it never ranks as the worst.
    """
    return np.nan_to_num(np.abs(np.log(np.maximum(ratios, 1e-300))), nan=-1)


def _unweighted(types: Table) -> dict[str, Scalar]:
    """Return the worst observation type by `consistency`, and that column's range.

    `consistency`, in the table `types`, is actual over predicted innovation size, with no weighting
    by the observation errors. No verdict rests on it.
    """
    ratios = types["consistency"]
    distances = _distances(ratios)
    is_off = distances > np.log(_FITS_WITHIN)
    is_sure = is_off & (chance_of(ratios, types["n_obs"]) < _BY_CHANCE_FROM)
    worst = np.lexsort((distances, is_sure))[-1]
    return {
        "worst_type": types["type"][worst],
        "consistency": float(ratios[worst]),
        "inflation_implied": float(types["inflation_implied"][worst]),
        "consistency_min": float(np.nanmin(ratios)),
        "consistency_max": float(np.nanmax(ratios)),
    }


def outlier_warnings(types: Table) -> list[Notice]:
    """Return warnings on up to two observation types of which the filter rejected many outliers.

    Rejection hides a misfit: among the observations that pass the filter's outlier test, the ratio
    of actual to predicted innovation size stays near √3, however large it is among all.
    """
    if "n_outliers" not in types:
        return []
    shares = types["n_outliers"] / np.maximum(types["n_outliers"] + types["n_obs"], 1)
    are_many = (shares > _OUTLIERS_FROM) & (types["n_outliers"] >= _FEWEST_OUTLIERS)
    many = [i for i in np.argsort(-shares) if are_many[i]]
    return [
        Notice(
            Kind.OUTLIERS,
            f"{percent(shares[i])} of {types['type'][i]} failed the filter's outlier test, which "
            "hides a misfit; with them its innovations are "
            f"{number(types['consistency_with_outliers'][i])} times what spread and R predict",
            str(types["type"][i]),
        )
        for i in many[:2]
    ]
