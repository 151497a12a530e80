"""Whether spread and R explain the innovations d = y − ȳᵇ and the residuals a = y − ȳᵃ.

The estimates that use a follow Desroziers et al. (2005). docs/theory.md defines every figure.
"""

import numpy as np

from etmtool.arrays import Floats, Ints, Mask

# What is summed over a group of observations. The second line needs the analysis. The last two
# lines are in units of each row's own error, and leave out the rows that `is_silent` marks.
MOMENTS = (
    *("n_obs", "variance", "error", "d", "dd"),
    *("n_oma", "a", "aa", "ad", "increment_d"),
    *("n_heard", "variance_over_r", "d_over_std", "dd_over_r"),
    *("n_oma_heard", "ad_over_r"),
)


def is_silent(variances: Floats, d: Floats) -> Mask:
    """Mark the observations with no spread and no innovation `d`, such as an always dry gauge."""
    return (variances == 0) & (d == 0)


def moments(variances: Floats, errors: Floats, d: Floats, a: Floats) -> list[Floats]:
    """Return each observation's terms of the sums behind the innovation and Desroziers statistics.

    The arguments are the background variance, the error variance, O − B and O − A. The terms come
    in the order of `MOMENTS`, and a missing O − A adds nothing to those that need it.
    """
    is_known, is_heard = ~np.isnan(a), ~is_silent(variances, d)
    paired, a = np.where(is_known, d, 0), np.where(is_known, a, 0)
    after = [is_known * 1.0, a, a * a, a * paired, (paired - a) * paired]
    weighted = [is_heard * 1.0, variances / errors, d / np.sqrt(errors), d * d / errors]
    weighted += [(is_heard & is_known) * 1.0, a * paired / errors]
    return [np.ones(len(d)), variances, errors, d, d * d, *after, *weighted]


def weighted_statistics(sums: Floats) -> dict[str, Floats]:
    """Return each group's innovation statistics, with every observation scaled by its own error.

    `sums` has a row for each group, holding the totals of what `moments` returns.
    """
    count, trace, d, dd, count_after, ad = sums[:, MOMENTS.index("n_heard") :].T
    return {
        "n_silent": np.rint(sums[:, 0] - count).astype(int),
        "consistency_weighted": np.sqrt(dd / _positive(count + trace)),
        "inflation_weighted": (dd - count) / _positive(trace),
        "r_factor_desroziers": ad / _positive(count_after),
        "bias_share": d**2 / _positive(count * dd),
    }


def _positive(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, np.nan)


def innovation_statistics(sums: Floats) -> dict[str, Floats]:
    """Return each group's O − B, O − A, spread and Desroziers statistics; NaN where undefined.

    `sums` has a row for each group, holding the totals of what `moments` returns.
    """
    count, count_after = _positive(sums[:, 0]), _positive(sums[:, 5])
    variance, error, d, dd = sums[:, 1:5].T / count
    a, aa, ad, increment_d = sums[:, 6:10].T / count_after
    return {
        "omb_mean": d,
        "omb_rms": np.sqrt(dd),
        "oma_mean": a,
        "oma_rms": np.sqrt(aa),
        "prior_spread": np.sqrt(variance),
        "obs_error": np.sqrt(error),
        "total_spread": np.sqrt(variance + error),
        "consistency": np.sqrt(dd / (variance + error)),
        "obs_error_desroziers": np.sqrt(np.where(ad >= 0, ad, np.nan)),
        "spread_desroziers": np.sqrt(np.where(increment_d >= 0, increment_d, np.nan)),
        "inflation_implied": (dd - error) / _positive(variance),
    } | weighted_statistics(sums)


def ranks(perturbations: Floats, error_std: Floats, d: Floats, rng: np.random.Generator) -> Ints:
    """Return each observation's rank among the members, for a rank histogram.

    This counts the members below it, once each has noise of size `error_std` added. `perturbations`
    (observations, members) are about the mean, and `d` is the innovation.
    """
    noise = rng.standard_normal(perturbations.shape, np.float32)
    return np.count_nonzero(noise < (d[:, None] - perturbations) / error_std[:, None], axis=1)


def chance_of(consistency: Floats, counts: Floats) -> Floats:
    """Return the two-sided chi-square p-value of each ratio of actual to expected innovation size.

    `consistency` holds the ratios, each from `counts` innovations. The null hypothesis is that
    these are independent, with the variance that the spread and R predict.
    """
    from scipy.special import chdtr

    below = chdtr(counts, counts * consistency**2)
    return 2 * np.minimum(below, 1 - below)
