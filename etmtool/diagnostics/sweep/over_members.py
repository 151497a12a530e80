"""DFS against the ensemble's size: measured on subsets of the members, and predicted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Ints
from etmtool.diagnostics.common.ensemble_size import members_caveats, members_finding
from etmtool.diagnostics.sweep.common import Swept, Trials, figures_as_given, numbers, sweep_report
from etmtool.ensemble.ensemble_size import SampleSpectrum
from etmtool.ensemble.information import information
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.tuning import MemberSubset
from etmtool.local.engine import Batch, Result
from etmtool.report.report import Listing, Report, Scalar
from etmtool.report.statistics import counted, open_ended_distribution, table_of
from etmtool.report.wording import in_a_row, number
from etmtool.study.options import Wanted
from etmtool.study.study import Study

SUBSETS = 8
GROWING_FROM = 0.1  # per cent more DFS for each per cent more members
_LARGER = (2, 4, 8)  # times the ensemble's size
_MOST_MEMBERS = 1e9


@dataclass(frozen=True)
class _Numbers(Swept):
    larger: list[dict[str, Scalar]]
    reference: int  # a size somewhat under k
    dfs_at_reference: float


def sweep(study: Study, trials: Trials, wanted: Wanted) -> Report:
    k = study.dump.members
    sizes = [int(size) for size in numbers(trials.values, "--values", 2, _MOST_MEMBERS, whole=True)]
    larger = [] if sizes else [k * times for times in _LARGER]
    sizes = sizes or sorted({max(2, round(k * eighths / 8)) for eighths in (1, 2, 3, 4, 6, 8)})
    return _word(study, _compute(study, sizes, larger), trials, wanted)


def _compute(study: Study, sizes: Sequence[int], larger: Sequence[int]) -> _Numbers:
    k = study.dump.members
    reference = max(2, min(k - 1, round(0.75 * k)))
    # Windows on one shuffled ring use each member equally often, which steadies their mean.
    ring = np.tile(np.random.default_rng(study.seed).permutation(k), 2)
    starts = np.unique(np.arange(SUBSETS) * k // SUBSETS)
    smaller = {size for size in (*sizes, reference) if size < k}
    subsets = {size: [np.sort(ring[s : s + size]) for s in starts] for size in smaller}
    result = study.run(_Kernel(subsets, [*sizes, *larger]))
    metrics, chosen = result.analyses, counted(result.analyses["n_obs"])
    medians = {size: np.median(metrics[f"of_{size}"][chosen], axis=0) for size in subsets}
    medians[k] = np.median(metrics["dfs"][chosen], keepdims=True)

    def predicted(size: int) -> dict[str, Scalar]:
        spread = open_ended_distribution(metrics[f"predicted_{size}"][chosen])
        return {"dfs_predicted": spread["median"]}

    def measured(size: int) -> dict[str, Scalar]:
        if size > k:
            return {"subsets": 0, "dfs": np.nan, "dfs_std": np.nan, "saturation": np.nan}
        mean, count = float(medians[size].mean()), len(medians[size])
        scatter = float(medians[size].std(ddof=1)) if count > 1 else 0.0
        return {"subsets": count, "dfs": mean, "dfs_std": scatter, "saturation": mean / (size - 1)}

    rows = [{"value": size, **measured(size), **predicted(size)} for size in sizes]
    beyond = [{"value": size, **predicted(size)} for size in larger]
    return _Numbers(result, rows, beyond, reference, float(medians[reference].mean()))


def _word(study: Study, swept: _Numbers, trials: Trials, wanted: Wanted) -> Report:
    report, k = sweep_report(study, swept, trials, wanted, seed=study.seed), study.dump.members
    whole, fewer, reference = float(report.summary["dfs"]), swept.dfs_at_reference, swept.reference
    growth = (whole - fewer) / whole * (k - 1) / (k - reference) if whole > 0 and k > 2 else np.nan
    report.summary["growth"] = growth
    if swept.larger:
        report.tables["larger"] = table_of(swept.larger)
    conclude(report)
    return report


def conclude(report: Report) -> None:
    growth = float(report.summary["growth"])
    report.summary["still_growing"] = bool(growth >= GROWING_FROM)
    report.findings.append(members_finding(report))
    report.caution(*members_caveats(report))
    if np.isfinite(growth) and not report.size_doubt:
        report.findings.append(
            f"Near {report.members:,} members, 10% more of them add {number(10 * growth)}% to DFS."
        )
    headings = {"value": "members", "dfs": "subsets", "dfs_std": "scatter"}
    headings |= {"dfs_predicted": "predicted", "saturation": "saturation"}
    title = "DFS of seeded subsets of the members, and as the spectrum predicts it"
    report.panels.append(
        Listing("sweep", title, headings, "dfs_predicted", 24, need=report.numbers.need("sweep"))
    )
    if (larger := report.tables.get("larger")) and not report.size_doubt:
        pairs = zip(larger["value"], larger["dfs_predicted"], strict=True)
        told = [f"{number(dfs)} for {size:,}" for size, dfs in pairs if np.isfinite(dfs)]
        report.findings += [f"The predicted DFS is {in_a_row(told)} members."] if told else []


@dataclass(frozen=True)
class _Kernel:
    subsets: dict[int, list[Ints]]
    predicted: Sequence[int]

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack)
        figures = figures_as_given(spectrum)
        sample = SampleSpectrum.of(spectrum.gamma, figures["directions_lacking"])
        figures |= sample.against_unlimited(figures["dfs"])
        figures |= {f"predicted_{size}": sample.dfs_of(size) for size in self.predicted}
        for size, subsets in self.subsets.items():
            spectra = (Spectrum(MemberSubset(batch.stack, subset)) for subset in subsets)
            figures[f"of_{size}"] = np.column_stack([information(each)["dfs"] for each in spectra])
        return Result(figures)
