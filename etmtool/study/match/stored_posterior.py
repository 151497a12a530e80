"""What the filter's Ya says at each observation."""

from enum import StrEnum, auto

import numpy as np

from etmtool.arrays import Floats, spans
from etmtool.dumps.datasets.ensembles import Ensemble, row_means
from etmtool.dumps.dump import Dump
from etmtool.ensemble.estimates import posterior_dfs
from etmtool.ensemble.variants import VARIANTS
from etmtool.study.at_observations import AtObs
from etmtool.study.scaling import in_range
from etmtool.study.study import Study


class Origin(StrEnum):
    """Whether an analysis quantity was read from the filter's output, or computed by etmtool."""

    STORED = auto()
    COMPUTED = auto()


def stored_dfs(dump: Dump, posterior: Ensemble) -> Floats:
    """Return each observation's DFS as the stored Ya implies it; NaN where Ya is missing."""
    found = np.empty(dump.used)
    for rows in spans(*posterior.shape) if dump.correlation is None else [slice(None)]:
        scaled = in_range(posterior[rows] / dump.error_std[rows, None], "the spread of Ya")
        found[rows] = posterior_dfs(scaled, dump.correlation)
    return found


def can_predict_dfs(study: Study) -> bool:
    """False for modulated members, or a random rotation that shifts the mean or precedes RTPP."""
    variant = VARIANTS[study.scheme.variant]
    is_unknown = variant.is_rotated and (study.scheme.relaxation.has_rtpp or not variant.keeps_mean)
    return study.filter.has_transform and not is_unknown


def predicted_dfs(study: Study, dfs_self: Floats) -> Floats | None:
    """Predict each observation's DFS as it would be estimated from the filter's analysis spread.

    For a diagonal R that is the analysis variance, after any relaxation, over the error variance.
    `dfs_self` is the diagonal of HK, which it equals for a plain square-root filter. Return None
    unless `can_predict_dfs`.
    """
    dump, scheme, variant = study.dump, study.scheme, VARIANTS[study.scheme.variant]
    if not can_predict_dfs(study):
        return None
    # A square root leaves each observation the variance dfs_self, if its analysis uses it.
    is_kalman = variant.is_root and variant.keeps_mean
    is_kalman = is_kalman and study.filter.is_spectrum_own and not study.problem.thinning
    localization = study.problem.localization
    is_kalman = is_kalman and not (localization.selects or localization.has_tabulated_arcs)
    is_diagonal = dump.correlation is None
    if is_kalman and not scheme.relaxation.is_active and (is_diagonal or study.is_global):
        return dfs_self
    if is_kalman and is_diagonal and not (scheme.rtpp or scheme.relaxation.varies):
        places, rho = study.problem.observations.places, np.array(scheme.inflation)
        rho = rho if places is None or places.inflation is None else places.inflation
        before = np.sqrt(rho) * dump.background.spreads() / dump.error_std
        return dfs_self * scheme.relaxation.factor(np.sqrt(dfs_self.clip(0)), before, rho) ** 2
    if is_diagonal:
        return study.filter.at_observations(AtObs.VARIANCE)["variance"]
    rows = study.filter.at_observations(AtObs.POSTERIOR)["posterior"]
    return posterior_dfs(rows * np.sqrt(dump.members - 1), dump.correlation)


def stored_increment(dump: Dump, posterior: Ensemble) -> Floats | None:
    """Return the stored analysis mean less the background mean at each observation, over its error.

    `posterior` is the analysis ensemble at the observations. Return None if the dump lacks either
    mean, or the innovations.
    """
    if posterior.is_centred or dump.innovations is None:
        return None
    name = next((name for name in ("y", "yb_mean") if dump.has(name)), None)
    # Read before the means are made: reading holds two vectors, and would set the peak of memory.
    stated = dump.values(name) if name else None
    increment = _means(posterior)
    assert increment is not None
    if stated is not None:
        increment -= stated
        increment += dump.innovations if name == "y" else 0
    elif (background := _means(dump.background)) is not None:
        increment -= background
    else:
        return None
    increment /= dump.error_std
    return in_range(increment, "the mean of Ya")


def _means(ensemble: Ensemble) -> Floats | None:
    """Return the mean of each row, or None for an ensemble that was stored as perturbations."""
    if ensemble.is_centred:
        return None
    means = np.empty(ensemble.shape[0])
    for rows in spans(*ensemble.shape):
        means[rows] = row_means(ensemble.values(rows))
    return means
