"""The condition numbers of each analysis, their causes, and the error of each route to T."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool import progress
from etmtool.arrays import Ints, seeded_sample
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, study_account
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.places import distinct_places, table_of_places
from etmtool.dumps.datasets.fields import Labels
from etmtool.ensemble.conditioning import (
    cond_errors,
    cond_shifted,
    condition_numbers,
    leading_shares,
)
from etmtool.ensemble.routes import ROUTES, largest_error_float32, route_errors
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Batch, Result
from etmtool.local.problem import Problem
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import ascending, counted, median, table_of
from etmtool.report.tables import Scalar, Summary, Table
from etmtool.study.at_observations import spectrum_figures
from etmtool.study.study import Study

SAFE_ERROR = 1e-3
CONDITION_NUMBERS = (
    "cond_analysis",
    "cond_transform",
    "cond_gram",
    "cond_obs_space",
    "cond_bocquet",
)
ERRORS = ("error_float32", "error_float64")
WORST_SAMPLED = 16
_OTHERS_SAMPLED = 48
_WORST_NAMED = 3
_CAUSES_NAMED = 3
_MOST_VALUES_KEPT = 2**13  # of a cycle's Yb, until its run is pooled
_CONDITION_OF = {
    "symmetric": "cond_analysis",
    "gain": "cond_gram",
    "gain-naive": "cond_gram",
    "obs-space": "cond_obs_space",
    "bocquet": "cond_bocquet",
    "shifted": "cond_shifted",
}
_WITHHELD = Notice(
    Kind.LEFT_OUT, "float32_safe is withheld: --sample may have missed the worst analyses"
)


@bundle
class ConditioningNumbers:
    """The conditioning of one cycle, which for a run is its worst."""

    account: Account
    analyses: Analyses
    of_errors: Mapping[str, float]  # the condition numbers of a full R
    worst: Table  # the analyses with the largest condition numbers
    causes: Table  # the observations behind those
    routes: Mapping[str, Summary]  # the errors of each route
    route_errors: Table  # those in each analysis in which they were measured
    routes_sampled: int
    is_verdict_withheld: bool
    is_sample_asked: bool
    # If `routes` has only the symmetric one's verdict on float32, these measure what is left out.
    measure_routes: Callable[[], Table] | None = None
    find_causes: Callable[[], Table] | None = None

    def error_float32(self, route: str = "symmetric") -> float:
        """Return the largest relative error of T in single precision; by default the usual one."""
        return float(self.routes[route]["error_float32"])

    def is_safe(self, route: str = "symmetric") -> bool:
        return bool(self.routes[route]["float32_safe"])

    def without_long_tables(self) -> "ConditioningNumbers":
        return replace(self, analyses=self.analyses.without_long_tables(), route_errors={})


def measure(
    study: Study, shift: float | None, *, may_miss_the_worst: bool, is_for_pool: bool = False
) -> ConditioningNumbers:
    """Measure the conditioning of a study's analyses, and whether float32 is safe for them.

    With `may_miss_the_worst`, as for a sample, a verdict that float32 is safe is withheld. With
    `is_for_pool`, a small cycle leaves routes and causes to `pool`, which needs only the worst's.
    """
    result, dump = study.run(_kernel), study.dump
    metrics = result.analyses
    order = ascending(-metrics["gamma_max"])
    order = order[counted(metrics["n_obs"])[order]]
    worst = distinct_places(study, order, _WORST_NAMED)
    others = order[WORST_SAMPLED:]
    others = others[seeded_sample(len(others), _OTHERS_SAMPLED, study.seed)]
    sample = np.concatenate([order[:WORST_SAMPLED], others])
    rows = study.problem.observations.rows
    can_wait = is_for_pool and isinstance(rows, np.ndarray) and rows.size <= _MOST_VALUES_KEPT
    problem = study.problem.without_caches() if can_wait else study.problem
    sampled = replace(problem.at(sample), is_compiled=False)  # as LAPACK runs the routes
    measure_routes = partial(_route_errors, sampled, study.numbers[sample], shift)
    of_worst = table_of_places(study, metrics, worst, ("n_obs", *CONDITION_NUMBERS))
    find_causes = _Causes(
        problem,
        list(worst.values()),
        of_worst,
        dump.file_index,
        dump.types,
        study.scheme.inflation,
    )
    errors = {} if can_wait else measure_routes()
    routes = _usual_route(study.problem.at(np.sort(sample))) if can_wait else _by_route(errors)
    is_withheld = may_miss_the_worst and bool(routes["symmetric"]["float32_safe"])
    account = study_account(study, result, shift=shift, seed=study.seed)
    return ConditioningNumbers(
        account.warned(_WITHHELD) if is_withheld else account,
        analyses_of(study, result),
        {} if dump.correlation is None else cond_errors(dump.correlation, dump.error_std),
        of_worst,
        {} if can_wait else find_causes(),
        routes,
        errors,
        len(sample),
        is_withheld,
        study.is_sample_asked,
        measure_routes if can_wait else None,
        find_causes if can_wait else None,
    )


def pool(cycles: Sequence[ConditioningNumbers]) -> ConditioningNumbers:
    """Return the cycle with the largest error in single precision, which decides for the run."""
    worst = max(cycles, key=ConditioningNumbers.error_float32)
    if worst.measure_routes is None or worst.find_causes is None:
        return worst
    routes, causes = _by_route(worst.measure_routes()), worst.find_causes()
    return replace(worst, routes=routes, causes=causes, measure_routes=None, find_causes=None)


def _kernel(batch: Batch) -> Result:
    spectrum = Spectrum(batch.stack)
    return Result(spectrum_figures(spectrum) | condition_numbers(spectrum))


@bundle
class _Causes:
    """Finds the observations behind the largest eigenvalue of some analyses. It needs no dump."""

    problem: Problem
    analyses: Sequence[int]
    places: Table  # a row for each of `analyses`
    file_index: Ints
    types: Labels
    inflation: float  # that the problem's rows hold

    def __call__(self) -> Table:
        rows: list[dict[str, Scalar]] = []
        for row, analysis in enumerate(self.analyses):
            place = {key: self.places[key][row] for key in ("place", "analysis", "cond_analysis")}
            obs, shares = leading_shares(self.problem.spectrum_at(analysis))
            largest = np.argsort(-shares, kind="stable")[:_CAUSES_NAMED]
            rows += [place | self._described(obs[i], shares[i]) for i in largest]
        return table_of(rows)

    def _described(self, obs: int, share: float) -> dict[str, Scalar]:
        scaled = self.problem.observations.rows[obs : obs + 1]
        return {
            "index": self.file_index[obs],
            "type": self.types.names[self.types.codes[obs]],
            "share_of_gamma_max": share,
            "spread_over_error": float(np.linalg.norm(scaled) / np.sqrt(self.inflation)),
        }


def _usual_route(problem: Problem) -> dict[str, Summary]:
    error = max(largest_error_float32(stack) for _, stack in problem.stacks())
    return {"symmetric": {"error_float32": error, "float32_safe": error < SAFE_ERROR}}


def _route_errors(problem: Problem, indices: Ints, shift: float | None) -> Table:
    """Return a row for each of the `ROUTES` in each analysis, which `indices` name."""
    parts: list[Table] = []
    done = 0
    for places, stack in problem.stacks():
        spectrum = Spectrum(stack)
        numbers = condition_numbers(spectrum) | {"cond_shifted": cond_shifted(spectrum, shift)}
        errors = np.empty((len(stack), len(ROUTES), len(ERRORS)))
        for analyses, found in route_errors(stack, shift):
            errors[analyses] = found
            done += len(analyses)
            progress.advance("Measuring routes", done, len(problem))
        part = {
            "route": np.tile(np.array(list(ROUTES), object), len(stack)),
            "analysis": indices[places].repeat(len(ROUTES)),
            "cond_analysis": numbers["cond_analysis"].repeat(len(ROUTES)),
            "condition": np.column_stack([numbers[_CONDITION_OF[name]] for name in ROUTES]).ravel(),
        }
        parts.append(part | dict(zip(ERRORS, errors.reshape(-1, len(ERRORS)).T, strict=True)))
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _by_route(measured: Table) -> dict[str, Summary]:
    return {route: _of_route(measured, route) for route in dict.fromkeys(measured["route"])}


def _of_route(measured: Table, route: str) -> dict[str, Scalar]:
    is_chosen = measured["route"] == route
    values = {key: measured[key][is_chosen] for key in ("condition", *ERRORS)}
    row: dict[str, Scalar] = {"route": route}
    row["condition"] = float(np.fmax.reduce(values["condition"]))
    row |= {key: float(values[key].max()) for key in ERRORS}
    row |= {f"{key}_median": median(values[key]) for key in ERRORS}
    return row | {"float32_safe": bool(values["error_float32"].max() < SAFE_ERROR)}
