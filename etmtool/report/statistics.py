"""From a value for each analysis to the few numbers of a summary."""

from collections.abc import Callable, Collection, Mapping
from math import isinf

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.report.tables import Scalar, Summary, Table

_QUANTILES = {"min": 0.0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1.0}
_THREADS_FROM_VALUES = 1_000_000
_BATCHES = 4
STATISTICS = ("min", "p05", "median", "mean", "p95", "max")
# Undefined where the ensemble is full, and then larger than any value that is defined.
OPEN_ENDED = ("dfs_unlimited", "dfs_shortfall", "members_needed")


def counted(n_obs: Array) -> Mask:
    """Return a mask of the analyses to include in statistics, from each one's observation count.

    These are the analyses that have observations, or all of them if none has.
    """
    return n_obs > 0 if n_obs.any() else np.ones(len(n_obs), bool)


def ascending(values: Floats) -> Ints:
    """Return the indices that sort `values`, taking those that differ only by round-off as tied.

    Ties keep their original order.
    """
    fraction, exponent = np.frexp(values)
    return np.argsort(np.ldexp(fraction.round(9), exponent), kind="stable")


def sampled_total(values: Floats, population: int) -> tuple[float, float]:
    """Estimate the sum over `population` items from a random sample of their `values`.

    Return the estimate and its standard error.
    """
    variance = values.var(ddof=1) if len(values) > 1 else np.nan
    stderr = population * np.sqrt(variance * (1 / len(values) - 1 / population))
    return float(population * values.mean()), float(stderr)


def mean_over_blocks(sums: Floats, counts: Array) -> tuple[Floats, Floats]:
    """Return the means of n quantities and their standard errors, from sums over blocks of data.

    `sums` is (blocks, n), and `counts` gives the number of values in each block. Only the blocks
    are taken to be independent, and not the values within one.

    >>> [x.tolist() for x in mean_over_blocks(np.array([[2.0], [6.0]]), np.array([2, 2]))]
    [[2.0], [1.0]]
    """
    total, blocks = counts.sum(), len(counts)
    means = sums.sum(axis=0) / total
    scatter = ((sums - counts[:, None] * means) ** 2).sum(axis=0)
    return means, np.sqrt(scatter * (blocks / (blocks - 1) if blocks > 1 else np.nan)) / total


def batches_of(cycles: int) -> list[Ints]:
    """Return the indices of four runs of consecutive cycles, or no run under eight cycles.

    Successive cycles are alike, so the scatter of such runs shows an error that theirs hides.
    """
    return np.array_split(np.arange(cycles), _BATCHES) if cycles >= 2 * _BATCHES else []


def stderr_over_cycles(values: Floats) -> float:
    """Return the standard error of the mean of `values`, which are of cycles in order of time.

    It is the larger of that from the cycles' scatter and that from the scatter of their batches.

    >>> stderr_over_cycles(np.array([1.0, 3.0])), stderr_over_cycles(np.repeat([0.0, 0, 0, 4], 9))
    (1.0, 1.0)
    """
    batch_means = np.array([values[batch].mean() for batch in batches_of(len(values))])
    samples = [sample for sample in (values, batch_means) if len(sample) > 1]
    return float(max((each.std(ddof=1) / np.sqrt(len(each)) for each in samples), default=np.nan))


def jackknife(sums: Floats, statistic: Callable[[Floats], Floats]) -> float:
    """Return the standard error of a `statistic` of the totals of `sums`; NaN under two rows.

    Each row is of an independent part. `statistic` gives a value for each row of totals.
    """
    if len(sums) < 2:
        return np.nan
    return float(np.sqrt(len(sums) - 1) * statistic(sums.sum(axis=0) - sums).std())


def distribution(values: Array) -> dict[str, float]:
    """Return the mean and quantiles of `values` by name, ignoring NaN.

    Unlike NumPy's quantiles, these allow infinities.

    >>> spread = distribution(np.array([1, 3, np.inf, np.nan]))
    >>> spread["p05"], spread["median"], spread["p95"]
    (1.2, 3.0, inf)
    """
    ordered = _ordered(values)
    if len(ordered) == 0:
        return dict.fromkeys(STATISTICS, np.nan)
    found = {name: _quantile(ordered, share) for name, share in _QUANTILES.items()}
    found["mean"] = float(ordered.sum()) / len(ordered)
    return {name: found[name] for name in STATISTICS}


def open_ended_distribution(values: Array) -> dict[str, float]:
    """Return the mean and quantiles of `values` by name, where NaN means "too large to measure".

    NaN is sorted above every number, and a statistic that depends on one is NaN.

    >>> spread = open_ended_distribution(np.array([1, 3, np.nan]))
    >>> spread["median"], spread["p95"]
    (3.0, nan)
    """
    found = distribution(np.where(np.isnan(values), np.inf, values))
    return {name: value if value < np.inf else np.nan for name, value in found.items()}


def median(values: Array) -> float:
    ordered = _ordered(values)
    return _quantile(ordered, 0.5) if len(ordered) else np.nan


def _ordered(values: Array) -> Floats:
    """Return the values that are not NaN, ascending."""
    ordered = values.astype(float)
    ordered.sort()
    return ordered[: ordered.searchsorted(np.nan)]


def _quantile(ordered: Floats, share: float) -> float:
    place, between = divmod(share * (len(ordered) - 1), 1)
    low = float(ordered[int(place)])
    if between == 0 or isinf(low):
        return low
    return low + between * (float(ordered[int(place) + 1]) - low)


def summarize(
    metrics: Mapping[str, Array], cores: int = 1
) -> tuple[dict[str, Scalar], dict[str, dict[str, float]]]:
    """Summarize `metrics`, each an array with a value for each analysis, in two dicts by name.

    The first has each metric's median, or for a boolean metric whether it is always True. The
    second has each numeric metric's mean and quantiles. Numeric metrics leave out the analyses
    whose `n_obs` is 0, unless all are. Large inputs use threads if `cores` is above 1.
    """
    chosen = counted(metrics["n_obs"]) if "n_obs" in metrics else np.s_[:]
    summary: dict[str, Scalar] = {}

    def describe(name: str) -> dict[str, float]:
        of = open_ended_distribution if name in OPEN_ENDED else distribution
        return of(metrics[name][chosen])

    numeric = [name for name, values in metrics.items() if values.dtype.kind in "iuf"]
    if cores == 1 or sum(metrics[name].size for name in numeric) < _THREADS_FROM_VALUES:
        spreads = {name: describe(name) for name in numeric}
    else:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(2) as threads:  # sorting releases the GIL
            spreads = dict(zip(numeric, threads.map(describe, numeric), strict=True))
    for name, values in metrics.items():
        if values.dtype.kind == "b":
            summary[name] = bool(values.all())
        elif name in spreads:
            middle = spreads[name]["median"]
            is_count = values.dtype.kind != "f" and middle.is_integer()
            summary[name] = int(middle) if is_count else middle
    return summary, spreads


def table_of(rows: Collection[Summary]) -> Table:
    """Turn rows into a table of columns; a cell that a row lacks is NaN."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name, np.nan) for row in rows] for name in names}
    return {
        name: np.array(cells, dtype=object if isinstance(cells[0], str) else None)
        for name, cells in columns.items()
    }
