"""`etmtool dfs`: how much the ensemble can learn from the observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.dumps.sources import Source
from etmtool.ensemble.information import information, residual_stderr
from etmtool.ensemble.posterior import shares
from etmtool.ensemble.spectrum import Spectrum
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result, analyse
from etmtool.local.problem import Problem
from etmtool.reports.dfs_by_observation import GROUPINGS, add_estimates, add_sampled_total
from etmtool.reports.modulated import ModulatedOptions, modulated_ensemble, take_request
from etmtool.reports.options import listed
from etmtool.reports.own_analysis import at_own_observations, global_figures, own_figures
from etmtool.reports.ranking import add_ranking
from etmtool.reports.report import Figures, Report, Table
from etmtool.reports.statistics import counted
from etmtool.reports.study import Study, open_study, spectrum_figures
from etmtool.reports.wording import counted_noun, number, percent

NEGLIGIBLE_GAMMA = 0.01
_SHOWN = (
    "n_obs",
    "dfs",
    "dfs_lower",
    "dfs_upper",
    "dfs_cap",
    "saturation",
    "gamma_last",
    "srf",
    "entropy",
)


def dfs(
    source: Source,
    *,
    by: str | Sequence[str] = (),
    rank: bool = False,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """The degrees of freedom for signal of each analysis, and of each observation and type.

    Away from the observations the latter cost far more, and are computed only if `by` or `tables`
    asks for them.
    """
    request, groupings = take_request(options), listed(by)
    if unknown := set(groupings) - GROUPINGS.keys():
        raise UsageError(f"--by takes {', '.join(GROUPINGS)}, not {min(unknown)!r}")
    groupings += [name for name, table in GROUPINGS.items() if table in options.get("tables", ())]
    with open_study(source, options, prefer="obs") as study:
        modulated = modulated_ensemble(study, request) if request else None
        problem = study.problem_of(modulated.background) if modulated else study.problem
        directions = (study.dump.members - 1) * (modulated.modes if modulated else 1)
        is_asked = bool(groupings) or study.wants("observations") or study.is_plotted
        metrics, by_obs, by_type = _analyse(study, problem, directions, is_asked)
        if modulated:
            plain = Kernel(study.dump.members - 1)
            metrics["dfs_unmodulated"] = analyse(study.problem, plain, study.executor)[0][
                0
            ].analyses["dfs"]
        stderr = metrics.pop("dfs_residual_stderr", None)
        report = study.report("dfs", metrics)
        limited = metrics["gamma_last"][counted(metrics["n_obs"])] >= NEGLIGIBLE_GAMMA
        report.summary["share_ensemble_limited"] = float(limited.mean())
        report.findings += [_amount(report, directions), _limit(report)]
        report.panels.append(Figures(_SHOWN))
        if study.is_sample and by_obs:
            add_sampled_total(report, study, by_obs["dfs_self"])
        elif by_obs:
            add_estimates(
                report, study, by_obs, groupings, None if stderr is None else float(stderr[0])
            )
        else:
            report.notes.append(_why_no_totals(study))
        if by_type:
            report.tables["shares"] = by_type
        if modulated and request:
            modulated.add_to(report, request)
        if study.is_plotted:
            spectra = {
                name: study.spectrum_at(i, problem)
                for name, i in study.typical(metrics["dfs"]).items()
            }
            report.exhibits["spectra"] = {
                name: s.gamma[0, : s.rank[0]] for name, s in spectra.items()
            }
        if rank or study.wants("ranking"):
            add_ranking(report, study, problem)
    return report


@dataclass(frozen=True)
class Kernel:
    directions: int
    own: bool = False  # the analyses are centred on the observations
    is_global: bool = False
    with_increment: bool = False
    type_count: int = 0  # to share each analysis out among the observations and their types

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack)
        result = Result(spectrum_figures(spectrum) | information(spectrum, self.directions))
        if self.own:
            result.analyses |= own_figures(batch, spectrum, with_increment=self.with_increment)
            result.analyses["weight_sum"] = batch.stack.weight_sum
        if self.is_global:
            result.observations = global_figures(
                batch, spectrum, with_increment=self.with_increment
            )
            result.analyses["dfs_residual_stderr"] = residual_stderr(spectrum)
        if self.type_count:
            self._share_out(batch, spectrum, result)
        return result

    def _share_out(self, batch: Batch, spectrum: Spectrum, result: Result) -> None:
        sums, uses = np.zeros((2, len(batch.observations)))
        by_type = np.zeros((len(batch.stack), self.type_count))
        for block, own in shares(spectrum):
            np.add.at(sums, block.obs, own)
            np.add.at(uses, block.obs, 1)
            np.add.at(by_type, (block.analyses[:, None], batch.observations.types[block.obs]), own)
        result.analyses["by_type"] = by_type
        result.observations |= {"share_sum": sums, "uses": uses}


def _analyse(
    study: Study, problem: Problem, directions: int, is_asked: bool
) -> tuple[dict[str, Array], dict[str, Array], Table]:
    """The figures of each analysis, those of each observation, and the table of shares."""
    at, dump = study.centres.at, study.dump
    is_elsewhere = at not in ("global", "obs")
    with_increment = dump.innovations is not None and not study.is_sample
    with_shares = not study.is_global and (study.wants("shares") or (is_elsewhere and is_asked))
    kernel = Kernel(
        directions,
        at == "obs",
        study.is_global,
        with_increment,
        with_shares * len(dump.types.names),
    )
    parts: list[tuple[Ints, Ints, Array]] = []

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        by_type = rows.pop("by_type", np.zeros((0, 0)))
        if study.wants("shares"):
            row, code = np.nonzero(by_type)
            parts.append((analyses[row], code, by_type[row, code]))

    result = study.run(kernel, problem=problem, inputs={"own": study.numbers}, drain=drain)
    metrics, by_obs = result.analyses, result.observations
    if at == "obs":
        by_obs = {
            key: metrics.pop(key)
            for key in ("dfs_self", "increment", "weight_sum")
            if key in metrics
        }
    elif is_elsewhere and is_asked and not study.is_sample and dump.used:
        uses = by_obs["uses"]
        by_obs = {"dfs_mean_over_analyses": by_obs["share_sum"] / np.where(uses > 0, uses, np.nan)}
        if at != "matrices":
            own = at_own_observations(
                study.centred_on_obs(problem), study.executor, with_increment=with_increment
            )
            by_obs |= {key: values for key, values in own.items() if key != "n_obs"}
    elif is_elsewhere:
        by_obs = {}
    if study.is_global and study.wants("shares"):
        codes = np.arange(len(dump.types.names))
        parts = [(0 * codes, codes, dump.types.sums(by_obs["dfs_self"]))]
    return metrics, by_obs, _shares_table(study, parts, metrics["dfs"]) if parts else {}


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


def _why_no_totals(study: Study) -> str:
    if study.centres.at == "matrices":
        return "dfs_total is left out: it needs each observation once, with its position."
    if study.is_sample:
        return "dfs_total and the figures by type are left out: they need a run without --sample."
    return "dfs_total and the figures by type are left out: --by type computes them."


def _amount(report: Report, directions: int) -> str:
    summary = report.summary
    return (
        f"{'The' if report.analyses == 1 else 'The median'} analysis draws "
        f"{number(float(summary['dfs']))} degrees of freedom from "
        f"{counted_noun(float(summary['n_obs']), 'observation')}; the ensemble allows at most "
        f"{directions:,}."
    )


def _limit(report: Report) -> str:
    """Whether more members would draw more, judged by the ensemble's weakest direction."""
    share = float(report.summary["share_ensemble_limited"])
    last = number(float(report.summary["gamma_last"]))
    if report.analyses > 1 and share > 0:
        return (
            f"The ensemble's size limits DFS in {percent(share)} of the analyses, where even its "
            "weakest direction is observed."
        )
    if share > 0:
        return (
            "The ensemble's size limits DFS: even its weakest direction is observed "
            f"(gamma_last {last})."
        )
    return (
        "The ensemble's size is not what limits DFS: it has directions to spare "
        f"(gamma_last {last})."
    )
