"""The innovations of several cycles as one sample."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.diagnostics.common.account import Account, pool_accounts
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.diagnostics.common.cycles import in_order_of_time
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.sums import InnovationSums, Sums
from etmtool.diagnostics.innovations.tables import statistics_table, type_table
from etmtool.diagnostics.innovations.tuning import tuning_of
from etmtool.diagnostics.innovations.verdict import outlier_warnings
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.innovations import innovation_statistics
from etmtool.ensemble.spin_up import spin_up_cycles
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import batches_of, jackknife
from etmtool.report.tables import Table
from etmtool.report.wording import counted_noun

K = TypeVar("K")


def pool(cycles: Sequence[InnovationNumbers]) -> InnovationNumbers:
    return with_tuning(as_one_sample(cycles), in_order_of_time(cycles))


def with_tuning(
    pooled: InnovationNumbers, in_order: Sequence[InnovationNumbers | None]
) -> InnovationNumbers:
    """Add a run's spin-up and its step. `in_order` has its cycles, or None for one that failed."""
    spin_up = spin_up_cycles([cycle.totals if cycle else None for cycle in in_order])
    settled = in_order[spin_up:]
    left = [(cycle.totals, cycle.trace) if cycle else None for cycle in settled]
    return replace(
        pooled,
        tuning=tuning_of(left, settled_from=spin_up + 1),
        settled=as_one_sample(list(filter(None, settled))) if spin_up else None,
    )


def as_one_sample(cycles: Sequence[InnovationNumbers]) -> InnovationNumbers:
    """Take the cycles as one sample, but for those that have observations and no innovations."""
    kept = list(cycles)
    if any(cycle.fits for cycle in cycles):
        kept = [cycle for cycle in cycles if cycle.fits or not cycle.account.used]
    account = _account(kept, cycles)
    sums = _summed([cycle.sums for cycle in kept], by_member=account.has_equal_sizes)
    names = sorted((name for name, _ in sums.by_grouping["type"]), key=natural)
    in_order = [cycle.sums.by_grouping["type"] for cycle in in_order_of_time(kept)]
    stderrs = _stderrs(in_order, names)
    types = type_table(sums, stderrs["consistency_weighted"])
    types["consistency_stderr"] = stderrs["consistency"]
    notes = [note for note in kept[0].notes if all(note in cycle.notes for cycle in kept)]
    if not account.has_equal_sizes:
        notes.append("Rank histograms are left out: the dumps differ in their members.")
    tables = list(map(_rows_of, kept))
    return InnovationNumbers(
        account.warned(*outlier_warnings(types)),
        sums,
        types,
        sums.totals(_scatter_of_all_types(kept)),
        kept[0].asked,
        origin=None,
        notes=notes,
        columns=kept[0].columns,
        cycles={key: np.concatenate([table[key] for table in tables]) for key in tables[0]},
        cycle_of_row=np.repeat(np.arange(len(tables)), [len(table["type"]) for table in tables]),
        collapsed_cycles={
            cycle.account.source: cycle.totals
            for cycle in in_order_of_time(cycles)
            if cycle.totals.is_collapsed
        },
    )


def _account(kept: Sequence[InnovationNumbers], cycles: Sequence[InnovationNumbers]) -> Account:
    account = pool_accounts([cycle.account for cycle in kept])
    if left_out := len(cycles) - len(kept):
        text = f"the pool leaves out {counted_noun(left_out, 'dump')} with no innovations"
        whole = pool_accounts([cycle.account for cycle in cycles])
        account = replace(account, match=whole.match, mismatched_cycles=whole.mismatched_cycles)
        account = account.warned(Notice(Kind.CYCLES_DIFFER, text))
    if len({cycle.origin for cycle in kept if cycle.account.used}) > 1:
        text = "the dumps differ in having a posterior; n_oma counts the observations of O-A"
        account = account.warned(Notice(Kind.CYCLES_DIFFER, text))
    sizes = filter(None, (cycle.account.members for cycle in kept))
    return replace(account, members=account.members or max(sizes, default=None))


def _summed(cycles: Sequence[InnovationSums], *, by_member: bool) -> InnovationSums:
    shared = [name for name in cycles[0].by_grouping if all(name in c.by_grouping for c in cycles)]
    return InnovationSums(
        by_grouping={name: _added(each.by_grouping[name] for each in cycles) for name in shared},
        overlaps=_added(each.overlaps for each in cycles),
        overlap_of_all=sum(each.overlap_of_all for each in cycles),
        ensemble_size=min(each.ensemble_size for each in cycles),
        ranks=_added(each.ranks for each in cycles if by_member),
        members=_added(each.members for each in cycles if by_member),
        flags=_added(each.flags for each in cycles),
        outliers=_added(each.outliers for each in cycles),
        orders={
            name: {group: key for each in cycles for group, key in each.orders[name].items()}
            for name in shared
        },
    )


def _added(parts: Iterable[Mapping[K, Array]]) -> dict[K, Array]:
    total: dict[K, Array] = {}
    for part in parts:
        for name, values in part.items():
            total[name] = total.get(name, 0) + values
    return total


def _rows_of(cycle: InnovationNumbers) -> Table:
    """Return a cycle's rows of the table `cycles`: one for each type."""
    dump = cycle.account.source
    sums = {(name, dump): values for (name, _), values in cycle.sums.by_grouping["type"].items()}
    time = np.full(len(sums), time_text(cycle.account.time), object)
    return statistics_table(sums, "dump", {dump: 0}) | {"time": time}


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


def _scatter_of_all_types(cycles: Sequence[InnovationNumbers]) -> float:
    sums = [cycle.sums.of_all_types() for cycle in cycles if cycle.totals.count]
    return _jackknife(np.array(sums), "consistency_weighted")


def _jackknife(sums: Floats, key: str) -> float:
    """Return the standard error of the statistic `key`, from the `MOMENTS` of independent parts."""
    return jackknife(sums, lambda totals: innovation_statistics(totals)[key])
