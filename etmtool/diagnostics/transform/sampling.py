"""The seeded sample of analyses that `effective_members` is summarized over, as it is costly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Ints, seeded_sample
from etmtool.report.statistics import counted, distribution
from etmtool.report.tables import Table

MOST_COUNTED = 2000
_FEWEST_WITH_OBS = 500


@dataclass(frozen=True)
class MemberSample:
    size: int  # its analyses that have observations
    distributions: dict[str, dict[str, float]]  # of each column that counts members


def sample_members(
    metrics: Table, drawn: Ints, seed: int, count_at: Callable[[Ints], Table]
) -> MemberSample:
    """Summarize the counts of members in `metrics` over the analyses `drawn`.

    If few of them have observations, a smaller sample is drawn from all those that have, and
    `count_at` analyses it again.
    """
    observed = counted(metrics["n_obs"])
    rows = drawn[observed[drawn]]
    if len(rows) < _FEWEST_WITH_OBS:
        rows = np.flatnonzero(observed)
        metrics = count_at(rows[seeded_sample(len(rows), _FEWEST_WITH_OBS, seed)])
        rows = np.arange(len(metrics["n_obs"]))
    keys = [key for key in metrics if "effective_members" in key]
    return MemberSample(len(rows), {key: distribution(metrics[key][rows]) for key in keys})
