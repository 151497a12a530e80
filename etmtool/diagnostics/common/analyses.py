"""The figures of a study's analyses and observations, and their statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from etmtool.bundles import bundle
from etmtool.diagnostics.common.layouts import layout_warnings, layouts_of
from etmtool.diagnostics.common.places import place
from etmtool.dumps.dump import Dump
from etmtool.local.engine import Result
from etmtool.notices import Notice
from etmtool.report.layouts import Layout
from etmtool.report.statistics import summarize
from etmtool.report.tables import Columns, Summary, Table
from etmtool.study.analysis_points import At
from etmtool.study.options import Outputs
from etmtool.study.study import Study


@bundle
class Analyses:
    """What a diagnostic found in each analysis. Those of a run have only a `summary`."""

    summary: Summary  # the median of each figure
    distribution: Mapping[str, dict[str, float]] = field(default_factory=dict)
    table: Table = field(default_factory=dict)  # a row for each analysis
    observations: Table = field(default_factory=dict)  # a row for each, if that was asked for
    points: Table = field(default_factory=dict)  # each --point's place, if there are several
    columns: Mapping[str, Columns] = field(default_factory=dict)  # by table
    layouts: Sequence[Layout] = ()  # of `table`, if the analyses lie on a grid
    layout_warnings: Sequence[Notice] = ()

    def with_observations(self, study: Study, figures: Table) -> "Analyses":
        """Add `figures` to the table of observations, which is started if need be."""
        known = self.observations or observation_table(study.dump)
        return replace(self, observations=known | figures)

    def without_long_tables(self) -> "Analyses":
        return replace(self, table=self.table if self.points else {}, observations={}, layouts=())


def analyses_of(study: Study, result: Result) -> Analyses:
    """Tabulate and summarize the figures that a study's analyses gave."""
    metrics = dict(sorted(result.analyses.items(), key=lambda item: item[0] != "n_obs"))
    summary, distribution = summarize(metrics, study.executor.cores)
    if "n_obs" in metrics:
        summary["analyses_with_obs"] = int(np.count_nonzero(metrics["n_obs"]))
    columns = {}
    if result.n_obs_unreached is not None:
        if study.is_sample_asked:
            columns["summary"] = Columns(last=("n_obs_unreached",))
        if not (study.is_sample and study.is_sample_asked):
            summary["n_obs_unreached"] = np.nan if study.is_sample else result.n_obs_unreached
    analysis_points = {"analysis": study.numbers, **study.position_columns}
    points = {}
    if study.at is At.POINTS and len(study.problem) > 1:
        places = [place(study, point) for point in range(len(study.problem))]
        points = {"place": np.array(places, dtype=object)} | analysis_points
    is_listed = "observations" in study.options.get("tables", ())
    is_laid_out = metrics and Outputs.by(study.options).arrays
    return Analyses(
        summary,
        distribution,
        table=analysis_points | metrics,
        observations=observation_table(study.dump) if is_listed else {},
        points=points,
        columns=columns,
        layouts=layouts_of(study) if is_laid_out else (),
        layout_warnings=layout_warnings(study) if is_laid_out else (),
    )


def observation_table(dump: Dump) -> Table:
    table = {"index": dump.file_index, "type": dump.types.texts()}
    if dump.has("obs_id"):
        ids = dump.values("obs_id")
        table["id"] = ids.astype(np.int64) if ids.dtype != object and (ids % 1 == 0).all() else ids
    table |= dump.positions.columns()
    table |= {"error_std": dump.error_std, "spread": dump.background.spreads()}
    return table if dump.innovations is None else table | {"innovation": dump.innovations}


def type_counts(dump: Dump) -> Table:
    """Count each type's observations, and give the size of its errors, spreads and innovations."""
    every = dump.listing(dump.is_present).types
    code_of = {name: code for code, name in enumerate(every.names)}
    codes = np.array([code_of[name] for name in dump.types.names], np.int32)[dump.types.codes]
    used = type(every)(codes, every.names)
    table = {"type": np.array(every.names, dtype=object), "n_obs_total": every.counts()}
    table["n_obs"] = used.counts()
    with np.errstate(over="ignore"):
        table["error_std"] = np.sqrt(used.means(dump.error_std**2))
        table["spread"] = np.sqrt(used.means(dump.background.spreads() ** 2))
        if dump.innovations is not None:
            table["innovation_mean"] = used.means(dump.innovations)
            table["innovation_rms"] = np.sqrt(used.means(dump.innovations**2))
    return table
