"""Keep a region, a variable or a layer that the filter treats otherwise from dragging the fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from etmtool.arrays import seeded_sample
from etmtool.diagnostics.audit.fitting import Fitter
from etmtool.diagnostics.audit.holding import BUDGET, Outcome, fit_unstated
from etmtool.diagnostics.audit.search import descend, refine
from etmtool.diagnostics.audit.simplest import simplest
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.replica import Replica

_FAR_FROM = 20  # a row beyond this multiple of the typical misfit is an outlier
_MOST_VARIABLES = 4  # at most so many are fitted one by one
_MOST_ROUNDS = 3
_SHARES = (0.5, 0.25, 0.15, 0.15)  # of the rows, to which one fit after another is made
_FEWEST_ROWS, _MOST_ROWS = 8, 24
_GAIN = 0.5  # a fit without the worse rows must get under this share of the typical misfit


def typical_misfit(found: Comparison) -> float:
    """Return the 40th percentile of the misfits between model and filter over sampled analyses.

    Unlike the median, it stays small even if half of the analyses fit badly.
    """
    return float(np.quantile(found.row_misfits, 0.4))


def without_outliers(replica: Replica, scheme: Scheme) -> Replica:
    """Drop from the comparison the sampled analyses that `scheme` fits far worse than the rest."""
    found = replica.compare(scheme)
    return replica.only(np.flatnonzero(found.row_misfits <= _FAR_FROM * typical_misfit(found)))


def fitted_robustly(outcome: Outcome, given: Scheme, fittable: set[str]) -> Outcome:
    """Refit to the half of the sampled analyses that fits best, while that clearly helps."""
    replica, free = outcome.fitter.replica, outcome.fitter.free
    types = replica.evidence.types

    def typical(scheme: Scheme) -> float:
        return typical_misfit(replica.compare(scheme))

    # A fit to two variables that disagree lies between them, and sets neither apart.
    codes = range(min(len(types.names), _MOST_VARIABLES) if len(types.names) > 1 else 0)
    variables = [replica.only(np.flatnonzero(types.codes == code)) for code in codes]
    alone = [Fitter(each, free, BUDGET / 16).fit(outcome.best.scheme).scheme for each in variables]
    start = min([outcome.best.scheme, *alone], key=typical)
    for _ in range(_MOST_ROUNDS):
        misfits = replica.compare(start).row_misfits
        half = replica.only(np.flatnonzero(misfits <= np.median(misfits)))
        found = fit_unstated(half, given, fittable, partial(refine, start), BUDGET / 8)
        if typical(found.best.scheme) >= _GAIN * typical(outcome.best.scheme):
            break
        outcome, start = replace(found, fits=outcome.fits + found.fits), found.best.scheme
        if found.best.is_exact:
            break
    return outcome


def fitted_to_exact_rows(outcome: Outcome, whole: Replica, given: Scheme) -> Outcome:
    """Refit to ever fewer of the rows that fit best; return `outcome` unless they become exact."""
    scheme, free = outcome.best.scheme, outcome.fitter.free
    if outcome.best.is_exact:
        return outcome
    cost = np.inf
    for share in _SHARES:
        misfits = whole.compare(scheme).row_misfits
        rows = np.flatnonzero(misfits <= np.quantile(misfits, share))
        if len(rows) < _FEWEST_ROWS:
            break
        fitter = Fitter(
            whole.only(rows[seeded_sample(len(rows), _MOST_ROWS, 0)]), free, BUDGET / 32
        )
        fit = fitter.fit(scheme)
        if fit.cost < _GAIN * min(cost, outcome.best.cost):
            fit = descend(fitter, fit)
        if fit.is_exact:
            return Outcome(fitter, simplest(fitter, fit, given), [*outcome.fits, fit])
        scheme, cost = fit.scheme, fit.cost
    return outcome
