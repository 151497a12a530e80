"""The DFS of each analysis, of each observation, and of each type within an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from enum import Enum, auto

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import (
    Account,
    lacking_grouping,
    study_account,
    with_ensemble_checked,
)
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.cycles import Grouped
from etmtool.diagnostics.common.draw import Draw, share_ensemble_limited
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.common.places import typical_places
from etmtool.diagnostics.dfs.by_group import DFS_GROUPINGS, by_group
from etmtool.diagnostics.dfs.by_observation import estimate, totals_of, with_estimates
from etmtool.diagnostics.dfs.columns import expected_columns
from etmtool.diagnostics.dfs.kernel import DfsKernel
from etmtool.diagnostics.dfs.ranking import ranking
from etmtool.ensemble.ensemble_size import SampleSpectrum
from etmtool.ensemble.information import information
from etmtool.local.engine import Result
from etmtool.local.problem import Problem
from etmtool.notices import Notice
from etmtool.report.statistics import OPEN_ENDED, sampled_total
from etmtool.report.tables import Columns, Scalar, Summary, Table
from etmtool.report.timeline import Timeline
from etmtool.study.analysis_points import At
from etmtool.study.at_observations import AtObs
from etmtool.study.groups import GROUPINGS
from etmtool.study.held_out import why_not_held_out
from etmtool.study.options import Outputs
from etmtool.study.study import Study


class NoTotals(Enum):
    """Why the DFS of the observations was not summed."""

    LOCAL_MATRICES = auto()  # which repeat the observations
    SAMPLED = auto()
    NOT_ASKED = auto()  # where the analyses are centred elsewhere, so that it is costly


@bundle
class DfsNumbers:
    """The DFS of one cycle, or with `cycles` of a run."""

    account: Account
    analyses: Analyses
    share_ensemble_limited: float
    totals: Summary  # over the observations; of a run, their means and standard errors
    groups: Mapping[str, Grouped]  # by grouping
    asked: Sequence[str]  # the groupings that --by names
    columns: Mapping[str, Columns]  # by table
    can_hold_out: bool  # as a sweep of the taper's length needs
    is_modulated: bool = False
    is_ya_set_aside: bool = False  # as it does not fit a subset
    no_totals: NoTotals | None = None
    shares: Table = field(default_factory=dict)
    ranking: Table = field(default_factory=dict)
    spectra: Mapping[str, Floats] = field(default_factory=dict)  # at a few places, for the figure
    by_members: tuple[Floats, Floats] | None = None  # sizes and their DFS, for the figure
    cycles: Table = field(default_factory=dict)  # the totals of each
    timeline: Timeline | None = None  # the same in order of time, for the figure

    @property
    def draw(self) -> Draw:
        return Draw.of(self.account, self.analyses.summary)

    def without_long_tables(self) -> "DfsNumbers":
        return replace(self, analyses=self.analyses.without_long_tables(), shares={})


def measure(study: Study, asked: Sequence[str] = (), *, rank: bool = False) -> DfsNumbers:
    """Compute the DFS of each analysis and, where it is cheap or wanted, of each observation.

    `asked` names the groupings that the observations' DFS must be summed by, and `rank` orders the
    observations by the DFS that each adds.
    """
    wanted = Outputs.by(study.options)
    by_obs = bool(asked) or wanted.by_observation
    modulated = study.modulated
    problem = study.filter.for_gain()
    result, figures, shares = _analyse(study, problem, by_obs, "shares" in wanted.tables)
    metrics = result.analyses
    if modulated:
        metrics |= _unmodulated(study, study.problem)
    stderr = (
        float(metrics.pop("dfs_residual_stderr")[0]) if "dfs_residual_stderr" in metrics else None
    )
    is_summed = bool(figures) and not study.is_sample
    estimates = estimate(study, figures, stderr) if is_summed else None

    account = with_ensemble_checked(study_account(study, result), study)
    if modulated:
        account = with_modulation(account, modulated)
    analyses = analyses_of(study, result)
    totals, groups = _sampled_total(study, figures), {}
    if estimates:
        totals = totals_of(study.dump, estimates)
        centred = _centred_on_observations(study, problem, metrics)
        groups = by_group(study.dump, _groupings(study, asked), estimates.figures, centred)
        account = with_estimates(account, study, estimates)
        account = account.warned(*_warnings_on_groups(study, asked, groups))
        if wanted.observations:
            analyses = analyses.with_observations(study, estimates.figures)
    ranked: Table = {}
    if rank or "ranking" in wanted.tables:
        ranked, warnings = ranking(study, problem)
        account = account.warned(*warnings)
    tables = [GROUPINGS[name].table for name in groups]
    tables += ["observations"] if analyses.observations else []
    return DfsNumbers(
        account,
        analyses,
        share_ensemble_limited(metrics),
        totals,
        groups,
        asked,
        expected_columns(study, asked, tables, by_obs=by_obs),
        can_hold_out=not why_not_held_out(study),
        is_modulated=bool(modulated),
        is_ya_set_aside=study.dump.is_subset and study.dump.has("Ya"),
        no_totals=None if estimates else _why_no_totals(study),
        shares=shares,
        ranking=ranked,
        spectra=_spectra(study, problem, metrics["dfs"]) if wanted.plot else {},
        by_members=_by_members(study, metrics) if wanted.plot and len(problem) == 1 else None,
    )


def _sampled_total(study: Study, figures: Table) -> dict[str, Scalar]:
    if not (study.is_sample and "dfs_self" in figures):
        return {}
    total, stderr = sampled_total(figures["dfs_self"], study.population)
    return {"dfs_total_estimate": total, "dfs_total_stderr": stderr}


def _why_no_totals(study: Study) -> NoTotals:
    if study.dump.repeats_observations:
        return NoTotals.LOCAL_MATRICES
    return NoTotals.SAMPLED if study.is_sample else NoTotals.NOT_ASKED


def _groupings(study: Study, asked: Sequence[str]) -> list[str]:
    needed = ["type", *asked]
    if Outputs.by(study.options).plot:
        needed.append("level")
    if not study.is_global:  # any group may then be short of members
        needed += DFS_GROUPINGS
    return list(dict.fromkeys(needed))


def _warnings_on_groups(
    study: Study, asked: Sequence[str], groups: Mapping[str, Grouped]
) -> list[Notice]:
    warnings = study.dump.unit_warnings() if set(asked) - {"type"} else []
    return warnings + [lacking_grouping(name) for name in asked if name not in groups]


def _spectra(study: Study, problem: Problem, dfs: Floats) -> dict[str, Floats]:
    places = typical_places(study, dfs)
    spectra = {name: problem.spectrum_at(analysis) for name, analysis in places.items()}
    return {name: spectrum.gamma[0, : spectrum.rank[0]] for name, spectrum in spectra.items()}


def _unmodulated(study: Study, problem: Problem) -> dict[str, Array]:
    """Return the plain members' DFS and predictions. Modulated ones are no independent sample."""
    plain = study.run(DfsKernel(study.dump.members - 1, predicts=True), problem=problem).analyses
    keys = (*OPEN_ENDED, "directions_lacking")
    return {"dfs_unmodulated": plain["dfs"]} | {key: plain[key] for key in keys}


def _centred_on_observations(study: Study, problem: Problem, metrics: dict[str, Array]) -> Table:
    """Return `saturation` and `dfs_shortfall` of the analysis at each observation, or the global.

    `metrics` are of the study's own analyses, which serve if they are those.
    """
    if study.dump.repeats_observations:
        return {}
    if study.at not in (At.GLOBAL, At.OBS):
        kernel = DfsKernel(study.filter.directions, predicts=not study.modulated)
        metrics = study.run(kernel, problem=problem.centred_on_obs()).analyses
        metrics |= _unmodulated(study, study.problem.centred_on_obs()) if study.modulated else {}
    return {key: metrics[key] for key in ("saturation", "dfs_shortfall")}


def _by_members(study: Study, metrics: Table) -> tuple[Floats, Floats]:
    spectrum = study.problem.spectrum_at(0)
    sample = SampleSpectrum.of(spectrum.gamma, information(spectrum)["directions_lacking"])
    is_full = np.isnan(metrics["dfs_unlimited"][0])  # it cannot show what more would draw
    sizes = np.geomspace(2, spectrum.members * (1 if is_full else 20), 60)
    return sizes, np.concatenate([sample.dfs_of(size) for size in sizes])


def _analyse(
    study: Study, problem: Problem, by_obs: bool, with_shares: bool
) -> tuple[Result, dict[str, Array], Table]:
    """Run the analyses; return their results, DFS arrays by observation, and a table of shares.

    `by_obs` asks for the observations' arrays even if analyses are centred elsewhere, which is
    costly. The table has each type's share of each analysis' DFS, if `with_shares`.
    """
    dump, at_obs = study.dump, AtObs.DFS_SELF
    if dump.innovations is not None and not study.is_sample:
        at_obs |= AtObs.INCREMENT
    in_one_pass = study.filter.is_spectrum_own
    if not in_one_pass and dump.posterior is not None:  # which spares a second pass
        at_obs |= AtObs.VARIANCE
    is_elsewhere = study.at not in (At.GLOBAL, At.OBS)
    shares_out = not study.is_global and (with_shares or (is_elsewhere and by_obs))
    kernel = DfsKernel(
        study.filter.directions,
        at_obs if in_one_pass and not is_elsewhere else AtObs.NOTHING,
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
    elif study.at is At.OBS:
        keys = [key for key in ("dfs_self", "increment", "weight_sum") if key in metrics]
        figures = {key: metrics.pop(key) for key in keys}
        figures = figures or study.filter.at_observations(at_obs, study.numbers)
    elif by_obs and not study.is_sample and dump.used:
        uses = np.where(sums["uses"] > 0, sums["uses"], np.nan)
        figures["dfs_mean_over_analyses"] = sums["share_sum"] / uses
        if not dump.repeats_observations:
            figures |= study.filter.at_observations(at_obs)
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
