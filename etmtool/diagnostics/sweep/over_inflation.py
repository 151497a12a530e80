"""Posterior spread and DFS under inflation and relaxation, by the density of observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask, seeded_sample
from etmtool.bundles import bundle
from etmtool.diagnostics.sweep.common import Swept, Trials, figures_as_given, numbers
from etmtool.diagnostics.sweep.scores import SCORE_COLUMNS, SCORE_KEYS, Scores
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.tuning import inflated_dfs
from etmtool.local.engine import Batch, Result
from etmtool.local.problem import Problem
from etmtool.report.statistics import counted, median, table_of
from etmtool.report.tables import Columns, Scalar
from etmtool.study.analysis_points import At
from etmtool.study.filters.trials import InflationTrial
from etmtool.study.held_out import why_not_held_out
from etmtool.study.study import Study

DENSITIES = ("sparse", "middling", "dense")
_DEFAULT_INFLATIONS = (1.0, 1.05, 1.1, 1.2, 1.5, 2.0)
_DEFAULT_ALPHAS = (0.25, 0.5, 0.75, 0.9)
_METHODS = ("rtpp", "rtps")
_FEWEST_FOR_SPREAD = 2000


def measure(study: Study, trials: Trials) -> Swept:
    values = numbers(trials.values, "--values", 1e-3, 1e3) or list(_DEFAULT_INFLATIONS)
    alphas = numbers(trials.alphas, "--alphas", 0, 1) or list(_DEFAULT_ALPHAS)
    given = study.scheme.relaxation
    kernel = _DfsKernel(np.array(values) / study.scheme.inflation, study.filter.directions)
    result = study.run(kernel, problem=study.filter.for_gain())
    relaxed = list(product(_METHODS, alphas))
    tried = [InflationTrial(value, given) for value in values]
    for method, alpha in relaxed:
        one = replace(given, rtpp=alpha * (method == "rtpp"), rtps=alpha * (method == "rtps"))
        tried.append(InflationTrial(None, one))
    problem, analysis_points = _centred_on_observations(study, trials.sample)
    *spreads, now = _spreads(study, [*tried, InflationTrial(None, given)], problem, analysis_points)
    classes = _by_density(result.analyses)
    rows: list[dict[str, Scalar]] = []
    for value, spread, dfs in zip(values, spreads, result.analyses["inflated"].T, strict=False):
        rows.append(
            {"value": value} | spread | {_key("dfs", n): median(dfs[c]) for n, c in classes.items()}
        )
    after: list[dict[str, Scalar]] = []
    for (method, alpha), spread in zip(relaxed, spreads[len(values) :], strict=True):
        # Under a taper no analysis has a posterior of its own at all of its observations.
        is_known = study.is_global and study.filter.has_transform
        dfs = spread["dfs_stored_predicted"] if is_known else np.nan
        by_class = {_key("dfs", name): dfs for name in classes}
        after.append({"method": method, "alpha": alpha, **spread, **by_class})
    return Swept(
        result,
        {"sweep": table_of(rows), "relaxation": table_of(after)},
        figures={key: value for key, value in now.items() if key.startswith("spread_ratio")},
        columns=_columns(study),
        scores=_scores(study, values, problem, analysis_points),
    )


def _centred_on_observations(study: Study, sample: int | None) -> tuple[Problem, Ints]:
    """Return analyses centred on observations (or the global one), and their indices.

    They serve to give the analysis spread at those observations. If the study's own analyses lie
    elsewhere, `sample` observations are drawn as centres; None chooses a default number.
    """
    problem, used = study.problem, study.dump.used
    if study.is_global or study.at is At.OBS or not used:
        return problem, study.numbers
    analysis_points = seeded_sample(
        used, sample or max(_FEWEST_FOR_SPREAD, len(problem)), study.seed
    )
    return problem.centred_on_obs().at(analysis_points), analysis_points


def _scores(
    study: Study, values: Sequence[float], problem: Problem, analysis_points: Ints
) -> Scores | None:
    if why_not_held_out(study) or not study.dump.used:
        return None
    return Scores.of(study, *study.filter.held_out_under(values, problem, analysis_points))


def _spreads(
    study: Study, trials: Sequence[InflationTrial], problem: Problem, analysis_points: Ints
) -> list[dict[str, Scalar]]:
    used = study.dump.used
    found = study.filter.variances_under(trials, problem, analysis_points)
    rows: list[dict[str, Scalar]] = []
    for after in found["after"].T:
        row: dict[str, Scalar] = {}
        for name, chosen in _by_density(found).items():
            before = found["before"][chosen].sum() or np.nan
            row[_key("spread_ratio", name)] = float(np.sqrt(after[chosen].sum() / before))
        rows.append(
            row | {"dfs_stored_predicted": float(after.mean() * (1 if study.is_global else used))}
        )
    return rows


@bundle
class _DfsKernel:
    factors: Floats  # on the inflation that the observations' rows hold
    directions: int

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack)
        inflated = inflated_dfs(spectrum, self.factors / batch.inflation[:, None])
        figures = {"weight_sum": batch.stack.weight_sum, "inflated": inflated}
        return Result(figures_as_given(spectrum, self.directions) | figures)


def _by_density(metrics: Mapping[str, Array]) -> dict[str, Mask]:
    """Return masks that split the analyses with observations by the density of those observations.

    The key "" selects them all, and the names in `DENSITIES` select thirds, ranked by each
    analysis' sum of localization weights, `metrics["weight_sum"]`. Empty classes are left out.
    """
    chosen, density = counted(metrics["n_obs"]), metrics["weight_sum"].round(9)
    classes = {"": chosen}
    if np.ptp(density[chosen]) > 0:
        third = np.digitize(density, np.quantile(density[chosen], [1 / 3, 2 / 3]))
        classes |= {name: chosen & (third == i) for i, name in enumerate(DENSITIES)}
    return {name: members for name, members in classes.items() if members.any()}


def _key(figure: str, density: str) -> str:
    return f"{figure}_{density}".rstrip("_")


def _columns(study: Study) -> dict[str, Columns]:
    """Return the columns that are left out if nothing is observed, or all is equally dense."""
    densities = ("", *DENSITIES) if study.is_planned_local else ("",)
    spreads = [_key("spread_ratio", each) for each in densities]
    figures = (*spreads, "dfs_stored_predicted", *(_key("dfs", each) for each in densities))
    is_scored = not why_not_held_out(study)
    return {
        "summary": Columns((*spreads, *((*SCORE_KEYS, "cv_inflation") if is_scored else ()))),
        "sweep": Columns((*figures, *(SCORE_COLUMNS if is_scored else ()))),
        "relaxation": Columns(figures),
    }
