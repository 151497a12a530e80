"""Make and judge each variant's transforms, and apply them to the state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, Ints, scatter, scratch
from etmtool.diagnostics.common.places import place
from etmtool.diagnostics.common.wanted import Wanted
from etmtool.diagnostics.transform.selection import Selected
from etmtool.diagnostics.transform.state_update import StateUpdate, state_update
from etmtool.ensemble.conditioning import condition_numbers
from etmtool.ensemble.information import information
from etmtool.ensemble.posterior import centred_covariance, mean_weights
from etmtool.ensemble.predominance import least_distances
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import effective_members, judge
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.local.engine import Batch, Result
from etmtool.local.problem import Problem
from etmtool.study.study import Study, spectrum_figures

_OF_THE_SPECTRUM = ("dfs", "dfs_lower", "dfs_upper", "cond_analysis", "cond_transform")


@dataclass(frozen=True)
class TransformNumbers:
    result: Result  # has a variant's figures as `variant.key`
    state: StateUpdate | None
    matrices: dict[str, Floats]  # T of each variant, if it is kept
    exhibits: dict[str, Any]
    warnings: tuple[str, ...]


def compute(
    study: Study, selection: Selected, wanted: Wanted, save_matrices: bool
) -> TransformNumbers:
    names, choices, k = list(selection.tolerances), selection.choices, study.dump.members
    update, warnings = state_update(study, names, wanted)
    kept = {}
    if wanted.arrays and (save_matrices or study.at.are_few):
        kept = {name: scratch((len(study.problem), k, k)) for name in names}
    elif save_matrices:
        warnings.append("--save-matrices has no effect without -o")

    def drain(analyses: Ints, rows: dict[str, Array]) -> None:
        transforms = {name: rows.pop(f"{name}.T") for name in names if f"{name}.T" in rows}
        if update:
            update.apply(analyses, transforms, rows.pop("mean_weights"))
        for name, matrices in kept.items():
            scatter(matrices, analyses, transforms[name])

    kernel = _Kernel(
        selection.tolerances, replace(choices, stored=None), bool(kept or update), bool(update)
    )
    problem = (
        study.problem.in_random_order(study.seed) if choices.order == "random" else study.problem
    )
    inputs = {} if choices.stored is None else {"stored": choices.stored}
    result = study.run(kernel, problem=problem, inputs=inputs, drain=drain, matrices=len(names))
    strongest = int(result.analyses["gamma_max"].argmax())
    exhibits = _exhibits(study, problem, selection, strongest) if wanted.plot else {}
    return TransformNumbers(result, update, kept, exhibits, tuple(warnings))


def _exhibits(study: Study, problem: Problem, selection: Selected, analysis: int) -> dict[str, Any]:
    """The matrices of one analysis, and its largest row of Y/σ."""
    spectrum, choices = problem.spectrum_at(analysis), selection.choices
    stored = None if choices.stored is None else choices.stored[[analysis]]
    choices = replace(choices, stored=stored, priority=problem.observations.extras.get("priority"))
    largest = np.zeros(spectrum.members)
    for block in spectrum.stack.blocks():
        rows = np.vstack([largest, block.plain[0]])
        largest = rows[np.linalg.norm(rows, axis=1).argmax()]
    return {
        "place": place(study, analysis),
        "transforms": {n: VARIANTS[n].build(spectrum, choices)[0] for n in selection.tolerances},
        "members": largest * np.sqrt(spectrum.members - 1),
    }


@dataclass(frozen=True)
class _Kernel:
    tolerances: dict[str, float]  # of each variant
    choices: Choices
    with_matrices: bool
    with_mean: bool

    def __call__(self, batch: Batch) -> Result:
        spectrum = Spectrum(batch.stack, vectors=list(self.tolerances) != ["symmetric"], root=True)
        covariance, least = centred_covariance(spectrum), least_distances(spectrum)
        priority = batch.observations.extras.get("priority")
        choices = replace(self.choices, stored=batch.inputs.get("stored"), priority=priority)
        choices = replace(choices, inflation=choices.inflation * batch.inflation[:, None, None])
        transforms = {name: VARIANTS[name].build(spectrum, choices) for name in self.tolerances}
        before, *after = effective_members(batch.stack, [None, *transforms.values()])
        rows = spectrum_figures(spectrum) | {"effective_members_background": before}
        shared = information(spectrum) | condition_numbers(spectrum)
        rows |= {key: shared[key] for key in _OF_THE_SPECTRUM}
        for (name, matrices), effective in zip(transforms.items(), after, strict=True):
            figures = judge(matrices, covariance, self.tolerances[name])
            figures["excess_identity"] = figures["distance_identity"] - least[0]
            figures["excess_scaled_identity"] = figures["distance_scaled_identity"] - least[1]
            figures["effective_members"] = effective
            if self.with_matrices:
                figures["T"] = matrices
            rows |= {f"{name}.{key}": values for key, values in figures.items()}
        if self.with_mean:
            rows["mean_weights"] = mean_weights(spectrum)
        return Result(rows)
