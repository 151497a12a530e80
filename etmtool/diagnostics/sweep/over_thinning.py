"""The DFS that is kept when each analysis keeps only so many observations of each type."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from etmtool.diagnostics.dfs.kernel import DfsKernel
from etmtool.diagnostics.sweep.common import Swept, Trials, numbers, sweep_report
from etmtool.errors import UsageError
from etmtool.local.engine import Result, analyse_versions
from etmtool.local.thinning import Selection, Thinning
from etmtool.report.report import Listing, Report, Scalar
from etmtool.report.wording import percent
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_DEFAULT_COUNTS = (1, 3, 10, 30, 100, 300)
_ENOUGH = 0.9
_HEADINGS = {"value": "max obs", "obs_kept": "obs kept", "dfs_kept_nearest": "nearest"}
_HEADINGS |= {"dfs_kept_dfs": "by DFS", "dfs_kept_random": "random"}


def sweep(study: Study, trials: Trials, wanted: Wanted) -> Report:
    if study.scheme.thinning and study.is_global:
        raise UsageError("--over thinning tries values of --max-obs; give them as --values")
    counts = [int(count) for count in numbers(trials.values, "--values", 1, 1e9, whole=True)]
    most = study.dump.types.counts().max(initial=0)
    counts = counts or [count for count in _DEFAULT_COUNTS if count < most] or [1]
    return _word(study, _compute(study, counts), trials, wanted)


def _compute(study: Study, counts: Sequence[int]) -> Swept:
    ways = [way for way in get_args(Selection) if way != "nearest" or study.scheme.is_local]
    problem = study.problem.placed().in_random_order(study.seed)
    versions = [{"thinning": Thinning(count, way)} for count in counts for way in ways]
    kernel = DfsKernel(study.dump.members - 1)
    baselines: list[dict[str, Any]] = [{}, *([{"thinning": None}] if problem.thinning else [])]
    results = analyse_versions(problem, [*baselines, *versions], kernel, study.executor)
    whole, *thinned = (result.analyses for result in results[len(baselines) - 1 :])
    rows: list[dict[str, Scalar]] = []
    for i, count in enumerate(counts):
        by_way = dict(zip(ways, thinned[i * len(ways) :], strict=False))
        row = {
            "value": count,
            "obs_kept": by_way["dfs"]["n_obs"].sum() / (whole["n_obs"].sum() or np.nan),
        }
        for way, metrics in by_way.items():
            row[f"dfs_kept_{way}"] = metrics["dfs"].sum() / (whole["dfs"].sum() or np.nan)
        rows.append(row)
    return Swept(Result(results[0].analyses), rows)


def _word(study: Study, swept: Swept, trials: Trials, wanted: Wanted) -> Report:
    report = sweep_report(study, swept, trials, wanted, seed=study.seed)
    if limit := study.scheme.thinning:
        own = f"; at most {limit.most} of a type ({limit.select})"
        report.setup = [line.replace(own, "") for line in report.setup]
        report.setup.append(f"each row takes the place of your --max-obs {limit.most}")
    if not study.scheme.is_local:
        report.notes.append("Choosing by distance is left out: it needs --localize.")
    conclude(report)
    return report


def conclude(report: Report) -> None:
    table = report.tables["sweep"]
    if np.isnan(table["dfs_kept_dfs"]).all():
        report.findings.append("DFS is 0, so thinning has nothing to lose.")
        return
    rows = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    enough = [row for row in rows if row["dfs_kept_dfs"] >= _ENOUGH]
    best = (min if enough else max)(enough or rows, key=lambda row: row["value"])
    report.findings.append(
        f"Keeping {best['value']} of each type by their DFS, "
        f"{percent(float(best['obs_kept']))} of the "
        f"observations, keeps {percent(float(best['dfs_kept_dfs']))} of the DFS."
    )
    title = "Share of the DFS kept, by the way of choosing"
    report.panels.append(
        Listing("sweep", title, _HEADINGS, "dfs_kept_dfs", 24, need=report.numbers.need("sweep"))
    )
