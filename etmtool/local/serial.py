"""The serial filter's one sequential pass. After it, the engine can take any row by itself."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints
from etmtool.ensemble import increments
from etmtool.ensemble.increments import Record, Rules
from etmtool.ensemble.stack import Stack
from etmtool.local.observations import Observations
from etmtool.local.pairs import earlier_pairs
from etmtool.local.problem import Problem
from etmtool.pairs import Pairs


def in_turn(observations: Observations) -> Observations:
    """Sort the observations into their order of assimilation, if `extras["turn"]` gives it."""
    if (turns := observations.extras.get("turn")) is None:
        return observations
    ordered = observations.loaded().take(np.argsort(turns))
    return replace(ordered, extras={n: v for n, v in ordered.extras.items() if n != "turn"})


def recorded(
    problem: Problem,
    probe_seed: int | None = None,
    runs: Iterable[tuple[int, Pairs]] | None = None,
) -> Problem:
    """Run the serial filter, and return the problem with each observation's update attached.

    The observations come back in order of assimilation, with the fields of a `Record` as extras.
    `probe_seed` seeds the made-up innovations that measure self-sensitivities, and None skips
    those. `runs` are the neighbour lists from `earlier_pairs`, or None to search anew.
    """
    observations = in_turn(problem.observations).loaded()
    record = Record.before(observations.matrix, observations.innovations, probe_seed)
    if problem.analysis_points is None:
        increments.take_turns_untapered(record)
    else:
        assert observations.places is not None
        searched = earlier_pairs(problem.localization, observations.places, problem.is_compiled)
        for first, pairs in searched if runs is None else runs:
            _take_turns(record, first, pairs, observations.rules, problem.is_compiled)
            if runs is None:
                done = first + len(pairs.counts)
                progress.advance("Taking observations in turn", done, len(observations))
    return replace(problem, observations=observations).placed().carrying(**vars(record))


def _take_turns(record: Record, first: int, pairs: Pairs, rules: Rules, is_compiled: bool) -> None:
    if is_compiled:
        from etmtool.compiled.increments import take_turns

        take_turns(
            first, pairs, (rules.table, rules.skip_threshold, rules.is_denkf), **vars(record)
        )
    else:
        increments.take_turns(record, first, pairs, rules)


def followed(
    rows: Floats,
    pairs: Pairs,
    observations: Observations,
    is_compiled: bool,
    columns: Ints | None = None,
) -> tuple[Floats, Floats]:
    """Return the perturbations `rows` (B, n, k) after a serial filter, and their mean increments.

    The `observations` carry their updates, and `pairs` lists those of each analysis. The
    increments are (B, n, 1) for the real innovations, or (B, n, c) for the recorded innovation
    vectors chosen by `columns` (B, c).
    """
    rows = np.array(rows, order="C")
    columns = np.zeros((len(rows), 1), np.intp) if columns is None else columns
    if is_compiled:
        from etmtool.compiled.increments import follow
    else:
        from etmtool.ensemble.increments import follow
    record, table = observations.extras, observations.rules.table
    return rows, follow(rows, pairs, record["steps"], record["mean_steps"], columns, table)


def serial_transforms(stack: Stack, observations: Observations) -> tuple[Floats, Floats]:
    """Return the transforms (B, k, k) and mean weights (B, k) equivalent to a serial filter.

    The `observations` must carry their updates, as `recorded` leaves them. A sampling error
    correction differs from row to row, so the transforms leave it out.
    """
    k = stack.members
    identities = np.broadcast_to(np.eye(k), (len(stack), k, k))
    uncorrected = replace(observations, rules=Rules())
    transforms, shifts = followed(identities, stack.pairs(), uncorrected, stack.is_compiled)
    return transforms, shifts[:, :, 0] / np.sqrt(k - 1)
