"""Apply each tile's transforms to the rows of the state, which need not fit in memory."""

from collections.abc import Sequence

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, release, scratch, spans
from etmtool.dumps.ensembles import Ensemble, centre, means_are_zero
from etmtool.reports.report import Report
from etmtool.reports.study import Study


class StateUpdate:
    """Holds √ρ X for each variant, and turns it into Xᵃ as the analyses come in."""

    def __init__(self, study: Study, state: Ensemble, variants: Sequence[str]) -> None:
        count, members = state.shape
        self._perturbations = {name: scratch((count, members)) for name in variants}
        self._mean = np.empty(count)
        self._has_innovations = study.dump.innovations is not None
        of_row = np.zeros(count, np.intp) if study.is_global else study.centres.of_state_row
        assert of_row is not None
        self._rows = np.argsort(of_row, kind="stable")
        self._starts = np.searchsorted(of_row[self._rows], np.arange(len(study.problem) + 1))
        centred = True
        for rows in spans(count, members):
            values = state.values(rows)
            values[of_row[rows] < 0] = np.nan
            self._mean[rows], values = centre(values)
            centred = centred and means_are_zero(self._mean[rows], values)
            for staged in self._perturbations.values():
                staged[rows] = np.sqrt(study.settings.inflation) * values
                release(staged)
            progress.advance("Reading the state", rows.stop, count)
        if lost := int(np.isnan(self._mean).sum()):
            study.warn(f"{lost:,} row(s) of Xb are missing in some member, and so are NaN in Xa")
        if not self._has_innovations:
            study.warn("the dump gives no innovations (y or d), so there is no xa_mean")
        elif centred:
            study.warn("Xb is already centred, so xa_mean is only the increment of the mean")

    def apply(self, analyses: Ints, transforms: dict[str, Floats], mean_weights: Floats) -> None:
        """Update the rows of these analyses, given their T (B, k, k) and w (B, k)."""
        counts = self._starts[analyses + 1] - self._starts[analyses]
        members = mean_weights.shape[1]
        for count in np.unique(counts):
            equal = np.flatnonzero(counts == count)
            for some in spans(len(equal), count * members):
                chosen = equal[some]
                for part in spans(count, members):
                    offsets = np.arange(part.start, part.stop)
                    rows = self._rows[self._starts[analyses[chosen], None] + offsets]
                    own = {name: matrices[chosen] for name, matrices in transforms.items()}
                    self._update(rows, own, mean_weights[chosen])

    def _update(self, rows: Ints, transforms: dict[str, Floats], mean_weights: Floats) -> None:
        for name, staged in self._perturbations.items():
            background = staged[rows]
            staged[rows] = background @ transforms[name]
            release(staged)
        self._mean[rows] += (background @ mean_weights[:, :, None])[:, :, 0]

    def add_to(self, report: Report) -> None:
        arrays: dict[str, Array] = {f"{name}/Xa": xa for name, xa in self._perturbations.items()}
        report.dimensions |= dict.fromkeys(arrays, ("state", "member"))
        if self._has_innovations:
            arrays["xa_mean"] = self._mean
            report.dimensions["xa_mean"] = ("state",)
        report.arrays |= arrays
