"""`etmtool transform`: the transform matrix, its validity, and the analysis that it gives."""

from dataclasses import dataclass
from typing import Unpack

from etmtool.arrays import Array, Ints, release, scratch
from etmtool.dumps.sources import Source
from etmtool.ensemble.posterior import centred_covariance, mean_weights
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import judge
from etmtool.ensemble.variants import VARIANTS
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result
from etmtool.reports.options import Options
from etmtool.reports.report import Figures, Report
from etmtool.reports.state_update import StateUpdate
from etmtool.reports.statistics import table_of
from etmtool.reports.study import Study, open_study, spectrum_figures
from etmtool.reports.wording import counted_noun, number

MATRIX_DIMENSIONS = ("analysis", "member", "new_member")


def transform(
    source: Source,
    *,
    variant: str = "symmetric",
    save_matrices: bool = False,
    **options: Unpack[Options],
) -> Report:
    """Compute and check the transform of each analysis.

    The report's arrays are `<variant>/Xa` and `xa_mean` if the dump has what they need, and
    `<variant>/T` for a global analysis, for `points`, or with `save_matrices`.
    """
    if variant not in VARIANTS:
        raise UsageError(f"no variant {variant!r}; choose from {', '.join(VARIANTS)}")
    with open_study(source, options) as study:
        k = study.dump.members
        update = _state_update(study, variant)
        keeps_matrices = study.keeps_arrays and (
            save_matrices or study.centres.at in ("global", "points")
        )
        matrices = scratch((len(study.problem), k, k)) if keeps_matrices else None

        def drain(analyses: Ints, rows: dict[str, Array]) -> None:
            transforms, weights = rows.pop("T"), rows.pop("mean_weights")
            if update:
                update.apply(analyses, {variant: transforms}, weights)
            if matrices is not None:
                matrices[analyses] = transforms
                release(matrices)

        with_matrices = keeps_matrices or update is not None
        result = study.run(_Kernel(variant, with_matrices), drain=drain if with_matrices else None)
        report = study.report("transform", result.analyses, variant=variant)
    if update:
        update.add_to(report)
    if matrices is not None:
        report.arrays[f"{variant}/T"] = matrices
        report.dimensions[f"{variant}/T"] = MATRIX_DIMENSIONS
    _describe(report, variant)
    return report


@dataclass(frozen=True)
class _Kernel:
    variant: str
    with_matrices: bool

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack, vectors=True)
        transforms = VARIANTS[self.variant].build(spectrum)
        rows = spectrum_figures(spectrum) | judge(transforms, centred_covariance(spectrum))
        if self.with_matrices:
            rows |= {"T": transforms, "mean_weights": mean_weights(spectrum)}
        return Result(rows)


def _state_update(study: Study, variant: str) -> StateUpdate | None:
    state = study.dump.ensemble("Xb")
    if state is None or not study.keeps_arrays:
        return None
    if study.centres.at not in ("global", "state"):
        study.warn("Xa is left out: it needs analyses at the state's own positions (--at state)")
        return None
    return StateUpdate(study, state, [variant])


def _describe(report: Report, variant: str) -> None:
    summary, analyses = report.summary, report.tables["analyses"]
    worst = {key: float(analyses[key].max()) for key in ("sqrt_error", "mean_error")}
    medians = ("lambda_mean", "distance_identity", "distance_scaled_identity", "dpp_ratio")
    row = {"variant": variant, "valid": summary["valid"], **worst}
    report.tables["variants"] = table_of([row | {key: summary[key] for key in medians}])
    if summary["valid"]:
        where = "" if report.analyses == 1 else f" in all {report.analyses:,} analyses"
        verdict = f"is a square root that keeps the mean{where}"
    else:
        failures = counted_noun((~analyses["valid"]).sum(), "analysis")
        verdict = f"is not a valid square root in {failures}"
    report.findings.append(
        f"The {variant} transform {verdict}. It {'' if report.analyses == 1 else 'typically '}"
        f"keeps {number(float(summary['lambda_mean']))} of each member's own perturbation."
    )
    report.panels.append(Figures(("n_obs", "rank", *worst, *medians)))
