"""How nearly diagonal the transforms are in a file that has nothing else."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, spans
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, dump_account
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.layouts import unfolded
from etmtool.diagnostics.common.places import in_words
from etmtool.diagnostics.dpp_report.numbers import WEAKEST_NAMED, DppNumbers
from etmtool.dumps.dump import Dump
from etmtool.ensemble.predominance import PREDOMINANT_FROM, verdict
from etmtool.ensemble.validity import measured_predominance
from etmtool.report.statistics import summarize
from etmtool.report.tables import Table
from etmtool.study.match.stored_transforms import (
    read_transforms,
    transform_count,
    transform_positions,
)


@bundle
class StoredNumbers:
    account: Account
    analyses: Analyses
    mixing: int  # how many of the transforms are not diagonal
    share_predominant: float  # of those
    weakest: Table
    typical: list[tuple[str, Floats]]  # a place and its T, for the figure

    def for_pooling(self) -> DppNumbers:
        analyses, share = self.analyses.without_long_tables(), self.share_predominant
        return DppNumbers(
            self.account, analyses, "stored", share, self.mixing, None, not self.mixing
        )


def measure_stored(dump: Dump) -> StoredNumbers:
    count = transform_count(dump) or 0
    parts = [
        measured_predominance(read_transforms(dump, np.arange(count)[some]))
        for some in spans(count, dump.members**2)
    ]
    metrics = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    ratios = metrics["dpp_ratio"]
    metrics["verdict"] = verdict(ratios)
    # T is the identity where nothing is observed, and may be zero on land.
    mixing = np.flatnonzero(np.isfinite(ratios))
    counted = mixing if len(mixing) else np.arange(count)
    summary, distribution = summarize({key: values[counted] for key, values in metrics.items()})
    positions = transform_positions(dump, count)
    table = {"analysis": np.arange(count), **positions.columns(), **metrics}
    order = mixing[np.argsort(ratios[mixing], kind="stable")]
    named = order[:WEAKEST_NAMED]
    places = np.array([in_words(positions, i) for i in named], dtype=object)
    shown = dict.fromkeys(order[[0, len(order) // 2, -1]] if len(order) else [0])
    layout = unfolded(np.arange(count), positions.columns())
    account = dump_account(dump, at="transforms")
    return StoredNumbers(
        replace(account, analyses=count, warnings=tuple(dump.file.warnings)),
        Analyses(summary, distribution, table, layouts=[layout] if layout else []),
        len(mixing),
        float((ratios[mixing] >= PREDOMINANT_FROM).mean()) if len(mixing) else 1.0,
        {"place": places} | {key: values[named] for key, values in table.items()},
        [(in_words(positions, i), read_transforms(dump, np.array([i]))[0]) for i in shown],
    )
