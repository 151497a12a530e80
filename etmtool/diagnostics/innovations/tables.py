"""The tables of `innovations`, from sums over one cycle or over many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.diagnostics.innovations.sums import Group, InnovationSums, Sums
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.consistency import Prediction, fit_of
from etmtool.ensemble.innovations import MOMENTS, innovation_statistics, weighted_statistics
from etmtool.report.tables import Table


def statistics_table(sums: Sums, grouping: str, order: Mapping[str, Any]) -> Table:
    """Tabulate innovation statistics from `sums`, with a row for each observation type and group.

    `grouping` says what splits a type: "level", "latitude", "time", or "type" for no split. `order`
    maps each group's name to its sort key.
    """
    groups = sorted(sums, key=lambda group: (natural(group[0]), order[group[1]]))
    values = np.array([sums[group] for group in groups]).reshape(-1, 1 + len(MOMENTS))
    table = {"type": np.array([name for name, _ in groups], dtype=object)}
    if grouping != "type":
        table[grouping] = np.array([name for _, name in groups], dtype=object)
    table |= {"n_possible": values[:, 0].astype(int), "n_obs": values[:, 1].astype(int)}
    table["n_oma"] = values[:, 1 + MOMENTS.index("n_oma")].astype(int)
    return table | innovation_statistics(values[:, 1:])


def rank_table(ranks: dict[str, Ints]) -> Table:
    names = sorted(ranks, key=natural)
    counts = np.array([ranks[name] for name in names])
    return {
        "type": np.repeat(np.array(names, dtype=object), counts.shape[1]),
        "rank": np.tile(np.arange(counts.shape[1]), len(names)),
        "count": counts.ravel(),
        "share": (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).ravel(),
    }


def type_table(whole: InnovationSums, scatter: Floats | float) -> Table:
    """Tabulate each type's statistics, with the verdict `fit` on whether spread and R predict them.

    `scatter` is the consistency's standard error over cycles, or NaN if that is unknown.
    """
    types = statistics_table(whole.by_grouping["type"], "type", whole.orders["type"])
    sums = np.array([whole.by_grouping["type"][name, ""][1:] for name in types["type"]])
    sums = sums.reshape(-1, len(MOMENTS))
    count, trace = (sums[:, MOMENTS.index(name)] for name in ("n_heard", "variance_over_r"))
    overlaps = np.array([whole.overlaps.get(name, 0.0) for name in types["type"]])
    predicted = Prediction(count, trace, overlaps, whole.ensemble_size, scatter)
    types["consistency_weighted_stderr"] = predicted.stderr
    types["fit"] = fit_of(types["consistency_weighted"], predicted)
    if whole.outliers:
        more = np.array([whole.outliers.get(name, 0 * sums[0]) for name in types["type"]])
        types["n_outliers"] = more[:, 0].astype(int)
        with_outliers = weighted_statistics(sums + more)
        types["consistency_with_outliers"] = with_outliers["consistency_weighted"]
    return types


def member_table(members: Mapping[int, Floats], count: int) -> Table:
    """Tabulate each member's share of the variance, and the mean and RMS of its departures.

    A departure is the observation minus the member. `members` maps each member to three sums over
    the `count` observations, in units of their errors: of squared perturbations, of departures, and
    of squared departures.
    """
    squares, departures, departure_squares = np.array(list(members.values())).T
    return {
        "member": np.array(list(members)),
        "variance_share": squares / (squares.sum() or np.nan),
        "omb_mean_weighted": departures / count,
        "omb_rms_weighted": np.sqrt(np.maximum(departure_squares, 0) / count),
    }


def flag_table(flags: Mapping[Group, Floats]) -> Table:
    groups = sorted(flags, key=lambda group: tuple(map(natural, group)))
    count, used, known, total, squares = np.array([flags[group] for group in groups]).T
    known = np.where(known > 0, known, np.nan)
    return {
        "type": np.array([name for name, _ in groups], dtype=object),
        "qc": np.array([flag for _, flag in groups], dtype=object),
        "n_obs": count.astype(int),
        "used": used > 0,
        "omb_mean": total / known,
        "omb_rms": np.sqrt(squares / known),
    }
