"""The innovations of several cycles as one sample."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.diagnostics.common.pooling import add_worst_match, in_order_of_time, pooled_report
from etmtool.diagnostics.innovations.findings import conclude
from etmtool.diagnostics.innovations.numbers import InnovationNumbers, Sums
from etmtool.diagnostics.innovations.tables import statistics_table
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.innovations import innovation_statistics
from etmtool.report.report import Report
from etmtool.report.statistics import batches_of
from etmtool.report.wording import counted_noun

K = TypeVar("K")


def pool_innovations(reports: Sequence[Report]) -> Report:
    kept = [r for r in reports if "consistency" in r.summary or not r.observations["used"]]
    kept = kept if any("consistency" in report.summary for report in kept) else list(reports)
    pooled = pooled_report(kept)
    pooled.columns = dict(kept[0].columns)
    pooled.members = pooled.members or max(report.members for report in kept)
    pooled.summary["cycles"] = len(kept)
    if left_out := len(reports) - len(kept):
        pooled.warn(f"the pool leaves out {counted_noun(left_out, 'dump')} with no innovations")
    cycles: list[InnovationNumbers] = [report.numbers for report in kept]
    shared = [name for name in cycles[0].sums if all(name in each.sums for each in cycles)]
    sums = {name: _added(each.sums[name] for each in cycles) for name in shared}
    sizes = {r.members for r in kept if r.observations["used"]}
    ranks = _added(each.ranks for each in cycles) if len(sizes) == 1 else {}
    by_type = [each.sums["type"] for each in cycles]
    names = sorted((name for name, _ in sums["type"]), key=natural)
    stderrs = _stderrs([report.numbers.sums["type"] for report in in_order_of_time(kept)], names)
    notes = [note for note in cycles[0].notes if all(note in each.notes for each in cycles)]
    numbers = InnovationNumbers(
        sums=sums,
        overlaps=_added(each.overlaps for each in cycles),
        ranks=ranks,
        members=_added(each.members for each in cycles) if len(sizes) == 1 else {},
        flags=_added(each.flags for each in cycles),
        outliers=_added(each.outliers for each in cycles),
        orders=pooled.group_orders,
        notes=notes,
    )
    conclude(pooled, numbers, kept[0].exhibits["asked"], stderrs)
    rows = [
        statistics_table(_named(c, r.source), "dump", {r.source: 0})
        for c, r in zip(by_type, kept, strict=True)
    ]
    pooled.tables["cycles"] = {key: np.concatenate([t[key] for t in rows]) for key in rows[0]}
    pooled.exhibits["cycle"] = np.repeat(np.arange(len(rows)), [len(t["type"]) for t in rows])
    if len({r.settings.get("analysis_mean") for r in kept if r.observations["used"]}) > 1:
        pooled.warn("the dumps differ in having a posterior; n_oma counts the observations of O-A")
    if len(sizes) > 1:
        pooled.notes.append("Rank histograms are left out: the dumps differ in their members.")
    add_worst_match(pooled, reports)
    return pooled


def _added(parts: Iterable[Mapping[K, Array]]) -> dict[K, Array]:
    total: dict[K, Array] = {}
    for part in parts:
        for name, values in part.items():
            total[name] = total.get(name, 0) + values
    return total


def _named(sums: Sums, dump: str) -> Sums:
    return {(name, dump): values for (name, _), values in sums.items()}


def _stderrs(cycles: Sequence[Sums], names: Sequence[str]) -> dict[str, Floats]:
    """Return the standard errors over `cycles` of both consistencies, for each type in `names`."""
    plain, weighted = [], []
    for name in names:
        present = [cycle[name, ""][1:] for cycle in cycles if (name, "") in cycle]
        sums = np.array([moments for moments in present if moments[0] > 0])
        batches = np.array([sums[batch].sum(axis=0) for batch in batches_of(len(sums))])
        plain.append(np.fmax(_jackknife(sums, "consistency"), _jackknife(batches, "consistency")))
        # The verdict asks what chance does to a right filter, whose cycles are independent.
        weighted.append(_jackknife(sums, "consistency_weighted"))
    return {"consistency": np.array(plain), "consistency_weighted": np.array(weighted)}


def _jackknife(sums: Floats, key: str) -> float:
    """Return the standard error of the statistic `key`, from the `MOMENTS` of independent parts.

    It is NaN for fewer than two parts.
    """
    if len(sums) < 2:
        return np.nan
    without = innovation_statistics(sums.sum(axis=0) - sums)[key]
    return float(np.sqrt(len(sums) - 1) * without.std())
