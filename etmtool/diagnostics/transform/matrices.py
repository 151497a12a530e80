"""Make and measure each variant's transforms, and apply them to the state."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, Ints, scatter, scratch, seeded_sample
from etmtool.bundles import bundle
from etmtool.diagnostics.common.places import place
from etmtool.diagnostics.transform.rounding import Rounding, rounding_in
from etmtool.diagnostics.transform.sampling import MOST_COUNTED, MemberSample, sample_members
from etmtool.diagnostics.transform.selection import Selected
from etmtool.diagnostics.transform.state_update import AnalysedVariable, state_update
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.information import information
from etmtool.ensemble.low_rank import Transforms, formed
from etmtool.ensemble.predominance import least_distances
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import Measured, measure, measure_low_rank, measured_predominance
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.local.engine import Batch, Result
from etmtool.local.problem import Problem
from etmtool.notices import Kind, Notice
from etmtool.study.at_observations import spectrum_figures
from etmtool.study.filters.updates import Update
from etmtool.study.options import Outputs
from etmtool.study.study import Study

_OF_THE_SPECTRUM = ("dfs", "dfs_lower", "dfs_upper", "cond_analysis", "cond_transform")
_HELD_BESIDE_T = 4  # k × k matrices: G, its eigenvectors, and two scaled copies of those
_UNDEFINED_IF_TAPERED = (
    *("cond_transform", "serial.valid", "serial.sqrt_error"),
    *("serial.excess_identity", "serial.excess_scaled_identity"),
)


@bundle
class Transformed:
    result: Result  # has a variant's figures as `variant.key`
    state: list[AnalysedVariable]
    warnings: list[Notice]
    matrices: dict[str, Floats] = field(default_factory=dict)  # T of each variant, if it is kept
    rounding: Rounding | None = None  # None if it leaves every variant within tolerance
    plot_data: dict[str, Any] = field(default_factory=dict)
    sample: MemberSample | None = None  # None if there are too few analyses to need one


def apply_variants(
    study: Study, selection: Selected, *, save_matrices: bool, counts_all: bool
) -> Transformed:
    """Without `counts_all`, `effective_members` is NaN outside its sample."""
    wanted = Outputs.by(study.options)
    names, choices, k = list(selection.tolerances), selection.choices, study.dump.members
    update, warnings = state_update(study, names)
    kept = {}
    if wanted.arrays and (save_matrices or study.at.are_few):
        kept = {name: scratch((len(study.problem), k, k)) for name in names}
    elif save_matrices:
        warnings.append(Notice(Kind.OPTION, "--save-matrices has no effect without -o"))

    # Whichever is smaller travels: an analysis' rows of the state to its T, or T to the rows.
    inputs: dict[str, Any] = {} if choices.stored is None else {"stored": choices.stored}
    held = len(names) if kept or update or len(names) > 1 else 0.0
    if update and study.problem.observations.rules.correction:  # no one T serves a point's rows
        inputs["state"], held = update, 1 + update.most_rows / k
    elif update and not kept and update.most_rows < k:
        inputs["state"] = update
        held = len(names) if len(names) > 1 else update.most_rows / k

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        made = {name: rows.pop(f"{name}.T") for name in names if f"{name}.T" in rows}
        if update and "state" in inputs:
            products = {name: rows.pop(f"{name}.XT") for name in names}
            update.take_products(analyses, products, rows.pop("shifts"))
        elif update:
            update.apply(analyses, made, rows.pop("mean_weights"))
        for name, matrices in kept.items():
            scatter(matrices, analyses, made[name])

    with_matrices = bool(kept or (update and "state" not in inputs))
    kernel = _Kernel(
        selection.tolerances,
        replace(choices, stored=None),
        with_matrices,
        bool(update),
        study.filter.update,
    )
    problem = study.filter.for_updates()
    if names != ["symmetric"]:
        problem = replace(problem, matrices_held=_HELD_BESIDE_T + len(names))
    if choices.order == "random":
        problem = problem.in_random_order(study.seed)
    drawn = seeded_sample(len(problem), MOST_COUNTED, study.seed)
    inputs["is_counted"] = np.full(len(problem), counts_all)
    inputs["is_counted"][drawn] = True
    result = study.run(kernel, problem=problem, inputs=inputs, drain=drain, matrices=held)

    def count_at(analyses: Ints) -> dict[str, Array]:
        given: dict[str, Array] = {"is_counted": np.ones(len(analyses), bool)}
        given |= {} if choices.stored is None else {"stored": choices.stored[analyses]}
        bare = replace(kernel, with_matrices=False, with_mean=False)
        return study.run(
            bare, problem=problem.at(analyses), inputs=given, matrices=len(names)
        ).analyses

    sample = None
    if len(drawn) < len(problem):
        sample = sample_members(result.analyses, drawn, study.seed, count_at)
    rounding = None
    if study.filter.is_spectrum_own:
        rounding = rounding_in(problem, result.analyses, names)
    else:  # its T is not symmetric, and is the root of no one covariance
        for key in _UNDEFINED_IF_TAPERED:
            result.analyses[key] = np.full(len(problem), np.nan)
    strongest = int(result.analyses["gamma_max"].argmax())
    plot_data = _plot_data(study, problem, selection, strongest) if wanted.plot else {}
    state = update.variables() if update else []
    return Transformed(result, state, warnings, kept, rounding, plot_data, sample)


def _plot_data(
    study: Study, problem: Problem, selection: Selected, analysis: int
) -> dict[str, Any]:
    """Return the data for plotting the analysis with the index `analysis`.

    They are its place, each selected variant's transform and how nearly diagonal that is, and the
    members' perturbations, over the observation error, at the observation where they are largest.
    """
    update = study.filter.update_at(problem, analysis)
    spectrum, choices = update.spectrum, selection.choices
    stored = None if choices.stored is None else choices.stored[[analysis]]
    choices = replace(choices, stored=stored, priority=problem.observations.extras.get("priority"))
    largest = np.zeros(spectrum.members)
    for block in spectrum.stack.blocks():
        rows = np.vstack([largest, block.plain[0]])
        largest = rows[np.linalg.norm(rows, axis=1).argmax()]
    built = {name: formed(update.variant(name, choices)) for name in selection.tolerances}
    return {
        "place": place(study, analysis),
        "transforms": {name: stack[0] for name, stack in built.items()},
        "diagonality": {name: measured_predominance(stack) for name, stack in built.items()},
        "members": largest * np.sqrt(spectrum.members - 1),
    }


@bundle
class _Kernel:
    tolerances: dict[str, float]  # for each variant, the errors under which it is valid
    choices: Choices
    with_matrices: bool
    with_mean: bool
    update: type[Update]

    def __call__(self, batch: Batch) -> Result:
        names, stack = list(self.tolerances), batch.stack
        state = batch.inputs.get("state", np.zeros((len(stack), 0, stack.members)))
        update = self.update(stack, batch.observations, vectors=names != ["symmetric"])
        spectrum = update.spectrum
        counted = np.flatnonzero(batch.inputs["is_counted"])
        measured = self._measure_unformed(spectrum, state, counted)
        transforms = self._build(update, batch) if self.with_matrices or not measured else []
        weights = update.mean_weights() if self.with_mean else np.zeros(0)
        measured = measured or measure(spectrum, transforms, state, counted)
        rows = self._figures(spectrum, measured)
        if self.with_matrices:
            rows |= {f"{n}.T": formed(each) for n, each in zip(names, transforms, strict=True)}
        if "state" in batch.inputs and (corrected := update.corrected(state)):
            rows[f"{names[0]}.XT"], rows["shifts"] = corrected
        elif "state" in batch.inputs:
            rows |= {f"{n}.XT": each for n, each in zip(names, measured.products, strict=True)}
            rows["shifts"] = np.einsum("brk,bk->br", state, weights)
        elif self.with_mean:
            rows["mean_weights"] = weights
        return Result(rows)

    def _measure_unformed(
        self, spectrum: Spectrum, state: Floats, counted: Ints
    ) -> Measured | None:
        """Measure a lone variant of the form I − SSᵀ by a compiled kernel, if there is one."""
        variant, *others = (VARIANTS[name] for name in self.tolerances)
        if others or not (variant.form and variant.is_by_form):
            return None
        scale, weights = variant.form(
            spectrum.leading, spectrum.members, self.choices.span_fraction
        )
        return None if np.any(scale != 1) else measure_low_rank(spectrum, weights, state, counted)

    def _build(self, update: Update, batch: Batch) -> list[Transforms]:
        priority = batch.observations.extras.get("priority")
        choices = replace(self.choices, stored=batch.inputs.get("stored"), priority=priority)
        choices = replace(choices, inflation=choices.inflation * batch.inflation[:, None, None])
        return [update.variant(name, choices) for name in self.tolerances]

    def _figures(self, spectrum: Spectrum, measured: Measured) -> dict[str, Array]:
        """Return the diagnostics of a batch of analyses, as named arrays with a value per analysis.

        Those that do not depend on the transform variant, such as DFS, have plain names. Those from
        `measured`, the checks of each variant's transform, are named `<variant>.<key>`.
        """
        effective = measured.effective_members
        rows = spectrum_figures(spectrum) | {"effective_members_background": effective[0]}
        shared = information(spectrum) | condition_numbers(spectrum)
        least = least_distances(spectrum)
        rows |= {key: shared[key] for key in _OF_THE_SPECTRUM}
        for i, (name, tolerance) in enumerate(self.tolerances.items()):
            figures = measured.measures[i].judged(tolerance)
            figures["excess_identity"] = figures["distance_identity"] - least[0]
            figures["excess_scaled_identity"] = figures["distance_scaled_identity"] - least[1]
            figures["effective_members"] = effective[1 + i]
            rows |= {f"{name}.{key}": values for key, values in figures.items()}
        return rows
