"""The tables of `innovations`, from sums over one cycle or over many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from etmtool.arrays import Ints
from etmtool.diagnostics.innovations.numbers import Sums
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.innovations import MOMENTS, innovation_statistics
from etmtool.report.report import Table


def statistics_table(sums: Sums, grouping: str, order: Mapping[str, Any]) -> Table:
    """A row for each type, and within it for each layer, band or time, in their `order`."""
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
        "share": (counts / counts.sum(axis=1, keepdims=True)).ravel(),
    }
