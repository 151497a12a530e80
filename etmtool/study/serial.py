"""What the serial filter does at the observations, and where it cannot be modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.local.engine import Batch, Result, analyse
from etmtool.local.executors import Executor
from etmtool.local.problem import Problem
from etmtool.local.serial import followed, recorded
from etmtool.study.case import Case

_FOLDS = 10
_FEWEST_HELD_OUT = 2000


def why_not_serial(case: Case) -> str | None:
    """Return a phrase for the feature that rules out modelling a serial filter, such as a full R.

    Return None if nothing does.
    """
    obstacles = {
        "a full R, as it takes the observations one at a time": case.dump.correlation is not None,
        "modulated members, which localize in place of a taper": case.modulation,
        "--max-obs, as it has no local analyses to thin": case.scheme.max_obs,
        "a field of inflation, as it would need the inflated members' Yb": case.field,
        "local matrices, whose weights are tapered already": case.dump.repeats_observations,
    }
    return next((what for what, is_there in obstacles.items() if is_there), None)


def _kernel(batch: Batch) -> Result:
    stack, record = batch.stack, batch.observations.extras
    before, columns = batch.inputs["rows"][:, None], batch.inputs["columns"]
    rows, shifts = followed(before, stack.pairs(), record, stack.is_compiled, columns)
    figures = {"rows": rows[:, 0], "weight_sum": stack.weight_sum}
    return Result(figures | {"increment": shifts[:, 0, 0], "probed": shifts[:, 0, -1]})


def serial_figures(
    problem: Problem,
    executor: Executor,
    chosen: Ints,
    *,
    acting: Ints | None = None,
    probe_seed: int | None = None,
) -> dict[str, Array]:
    """Run a localized serial filter, and return its results at the observation indices `chosen`.

    Only those in `acting` (default: all) are assimilated. The result has `rows`, the scaled
    analysis perturbations, and `increment`, the mean's change over the observation error. With a
    `probe_seed`, random vectors estimate the self-sensitivity `dfs_self`; all must then be
    assimilated.
    """
    observations, problem = problem.observations, problem.centred_on_obs().at(chosen)
    if acting is not None:
        problem = replace(problem, observations=observations.take(acting))
    problem = recorded(problem, probe_seed)
    record, columns = problem.observations.extras, np.zeros((len(chosen), 1), np.intp)
    turns = observations.extras["turn"][chosen] if "turn" in observations.extras else chosen
    if probe_seed is not None:
        columns = np.column_stack([columns, record["columns"][turns]])
    inputs = {"rows": observations.matrix[chosen], "columns": columns}
    figures = analyse(problem, _kernel, executor, inputs=inputs).analyses
    probed = figures.pop("probed")
    return (
        figures if probe_seed is None else figures | {"dfs_self": probed * record["signs"][turns]}
    )


def held_out_serially(case: Case, problems: Sequence[Problem]) -> tuple[Ints, list[Floats]]:
    """Cross-validate a serial filter on each of `problems`, which share their observations.

    Return the withheld observations' indices, and for each problem their departures from the
    analysis made without them, over their errors. A random tenth is withheld at a time, until 2,000
    have been, or as many as --sample asks.
    """
    count, wanted = case.dump.used, case.options.get("sample") or _FEWEST_HELD_OUT
    fold_of = np.random.default_rng(case.seed).permutation(count) % _FOLDS
    folds = range(min(_FOLDS, count, -(-wanted * _FOLDS // count)))
    withheld = [np.flatnonzero(fold_of == fold) for fold in folds]

    def left(problem: Problem, fold: int) -> Floats:
        obs, others = withheld[fold], np.flatnonzero(fold_of != fold)
        figures = serial_figures(problem, case.executor, obs, acting=others)
        return problem.observations.innovations[obs] - figures["increment"]

    held_out = [np.concatenate([left(problem, fold) for fold in folds]) for problem in problems]
    return np.concatenate(withheld), held_out
