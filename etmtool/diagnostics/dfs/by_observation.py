"""The estimates of DFS for each observation, and their totals."""

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, cancellation_warnings
from etmtool.dumps.dump import Dump
from etmtool.ensemble.estimates import ceiling_per_obs, residual_dfs
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Scalar
from etmtool.study.match.stored_posterior import Origin, predicted_dfs, stored_dfs, stored_increment
from etmtool.study.study import Study


@bundle
class Estimates:
    figures: dict[str, Floats]  # a value for each observation
    ceiling: float  # the ceiling on dfs_per_obs
    residual_stderr: float | None  # known only for a global analysis
    lost_from_ya: int
    analysis_mean: Origin


def estimate(study: Study, figures: dict[str, Array], stderr: float | None) -> Estimates:
    """Add to `figures` DFS estimates from the stored Ya and from the analysis residuals.

    `figures` maps names to arrays over the observations, and is returned within the result.
    `stderr` is the standard error of the residual estimate, or None if it is unknown.
    """
    dump, origin, lost = study.dump, Origin.COMPUTED, 0
    weight_sums = figures.pop("weight_sum", np.array([dump.used], float))
    increments, predicted = figures.pop("increment", None), figures.pop("variance", None)
    posterior, of_residuals = dump.posterior if "dfs_self" in figures else None, {}
    if posterior is not None and (stored := stored_increment(dump, posterior)) is not None:
        increments, origin = stored, Origin.STORED
    if increments is not None:  # first, since its temporaries set the peak of memory
        assert dump.innovations is not None
        of_residuals["dfs_residual"], of_residuals["dfs_residual_desroziers"] = residual_dfs(
            increments,
            dump.innovations,
            dump.error_std,
            dump.correlation,
            dump.types.codes,
            dump.types.means,
        )
    if posterior is not None:
        values = stored_dfs(dump, posterior)
        if (lost := int(np.isnan(values).sum())) < dump.used:
            figures["dfs_stored"] = values
            if predicted is None:
                predicted = predicted_dfs(study, figures["dfs_self"])
            if predicted is not None:
                figures["dfs_stored_predicted"] = predicted + 0 * values if lost else predicted
    figures |= of_residuals
    ceiling = ceiling_per_obs(study.filter.directions, weight_sums)
    return Estimates(figures, ceiling, stderr, lost, origin)


def totals_of(dump: Dump, estimates: Estimates) -> dict[str, Scalar]:
    """Return the sum of each estimate over the observations, and the figures that go with them."""
    figures, totals = estimates.figures, dict[str, Scalar]()
    sums = {key: float(dump.types.sums(values).sum()) for key, values in figures.items()}
    if "dfs_self" in sums:
        total = sums.pop("dfs_self")
        totals |= {"dfs_total": total, "dfs_per_obs": total / (dump.used or np.nan)}
    totals |= sums
    if "dfs_residual" in figures and estimates.residual_stderr is not None:
        totals["dfs_residual_stderr"] = estimates.residual_stderr
    if dump.used and "dfs_self" in figures:
        totals["dfs_per_obs_ceiling"] = estimates.ceiling
    return totals


def with_estimates(account: Account, study: Study, estimates: Estimates) -> Account:
    """Add to the account where the estimates' analysis mean is from, and any warnings on them."""
    dump, figures = study.dump, estimates.figures
    if "dfs_self" not in figures:
        return account
    if lost := estimates.lost_from_ya:
        text = f"Ya is missing at {lost:,} observation(s), which the figures from it leave out"
        account = account.warned(Notice(Kind.MISSING_VALUES, text, "Ya"))
    if "dfs_stored" not in figures and dump.is_subset and dump.has("Ya"):
        text = "dfs_stored is withheld: the dump's Ya does not fit a subset"
        account = account.warned(Notice(Kind.LEFT_OUT, text))
    if "dfs_residual" in figures:
        account = account.warned(*cancellation_warnings(study, "dfs_residual"))
        account = account.with_settings(analysis_mean=estimates.analysis_mean.value)
    return account
