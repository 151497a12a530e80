"""Apply each tile's transforms to the rows of the state, which need not fit in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints, Rows, gather, scatter, scratch, spans
from etmtool.bundles import bundle
from etmtool.diagnostics.common.layouts import axes_of, variables_of
from etmtool.dumps.datasets.ensembles import Ensemble, Grid, centre
from etmtool.dumps.proposal import as_options
from etmtool.notices import Kind, Notice
from etmtool.report.layouts import Axis
from etmtool.study.latitudes import latitudes_for
from etmtool.study.options import Outputs
from etmtool.study.study import Study


@bundle
class AnalysedVariable:
    """The analysis of one variable, or of the whole state, in the shape of Xb in its file."""

    suffix: str  # of its arrays' names; empty for the whole state
    grid: Grid
    mean: Floats | None  # None without innovations
    perturbations: dict[str, Floats]  # by variant
    axes: Sequence[Axis]


class StateUpdate:
    """Builds the analysis ensemble Xᵃ from the background state as the local analyses finish.

    It holds the inflated background perturbations, preceded by any modulated members. Either pass
    the transforms to `apply`, or get the perturbations as `update[analyses]`, multiply them by the
    transforms, and pass the products to `take_products`.
    """

    def __init__(
        self, study: Study, state: Ensemble, variants: Sequence[str], modulated: Rows | None
    ) -> None:
        count, members = state.shape
        self._state, self._relaxation = state, study.scheme.relaxation
        self._latitudes = latitudes_for(
            study.scheme, lambda: study.dump.positions_of("state", state)
        )
        self._staged = scratch((count, members + (0 if modulated is None else modulated.shape[1])))
        # Each row is used once, so one variant can overwrite the background.
        self._analyses = {
            name: self._staged if i == 0 and modulated is None else scratch((count, members))
            for i, name in enumerate(variants)
        }
        self._mean = np.empty(count)
        self._inflation, self._field_at = study.scheme.inflation, study.problem.inflation_at
        self._has_innovations = study.dump.innovations is not None
        of_row = np.zeros(count, np.intp) if study.is_global else study.analysis_points.of_state_row
        assert of_row is not None
        self._rows = np.argsort(of_row, kind="stable")
        self._starts = np.searchsorted(of_row[self._rows], np.arange(len(study.problem) + 1))
        self.most_rows = int(np.diff(self._starts).max())  # the most that one analysis updates
        self._stage(study, modulated)
        unplaced = self._rows[: self._starts[0]]
        self.warnings = self._warnings()
        for values in (self._mean, *self._analyses.values()):
            scatter(values, unplaced, np.broadcast_to(np.nan, (len(unplaced), *values.shape[1:])))

    def _warnings(self) -> list[Notice]:
        warnings, is_lost = [], np.isnan(self._mean)
        if is_lost.any() and self._state.land:
            is_lost &= ~self._state.land()
        if lost := int(is_lost.sum()):
            text = f"{lost:,} row(s) of Xb are missing in some member, and so are NaN in Xa"
            warnings.append(Notice(Kind.MISSING_VALUES, text, "rows of Xb"))
        if not self._has_innovations:
            text = "the dump gives no innovations (y or d), so there is no xa_mean"
            warnings.append(Notice(Kind.LEFT_OUT, text))
        elif self._state.is_centred:
            text = "Xb is already centred, so xa_mean is only the increment of the mean"
            warnings.append(Notice(Kind.LEFT_OUT, text))
        return warnings

    def _stage(self, study: Study, modulated: Rows | None) -> None:
        """Read the state a block at a time, while the workers' threads centre and store it."""

        def store(rows: slice, members: Floats, more: Floats | None) -> int:
            self._mean[rows], values = centre(members)
            values = values if more is None else np.hstack([more, values])
            values *= np.sqrt(self._inflation)
            scatter(self._staged, np.arange(rows.start, rows.stop), values)
            return rows.stop

        def task(rows: slice) -> tuple[float, Callable[[], int]]:
            more = None if modulated is None else modulated[rows]
            return 0, partial(store, rows, self._state.values(rows), more)

        for done in study.executor.results(map(task, spans(*self._staged.shape)), on_threads=True):
            progress.advance("Reading the state", done, len(self._mean))

    def __getitem__(self, analyses: Ints) -> Floats:
        """Return the inflated background perturbations of the rows that these analyses update.

        The shape is (analyses, most rows that any analysis updates, members), padded with zeros.
        """
        places, rows = self._padded(analyses)
        background = np.zeros((len(analyses), self.most_rows, self._staged.shape[1]))
        background[places] = self._background(rows, analyses[places[0]])
        return background

    def take_products(self, analyses: Ints, products: dict[str, Floats], shifts: Floats) -> None:
        """Store the analysed state for these analyses, from products that the caller has formed.

        `products` maps each variant to the background perturbations `self[analyses]` times its
        transform. `shifts` are the mean increments: those perturbations times the mean weights.
        """
        places, rows = self._padded(analyses)
        theirs = {name: values[places] for name, values in products.items()}
        self._store(rows, analyses[places[0]], theirs, shifts[places])

    def apply(self, analyses: Ints, transforms: dict[str, Floats], mean_weights: Floats) -> None:
        """Update the state rows of these analyses from each variant's T and the mean weights.

        Their shapes are (analyses, k, k) and (analyses, k), for k members.
        """
        counts = self._starts[analyses + 1] - self._starts[analyses]
        width = mean_weights.shape[1]
        for count in np.unique(counts):
            equal = np.flatnonzero(counts == count)
            for some in spans(len(equal), count * width):
                chosen = equal[some]
                theirs = {name: matrices[chosen] for name, matrices in transforms.items()}
                owners = analyses[chosen, None]
                for part in spans(count, width):
                    rows = self._rows[self._starts[owners] + np.arange(part.start, part.stop)]
                    background = self._background(rows, owners)
                    products = {name: background @ matrices for name, matrices in theirs.items()}
                    shifts = (background @ mean_weights[chosen, :, None])[:, :, 0]
                    self._store(rows, owners, products, shifts)

    def _padded(self, analyses: Ints) -> tuple[tuple[Ints, ...], Ints]:
        """Locate the state rows that these analyses update, in a padded array and in the state.

        Return their index into an array of shape (analyses, most rows that any analysis updates),
        and their row numbers in the state, in the same order.
        """
        counts = self._starts[analyses + 1] - self._starts[analyses]
        places = np.nonzero(np.arange(self.most_rows) < counts[:, None])
        return places, self._rows[self._starts[analyses[places[0]]] + places[1]]

    def _field(self, owners: Ints) -> Floats:
        return self._field_at(owners.ravel()).reshape(*owners.shape, 1)

    def _background(self, rows: Ints, owners: Ints) -> Floats:
        """Return these rows of the inflated background perturbations.

        `owners` are the analyses that update them, and broadcast to `rows`.
        """
        background = gather(self._staged, rows)
        background *= np.sqrt(self._field(owners))
        return background

    def _store(
        self, rows: Ints, owners: Ints, products: Mapping[str, Floats], shifts: Floats
    ) -> None:
        self._mean[rows] += shifts
        if self._relaxation.is_active:
            members = self._background(rows, owners)[..., -self._state.members :]
            inflation = self._inflation * self._field(owners)
            latitudes = None if self._latitudes is None else self._latitudes[rows]
            relaxation = self._relaxation.at(latitudes)
            products = {
                name: relaxation.apply(values, members, inflation)
                for name, values in products.items()
            }
        for name, analysis in self._analyses.items():
            scatter(analysis, rows, products[name])

    def variables(self) -> list[AnalysedVariable]:
        """Return Xa and its mean, once every analysis has been applied."""
        state = self._state
        found = []
        for suffix, grid, rows in variables_of(state, len(self._mean)):
            mean = self._mean[rows].reshape(grid.shape) if self._has_innovations else None
            perturbations = {
                name: np.moveaxis(
                    xa[rows].reshape(*grid.shape, state.members), -1, grid.member_axis
                )
                for name, xa in self._analyses.items()
            }
            bare = replace(grid, coordinates={})  # so that it needs the file no longer
            found.append(AnalysedVariable(suffix, bare, mean, perturbations, axes_of(grid)))
        return found


def state_update(
    study: Study, variants: Sequence[str], modulated: Rows | None = None
) -> tuple[StateUpdate | None, list[Notice]]:
    """Return a `StateUpdate` that builds Xa for each transform variant, and any warnings.

    It is None if no arrays are wanted, the dump has no Xb, or local analyses are not at the state's
    positions. `modulated` holds the state's modulated members, if there are any.
    """
    state, candidates = study.dump.ensemble("Xb"), study.dump.file.possible_states
    if state is None and candidates:
        text = (
            f"the dump has no state Xb, so none is transformed; if {candidates[0]} is the "
            f"background, add {as_options({'Xb': candidates[0]})}"
        )
        return None, [Notice(Kind.IGNORED_DATA, text)]
    if state is None or not Outputs.by(study.options).arrays:
        return None, []
    if not study.is_global and study.analysis_points.of_state_row is None:
        text = "Xa is left out: it needs an analysis at each of the state's own positions"
        return None, [Notice(Kind.LEFT_OUT, text)]
    update = StateUpdate(study, state, variants, modulated)
    return update, [*update.warnings, *study.dump.file.xa_warnings]
