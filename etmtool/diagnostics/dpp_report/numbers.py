"""How nearly diagonal each analysis' transform is, and the same of the filter's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, study_account
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.course import DFS_KEYS, Course
from etmtool.diagnostics.common.places import (
    as_point,
    distinct_places,
    place,
    table_of_places,
    typical_places,
)
from etmtool.diagnostics.dpp_report.own_transform import OwnTransform, own_transform
from etmtool.ensemble.information import dfs_with_bounds
from etmtool.ensemble.predominance import PREDOMINANT_FROM, verdict
from etmtool.local.engine import Batch, Result
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import ascending, counted, median
from etmtool.report.tables import Columns, Summary, Table
from etmtool.study.at_observations import spectrum_figures
from etmtool.study.filters.updates import Update
from etmtool.study.options import Outputs
from etmtool.study.study import Study

WEAKEST_NAMED = 5
OF_THE_WEAKEST = ("n_obs", "dpp_ratio", "lambda_mean", "verdict")
_OF_THE_SYMMETRIC = Notice(
    Kind.APPROXIMATION,
    "verdict and dpp_ratio are of the symmetric T; for your filter's, use filter_dpp_ratio",
)


@bundle
class Matrices:
    """T of each analysis, where they are few."""

    transforms: Floats  # (analyses, k, k)
    numbers: Sequence[int]
    places: Sequence[str]  # empty for the global analysis


@bundle
class DppNumbers:
    """The diagonal predominance of T in one cycle, or its medians over a run."""

    account: Account
    analyses: Analyses
    variant: str  # of the T that the analyses' figures are of: symmetric, serial or stored
    share_predominant: float
    counted: int  # the analyses of which that is a share
    own: OwnTransform | None  # None if the filter's T is that one
    is_identity: bool = False  # in every analysis
    weakest: Table = field(default_factory=dict)
    weakest_point: str | None = None  # as --point takes it
    matrices: Matrices | None = None
    typical: Mapping[str, Floats] = field(default_factory=dict)  # T at a few places, for the figure
    columns: Mapping[str, Columns] = field(default_factory=dict)  # by table
    dfs: Summary = field(default_factory=dict)  # its median and those of its bounds, for a run
    course: Course | None = None  # of a run

    @property
    def is_judged(self) -> bool:
        return bool(self.account.used) or self.variant == "stored"

    @property
    def verdict(self) -> str:
        """The word for `dpp_ratio`, or in a run for that of the weakest cycle."""
        ratios = self.course.table["dpp_ratio"] if self.course else np.array([self.dpp_ratio])
        return str(verdict(ratios.min(keepdims=True))[0])

    @property
    def dpp_ratio(self) -> float:
        return float(self.analyses.summary["dpp_ratio"])

    @property
    def filter_dpp_ratio(self) -> float:
        return self.own.dpp_ratio if self.own else self.dpp_ratio

    @property
    def filter_distance_identity(self) -> float:
        if self.own:
            return self.own.distance_identity
        return float(self.analyses.summary["distance_identity"])

    def without_long_tables(self) -> "DppNumbers":
        return replace(self, analyses=self.analyses.without_long_tables(), matrices=None)


@dataclass(frozen=True)
class _Kernel:
    update: type[Update]
    with_matrices: bool

    def __call__(self, batch: Batch) -> Result:
        update = self.update(batch.stack, batch.observations)
        rows = spectrum_figures(update.spectrum) | update.predominance()
        rows |= dfs_with_bounds(update.spectrum)
        return Result(rows | {"T": update.transforms()} if self.with_matrices else rows)


def measure(study: Study, *, with_matrices: bool = True) -> DppNumbers:
    """Measure how nearly diagonal T is in each analysis. `with_matrices` keeps T, if few."""
    model = study.filter
    problem = model.for_updates()
    result = study.run(_Kernel(model.update, with_matrices and study.at.are_few), problem=problem)
    metrics = result.analyses
    transforms = metrics.pop("T", None)
    is_counted = counted(metrics["n_obs"])
    dfs = {key: median(metrics.pop(key)[is_counted]) for key in DFS_KEYS}
    metrics["verdict"] = verdict(metrics["dpp_ratio"])
    analyses = analyses_of(study, result)
    own, warnings = (None, []) if model.only_variant else own_transform(study, metrics["n_obs"])
    if own and own.reverses(float(analyses.summary["dpp_ratio"])):
        warnings.append(_OF_THE_SYMMETRIC)
    ratios = metrics["dpp_ratio"][is_counted]
    order = ascending(metrics["dpp_ratio"])
    weakest = distinct_places(study, order[is_counted[order]], WEAKEST_NAMED)
    plotted = {}
    if Outputs.by(study.options).plot:
        plotted = typical_places(study, 1 - metrics["lambda_mean"])
    of_weakest = Columns(("place", "analysis", *study.position_columns, *OF_THE_WEAKEST))
    return DppNumbers(
        study_account(study, result, warnings),
        analyses,
        variant=model.only_variant or "symmetric",
        share_predominant=float((ratios >= PREDOMINANT_FROM).mean()),
        counted=len(ratios),
        own=own,
        is_identity=bool(np.isinf(ratios).all()),
        weakest={} if study.is_global else table_of_places(study, metrics, weakest, OF_THE_WEAKEST),
        weakest_point=None if study.at.are_few else as_point(study, next(iter(weakest.values()))),
        matrices=None if transforms is None else _matrices(study, transforms),
        typical={name: model.update_at(problem, i).transforms()[0] for name, i in plotted.items()},
        columns={"weakest": of_weakest} if study.is_planned_local else {},
        dfs=dfs,
    )


def _matrices(study: Study, transforms: Floats) -> Matrices:
    places = [] if study.is_global else [place(study, i) for i in range(len(transforms))]
    return Matrices(transforms, study.numbers.tolist(), places)
