"""The DFS that is kept when each analysis keeps only so many observations of each type."""

from typing import Any, get_args

import numpy as np

from etmtool.diagnostics.sweep.common import Swept, Trials, numbers
from etmtool.errors import UsageError
from etmtool.local.engine import Result, analyse_versions
from etmtool.local.thinning import Selection, Thinning
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar
from etmtool.study.filters.trials import InformationKernel
from etmtool.study.study import Study

_DEFAULT_COUNTS = (1, 3, 10, 30, 100, 300)


def measure(study: Study, trials: Trials) -> Swept:
    if study.scheme.thinning and study.is_global:
        raise UsageError("--over thinning tries values of --max-obs; give them as --values")
    counts = [int(count) for count in numbers(trials.values, "--values", 1, 1e9, whole=True)]
    most = study.dump.types.counts().max(initial=0)
    counts = counts or [count for count in _DEFAULT_COUNTS if count < most] or [1]
    ways = [way for way in get_args(Selection) if way != "nearest" or study.scheme.is_local]
    problem = study.filter.for_gain().placed().in_random_order(study.seed)
    versions = [{"thinning": Thinning(count, way)} for count in counts for way in ways]
    kernel = InformationKernel(study.filter.directions)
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
    as_given = Result(results[0].analyses)
    return Swept(as_given, {"sweep": table_of(rows)}, settings={"seed": study.seed})
