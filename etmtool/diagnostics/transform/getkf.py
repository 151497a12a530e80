"""`etmtool transform --variant gain --modulated`: the update where no k×k transform exists."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.diagnostics.common.modulation import word_modulation
from etmtool.diagnostics.common.places import has_several_points, list_points
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.transform.state_update import StateUpdate, state_update
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.information import information
from etmtool.ensemble.modulation import gain_form
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ScaledStack
from etmtool.local.engine import Batch, Result
from etmtool.report.report import Figures, Report
from etmtool.report.statistics import table_of
from etmtool.study.modulated import Modulated
from etmtool.study.options import Wanted
from etmtool.study.study import Study, spectrum_figures

_OF_DFS = ("dfs", "dfs_lower", "dfs_upper", "dfs_cap")
_IN_THE_TABLE = ("n_obs", "rank", "dfs", "dfs_unmodulated", "dfs_cap")
_SHOWN = ("dfs_lower", "dfs_upper", "cond_analysis", "n_obs", "rank", "dfs_cap")


@dataclass(frozen=True)
class _Numbers:
    result: Result
    state: StateUpdate | None
    warnings: tuple[str, ...]


def getkf(study: Study, modulated: Modulated, wanted: Wanted) -> Report:
    return _word(study, modulated, _compute(study, modulated, wanted), wanted)


def _compute(study: Study, modulated: Modulated, wanted: Wanted) -> _Numbers:
    update, warnings = None, ["Xa is left out: it needs Xb and Xb_mod"] if wanted.arrays else []
    if modulated.state is not None:
        update, warnings = state_update(study, ["gain"], wanted, modulated.state)

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        assert update is not None
        update.apply(analyses, {"gain": rows.pop("weights")}, rows.pop("mean_weights"))

    k = study.dump.members
    result = study.run(
        _Kernel(k, study.filter.directions, with_weights=update is not None),
        problem=study.filter.for_updates(),
        drain=drain if update else None,
    )
    return _Numbers(result, update, tuple(warnings))


def _word(study: Study, modulated: Modulated, numbers: _Numbers, wanted: Wanted) -> Report:
    report = study_report(
        "transform", study, numbers.result, wanted, numbers.warnings, variant="gain"
    )
    row = {"variant": "gain"} | {key: report.summary[key] for key in _IN_THE_TABLE}
    report.tables["variants"] = table_of([row])
    report.summary["variant"], report.by_variant = "gain", {"gain": row}
    report.findings.append("The members are updated by the gain form; no k x k transform exists.")
    word_modulation(report, modulated)
    report.panels.append(Figures(_SHOWN))
    if has_several_points(study):
        list_points(report, study, ("dfs", "dfs_lower", "dfs_upper", "cond_analysis"))
    if numbers.state:
        numbers.state.add_to(report)
    return report


@dataclass(frozen=True)
class _Kernel:
    """Computes the diagnostics and weights of the gain-form ETKF for a batch of analyses.

    Each observation's row holds the modulated members, followed by the ordinary ones.
    """

    members: int
    directions: int  # how many the modulated ensemble can span
    with_weights: bool

    def __call__(self, batch: Batch) -> Result:
        k = self.members
        spectrum = Spectrum(ScaledStack(batch.stack, columns=np.s_[:-k]))
        plain = Spectrum(ScaledStack(batch.stack, columns=np.s_[-k:]))
        figures = information(spectrum, self.directions)
        rows = spectrum_figures(spectrum) | {key: figures[key] for key in _OF_DFS}
        rows["cond_analysis"] = condition_numbers(spectrum)["cond_analysis"]
        rows["dfs_unmodulated"] = information(plain)["dfs"]
        if self.with_weights:
            rows["weights"], rows["mean_weights"] = gain_form(batch.stack, k)
        return Result(rows)
