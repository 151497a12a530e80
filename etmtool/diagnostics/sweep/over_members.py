"""DFS against the ensemble's size: measured on subsets of the members, and predicted."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Ints
from etmtool.bundles import bundle
from etmtool.diagnostics.sweep.common import Swept, Trials, figures_as_given, numbers
from etmtool.ensemble.ensemble_size import SampleSpectrum
from etmtool.ensemble.information import information
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.tuning import MemberSubset
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result
from etmtool.report.statistics import counted, median, open_ended_distribution, table_of
from etmtool.report.tables import Scalar
from etmtool.study.study import Study

SUBSETS = 8
_LARGER = (2, 4, 8)  # times the ensemble's size
_MOST_MEMBERS = 1e9


def measure(study: Study, trials: Trials) -> Swept:
    if why := study.filter.why_no_sample:
        raise UsageError(f"--over members cannot say what other sizes would draw: {why}")
    k = study.dump.members
    sizes = [int(size) for size in numbers(trials.values, "--values", 2, _MOST_MEMBERS, whole=True)]
    larger = [] if sizes else [k * times for times in _LARGER]
    sizes = sizes or sorted({max(2, round(k * eighths / 8)) for eighths in (1, 2, 3, 4, 6, 8)})
    reference = max(2, min(k - 1, round(0.75 * k)))  # from which `growth` is measured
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
    tables = {"sweep": table_of(rows)}
    if larger:
        tables["larger"] = table_of([{"value": size, **predicted(size)} for size in larger])
    whole, fewer = median(metrics["dfs"][chosen]), float(medians[reference].mean())
    growth = (whole - fewer) / whole * (k - 1) / (k - reference) if whole > 0 and k > 2 else np.nan
    return Swept(result, tables, settings={"seed": study.seed}, figures={"growth": growth})


@bundle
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
