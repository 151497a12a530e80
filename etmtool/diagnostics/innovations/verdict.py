"""The verdict `fit` in the summary and in words, and the advice that follows from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from etmtool.arrays import Floats
from etmtool.ensemble.consistency import MISFITS, Fit
from etmtool.ensemble.innovations import chance_of
from etmtool.notices import Kind, Notice
from etmtool.report.report import Report, Table
from etmtool.report.wording import counted_noun, number, percent, with_error

_FITS_WITHIN = 1.1  # a factor, either way
_BY_CHANCE_FROM = 0.01
_ENOUGH_FOR_ESTIMATES = 200
_OUTLIERS_FROM, _FEWEST_OUTLIERS = 0.05, 5  # as a share of a type, and as a count
BIASED_FROM = 0.25  # the bias' share of the mean square of the innovations
_OF_FIT_TYPE = (
    *("consistency_weighted", "consistency_weighted_stderr"),
    *("inflation_weighted", "r_factor_desroziers"),
)
VERDICT_KEYS = (
    *("worst_type", "consistency", "inflation_implied", "consistency_min", "consistency_max"),
    *("fit", "fit_type", *_OF_FIT_TYPE, "n_silent"),
    *("consistency_weighted_min", "consistency_weighted_max"),
)


def judge(report: Report) -> None:
    """Add the verdict `fit` and its findings to the report, from the report's table `types`."""
    types = report.tables["types"]
    if np.isnan(types["consistency"]).all():
        lack = "innovations" if report.summary["n_obs"] else "usable observation"
        report.findings.append(f"The dump has no {lack}, so spread and R cannot be judged.")
        return
    _add_unweighted(report, types)
    ratios, is_misfit = types["consistency_weighted"], np.isin(types["fit"], MISFITS)
    worst = np.lexsort((_distances(ratios), is_misfit))[-1]
    row = {key: cells[worst] for key, cells in types.items()}
    report.summary |= {"fit": row["fit"] or np.nan, "fit_type": row["type"]}
    report.summary |= {key: float(row[key]) for key in _OF_FIT_TYPE}
    report.summary["n_silent"] = int(row["n_silent"])
    report.summary["consistency_weighted_min"] = float(np.fmin.reduce(ratios))
    report.summary["consistency_weighted_max"] = float(np.fmax.reduce(ratios))
    report.findings += _findings(types, row)
    report.warn(*_on_outliers(types))


def _distances(ratios: Floats) -> Floats:
    """Return the absolute logarithm of each ratio of actual to predicted innovation size.

    A ratio of NaN gives −1, so that it never ranks as the worst.
    """
    return np.nan_to_num(np.abs(np.log(np.maximum(ratios, 1e-300))), nan=-1)


def _add_unweighted(report: Report, types: Table) -> None:
    """Add to the summary the worst observation type by `consistency`, and that column's range.

    `consistency`, in the table `types`, is actual over predicted innovation size, with no weighting
    by the observation errors. The report's findings do not use these entries.
    """
    ratios = types["consistency"]
    distances = _distances(ratios)
    is_off = distances > np.log(_FITS_WITHIN)
    is_sure = is_off & (chance_of(ratios, types["n_obs"]) < _BY_CHANCE_FROM)
    worst = np.lexsort((distances, is_sure))[-1]
    report.summary |= {"worst_type": types["type"][worst], "consistency": float(ratios[worst])}
    report.summary["inflation_implied"] = float(types["inflation_implied"][worst])
    report.summary["consistency_min"] = float(np.nanmin(ratios))
    report.summary["consistency_max"] = float(np.nanmax(ratios))


def _findings(types: Table, row: Mapping[str, Any]) -> list[str]:
    if not row["fit"]:
        return ["No observation has a spread or an innovation, so there is nothing to judge."]
    ratio = with_error(row["consistency_weighted"], row["consistency_weighted_stderr"])
    is_only = np.count_nonzero(types["fit"]) == 1
    whose = "the" if is_only else "its"
    size = f"{whose} innovations are {ratio} times what they predict"
    named = "" if is_only else f" for {row['type']}"
    if row["fit"] in MISFITS:
        finding = f"Spread and R are {row['fit']}{named}: {size}."
        others = [n for n in types["type"][np.isin(types["fit"], MISFITS)] if n != row["type"]]
        if others:
            more = others[0] if len(others) == 1 else f"{len(others)} more types"
            finding += f" Nor do they fit {more}."
        return [finding, *_remedies(row)]
    if row["fit"] == Fit.GOOD:
        furthest = ": " if is_only else f" every type. The furthest off is {row['type']}: "
        return [f"Spread and R fit{furthest}{size}."]
    furthest = ":" if is_only else f". The furthest off is {row['type']}:"
    return [
        f"No misfit of spread and R shows{furthest} {size}, which may be chance with "
        f"{counted_noun(row['n_obs'], 'observation')}. To know more, --pool several cycles."
    ]


def _remedies(row: Mapping[str, Any]) -> list[str]:
    remedies, inflation, r_factor = [], row["inflation_weighted"], row["r_factor_desroziers"]
    if row["bias_share"] > BIASED_FROM:
        remedies.append("Mend its bias first, as that distorts what follows.")
    if inflation > 0:
        remedies.append(f"If R is right, the covariance needs a factor of {number(inflation)}.")
    elif row["fit"] == Fit.TOO_LARGE:
        remedies.append("The R in use is too large: it alone exceeds the innovations.")
    if r_factor > 0 and row["n_oma"] >= min(row["n_obs"] / 2, _ENOUGH_FOR_ESTIMATES):
        remedies.append(f"Desroziers' method puts the factor on R at {number(r_factor)}.")
    return [" ".join(remedies)] if remedies else []


def _on_outliers(types: Table) -> list[str]:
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
