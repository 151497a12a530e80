"""The DFS of each analysis, of each observation, and of each type within an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.diagnostics.common.places import typical_places
from etmtool.diagnostics.dfs.by_group import DFS_GROUPINGS, Grouped, by_group
from etmtool.diagnostics.dfs.by_observation import Estimates, estimate
from etmtool.diagnostics.dfs.kernel import DfsKernel
from etmtool.diagnostics.dfs.ranking import Ranking, ranking
from etmtool.ensemble.ensemble_size import SampleSpectrum
from etmtool.ensemble.information import information
from etmtool.local.engine import Result
from etmtool.local.problem import Problem
from etmtool.report.report import Table
from etmtool.report.statistics import OPEN_ENDED
from etmtool.study.at_observations import AtObs, at_observations
from etmtool.study.centres import At
from etmtool.study.options import Wanted
from etmtool.study.study import Study


@dataclass(frozen=True)
class DfsNumbers:
    result: Result
    directions: int
    estimates: Estimates | None  # for every observation
    groups: dict[str, Grouped]  # by grouping, if there are `estimates`
    sampled_self: Floats | None  # dfs_self at a sample of them
    shares: Table
    spectra: dict[str, Floats]  # at a few places, for the figure
    by_members: tuple[Floats, Floats] | None  # sizes and their DFS, for the figure of one analysis
    ranking: Ranking | None


def compute(study: Study, wanted: Wanted, groupings: Sequence[str], *, rank: bool) -> DfsNumbers:
    """Compute the DFS of each analysis and, where it is cheap or wanted, of each observation.

    `groupings` are those that the observations' DFS must be summed by, and `rank` orders the
    observations by the DFS that each adds. `wanted` says which tables and plots need data.
    """
    by_obs = bool(groupings) or wanted.by_observation
    modulated = study.modulated
    problem = study.problem_of(modulated.background) if modulated else study.problem
    directions = modulated.directions(study.dump.members) if modulated else study.dump.members - 1
    result, figures, shares = _analyse(
        study, problem, directions, by_obs, "shares" in wanted.tables
    )
    metrics, estimates, groups = result.analyses, None, {}
    if modulated:
        metrics |= _unmodulated(study, study.problem)
    stderr = metrics.pop("dfs_residual_stderr", None)
    if figures and not study.is_sample:
        estimates = estimate(
            study, figures, directions, None if stderr is None else float(stderr[0])
        )
        # Any grouping may be short of members, unless one analysis serves them all.
        needed = ["type", *groupings, *(["level"] if wanted.plot else [])]
        needed = list(dict.fromkeys(needed if study.is_global else [*needed, *DFS_GROUPINGS]))
        centred = _centred_on_observations(study, problem, directions, metrics)
        groups = by_group(study.dump, needed, estimates.figures, centred)
    places = typical_places(study, metrics["dfs"]) if wanted.plot else {}
    spectra = {name: problem.spectrum_at(analysis) for name, analysis in places.items()}
    gammas = {name: spectrum.gamma[0, : spectrum.rank[0]] for name, spectrum in spectra.items()}
    curve = _by_members(study) if wanted.plot and len(problem) == 1 else None
    sampled = figures.get("dfs_self") if study.is_sample else None
    ranked = ranking(study, problem) if rank else None
    return DfsNumbers(result, directions, estimates, groups, sampled, shares, gammas, curve, ranked)


def _unmodulated(study: Study, problem: Problem) -> dict[str, Array]:
    """Return the plain members' DFS and predictions. Modulated ones are no independent sample."""
    plain = study.run(DfsKernel(study.dump.members - 1, predicts=True), problem=problem).analyses
    return {"dfs_unmodulated": plain["dfs"]} | {key: plain[key] for key in OPEN_ENDED}


def _centred_on_observations(
    study: Study, problem: Problem, directions: int, metrics: dict[str, Array]
) -> Table:
    """Return `saturation` and `dfs_shortfall` of the analysis at each observation, or the global.

    `metrics` are of the study's own analyses, which serve if they are those.
    """
    if study.dump.repeats_observations:
        return {}
    if study.at not in (At.GLOBAL, At.OBS):
        kernel = DfsKernel(directions, predicts=not study.modulated)
        metrics = study.run(kernel, problem=problem.centred_on_obs()).analyses
        metrics |= _unmodulated(study, study.problem.centred_on_obs()) if study.modulated else {}
    return {key: metrics[key] for key in ("saturation", "dfs_shortfall")}


def _by_members(study: Study) -> tuple[Floats, Floats]:
    spectrum = study.problem.spectrum_at(0)
    sample = SampleSpectrum.of(spectrum.gamma, information(spectrum)["directions_lacking"])
    sizes = np.geomspace(2, 20 * spectrum.members, 60)
    return sizes, np.concatenate([sample.dfs_of(size) for size in sizes])


def _analyse(
    study: Study, problem: Problem, directions: int, by_obs: bool, with_shares: bool
) -> tuple[Result, dict[str, Array], Table]:
    """Run the analyses; return their results, DFS arrays by observation, and a table of shares.

    `directions` is how many the ensemble can span (members − 1 without modulation). `by_obs` asks
    for the observations' arrays even if analyses are centred elsewhere, which is costly. The table
    has each observation type's share of each analysis' DFS, and is empty unless `with_shares`.
    """
    dump, at_obs = study.dump, AtObs.DFS_SELF
    if dump.innovations is not None and not study.is_sample:
        at_obs |= AtObs.INCREMENT
    if study.tapers_increments and dump.posterior is not None:  # which spares a second pass
        at_obs |= AtObs.VARIANCE
    is_elsewhere = study.at not in (At.GLOBAL, At.OBS)
    shares_out = not study.is_global and (with_shares or (is_elsewhere and by_obs))
    kernel = DfsKernel(
        directions,
        AtObs.NOTHING if is_elsewhere or study.tapers_increments else at_obs,
        shares_out * len(dump.types.names),
        predicts=not study.modulated,
    )
    parts: list[tuple[Ints, Ints, Array]] = []

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        by_type = rows.pop("by_type", np.zeros((0, 0)))
        if with_shares:
            row, code = np.nonzero(by_type)
            parts.append((analyses[row], code, by_type[row, code]))

    result = study.run(kernel, problem=problem, inputs={"centre": study.numbers}, drain=drain)
    metrics, sums, figures = result.analyses, result.observations, dict[str, Array]()
    if study.is_global:
        figures, codes = sums, np.arange(len(dump.types.names))
        parts = [(0 * codes, codes, dump.types.sums(sums["dfs_self"]))] if with_shares else []
    elif study.at is At.OBS and study.tapers_increments:
        chosen = study.numbers
        figures = at_observations(problem, study.executor, at_obs, study.scheme, chosen, study.seed)
    elif study.at is At.OBS:
        figures = {
            k: metrics.pop(k) for k in ("dfs_self", "increment", "weight_sum") if k in metrics
        }
    elif by_obs and not study.is_sample and dump.used:
        uses = np.where(sums["uses"] > 0, sums["uses"], np.nan)
        figures["dfs_mean_over_analyses"] = sums["share_sum"] / uses
        if not dump.repeats_observations:
            figures |= at_observations(
                problem, study.executor, at_obs, study.scheme, seed=study.seed
            )
    return result, figures, _shares_table(study, parts, metrics["dfs"]) if parts else {}


def _shares_table(study: Study, parts: list[tuple[Ints, Ints, Array]], totals: Array) -> Table:
    analyses, codes, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort([codes, analyses])
    analyses, values = analyses[order], values[order]
    return {
        "analysis": study.numbers[analyses],
        "type": np.array(study.dump.types.names, dtype=object)[codes[order]],
        "dfs": values,
        "share_of_dfs": values / np.where(totals > 0, totals, np.nan)[analyses],
    }
