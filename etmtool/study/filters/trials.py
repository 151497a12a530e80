"""What a sweep asks of a filter, and the kernels with which the LETKF answers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from etmtool.arrays import BLOCK_VALUES, Array, Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.cross_validation import held_out, held_out_explicitly
from etmtool.ensemble.information import information
from etmtool.ensemble.linalg import row_sums
from etmtool.ensemble.member_score import member_scores
from etmtool.ensemble.posterior import solve
from etmtool.ensemble.projection import Projection, project, project_modulated
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import Stack
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.engine import Batch, Kernel, Result, Tile, analyse_versions
from etmtool.local.executors import Executor
from etmtool.local.localization import Localization
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme
from etmtool.study.at_observations import (
    AtObs,
    centre_rows,
    global_figures,
    latitudes_at,
    local_figures,
    spectrum_figures,
)

_FOR_HOLDING_OUT = AtObs.DFS_SELF | AtObs.INCREMENT


class HeldOut(NamedTuple):
    """Observations less the analyses that are made without them, over their errors."""

    obs: Ints
    innovations: list[Floats]  # for each setting that is tried


@bundle
class InflationTrial:
    inflation: float | None  # None for the study's own, which may be a field
    relaxation: Relaxation


@bundle
class UnderLocalizations:
    """The figures under the filter's own localization, and under each of those that are tried."""

    as_given: Result
    results: list[Result]  # the spectrum and the DFS of each analysis
    self_sensitivities: list[Floats]
    held_out: HeldOut | None
    member_scores: Sequence[float] = ()  # if asked for; the first is under the filter's own


def under_each(
    problem: Problem,
    versions: Sequence[Localization],
    kernel: Kernel,
    executor: Executor,
    analysis_points: Ints | None = None,
) -> list[Result]:
    """Run `kernel` on the analyses; return a result for each localization in `versions`.

    `analysis_points` indexes the observation on which each analysis is centred, or is None if the
    kernel needs none. Nearby observations are searched for only once, with the longest taper.
    """
    distinct = list(dict.fromkeys(versions))
    inputs = {} if analysis_points is None else {"centre": analysis_points}
    if _is_small(problem, len(distinct)):
        results = _side_by_side(problem, distinct, kernel, inputs)
    else:
        longest = max(distinct, key=lambda version: (version.reach, version.vertical_reach))
        changes = [{"localization": version} for version in distinct]
        widest = replace(problem, localization=longest)
        results = analyse_versions(widest, changes, kernel, executor, inputs)
    return [results[distinct.index(version)] for version in versions]


def _is_small(problem: Problem, versions: int) -> bool:
    """True if the calls for each version would cost more than their arithmetic."""
    if problem.analysis_points is None or problem.is_compiled or problem.thinning:
        return False
    observations = problem.observations
    values = versions * len(problem) * max(len(observations), observations.members**2)
    return observations.correlation is None and 0 < values <= BLOCK_VALUES


@bundle
class _Weighted(Problem):
    """Analyses whose localization weights (analyses, observations) are at hand."""

    weights: Floats = field(kw_only=True)

    def patches(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        analyses, candidates = map(np.arange, self.weights.shape)
        yield analyses, candidates, self.weights


def _side_by_side(
    problem: Problem, versions: Sequence[Localization], kernel: Kernel, inputs: Mapping[str, Array]
) -> list[Result]:
    """Make the analyses of all versions as one task, in which they share their batches."""
    points, observations = problem.analysis_points, problem.observations
    assert points is not None
    assert observations.places is not None
    weights = np.vstack([version.weights(points, observations.places) for version in versions])
    repeats = np.tile(np.arange(len(points)), len(versions))
    joint = _Weighted(observations, analysis_points=points.take(repeats), weights=weights)
    inputs = {name: values[repeats] for name, values in inputs.items()}
    analyses, obs = map(np.arange, weights.shape)
    _, _, (result,), _ = Tile(joint, kernel, analyses, obs, inputs, versions=[{}])()
    return [
        Result({key: values[rows] for key, values in result.analyses.items()})
        for rows in analyses.reshape(len(versions), -1)
    ]


@dataclass(frozen=True)
class InformationKernel:
    """Computes the DFS of local analyses, and any figures at the observations in their centres."""

    directions: int
    is_centred: bool = False
    holds_out: bool = False
    scores_members: bool = False

    def __call__(self, batch: Batch) -> Result:
        stack = batch.stack.with_innovations() if self.holds_out else batch.stack
        spectrum = Spectrum(stack)
        figures = spectrum_figures(spectrum) | information(spectrum, self.directions)
        if self.holds_out:
            if stack.outer is not None or spectrum.by_svd:
                figures |= local_figures(batch, spectrum, _FOR_HOLDING_OUT)
            else:
                figures |= _by_one_solve(batch, spectrum, stack.projected_innovations)
            figures["held_out"] = _held_out_locally(batch, spectrum, figures)
        elif self.is_centred:
            figures |= local_figures(batch, spectrum, AtObs.DFS_SELF)
        if self.scores_members:
            figures["member_score"] = member_scores(spectrum, centre_rows(batch)[:, 0])
        return Result(figures)


def _by_one_solve(batch: Batch, spectrum: Spectrum, projected: Floats) -> dict[str, Array]:
    """Return `dfs_self` and `increment` at the centres, which are both products with their P̃z."""
    rows = centre_rows(batch)[:, 0]
    solved = solve(spectrum, rows[:, :, None])[:, :, 0]
    tapered, _ = batch.stack.rows_of(batch.local_number(batch.inputs["centre"]))
    squares = row_sums(rows, rows)
    weights = row_sums(tapered, tapered) / np.where(squares > 0, squares, 1)
    return {"dfs_self": weights * row_sums(solved, rows), "increment": row_sums(solved, projected)}


@bundle
class HeldOutKernel:
    factors: Floats  # on the inflation that the observations' rows hold

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack)
        found = {
            str(i): _held_out_under(batch, spectrum, factor / batch.inflation)
            for i, factor in enumerate(self.factors)
        }
        return Result(observations=found) if batch.is_global else Result(found)


def _rows_to_relax(batch: Batch) -> Iterator[tuple[Floats, Ints]]:
    """Yield the rows (B, n, k) whose variance counts, and which observations (B, n) they are."""
    if batch.is_global:
        yield from ((block.z, block.obs) for block in batch.stack.blocks())
    else:
        yield centre_rows(batch), batch.local_number(batch.inputs["centre"])[:, None]


@bundle
class VarianceKernel:
    """Computes the ensemble variance over R before the analysis, and after it for each trial.

    A trial is a choice of inflation and relaxation. The variance is that at a local analysis'
    central observation, or the sum over a global analysis' observations.
    """

    scheme: Scheme
    trials: Sequence[InflationTrial]
    plain_members: int = 0  # if not 0, so many members follow modulated ones in each row

    def __call__(self, batch: Batch) -> Result:
        phi = self.scheme.span_fraction or 1
        form = VARIANTS[self.scheme.variant].form or VARIANTS["symmetric"].form
        assert form is not None
        held = self.scheme.inflation * batch.inflation[:, None]
        before, after = np.zeros(len(held)), np.zeros((len(held), len(self.trials)))
        projector = self._projector(batch.stack)
        for block, obs in _rows_to_relax(batch):
            projection = projector(block)
            latitudes = latitudes_at(batch.observations, obs)
            rows = projection.rows
            before += (rows**2).sum(axis=(1, 2)) / held[:, 0]
            for i, trial in enumerate(self.trials):
                rho = held if trial.inflation is None else np.full_like(held, trial.inflation)
                analysed = projection.perturbations(rho / held, form, phi)
                inflated = np.sqrt(rho / held)[:, None] * rows
                relaxed = trial.relaxation.at(latitudes).apply(analysed, inflated, rho[:, None])
                after[:, i] += (relaxed**2).sum(axis=(1, 2))
        return Result({"before": before, "after": after, "weight_sum": batch.stack.weight_sum})

    def _projector(self, stack: Stack) -> Callable[[Floats], Projection]:
        if self.plain_members:
            return partial(project_modulated, stack, members=self.plain_members)
        return partial(project, Spectrum(stack, vectors=True))


def _held_out_locally(
    batch: Batch, spectrum: Spectrum, figures: dict[str, Array], factors: Floats | float = 1.0
) -> Floats:
    """Return the leave-one-out innovation of the observation at the centre of each local analysis.

    That is the observation less the analysis made without it, over its error. `figures` holds the
    `increment` and self-sensitivity `dfs_self` there, from `local_figures`. `factors` is the extra
    covariance inflation in the eigendecomposition `spectrum`, beyond the batch's own.
    """
    centre = batch.local_number(batch.inputs["centre"])
    innovations, root = batch.observations.innovations[centre], np.sqrt(factors)
    left, is_lost = held_out(innovations, root * figures["increment"], figures["dfs_self"])
    rows = centre_rows(batch)[:, 0] * np.reshape(root, (-1, 1)) if is_lost.any() else left
    for i in np.flatnonzero(is_lost).tolist():
        left[i] = held_out_explicitly(spectrum.stack, i, centre[i], rows[i], innovations[i])
    return left


def _held_out_under(batch: Batch, spectrum: Spectrum, factors: Floats) -> Floats:
    """Return leave-one-out innovations, over the observation errors, under extra inflation.

    `factors` multiplies each analysis' covariance inflation. There is a result for the central
    observation of each local analysis, or for every observation of a global one.
    """
    spectrum = spectrum.inflated(factors)
    if not batch.is_global:
        return _held_out_locally(
            batch, spectrum, local_figures(batch, spectrum, _FOR_HOLDING_OUT), factors
        )
    figures, innovations = (
        global_figures(spectrum, _FOR_HOLDING_OUT),
        batch.observations.innovations,
    )
    left, is_lost = held_out(innovations, figures["increment"], figures["dfs_self"])
    for i in np.flatnonzero(is_lost).tolist():
        row = np.sqrt(factors[0]) * batch.observations.rows[i : i + 1][0]
        left[i] = held_out_explicitly(spectrum.stack, 0, i, row, innovations[i])
    return left
