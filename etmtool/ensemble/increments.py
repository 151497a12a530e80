"""The serial filter that tapers its increments (Anderson 2003; Whitaker and Hamill 2002).

Let v be an observation's row of Z when its turn comes, e its innovation then, and s = 1 + vᵀv.
Its step is u = v/√(s + √s), and its mean step is e √(s + √s)/s. Under the taper w it gives any row
x the gain g = w xᵀu. Then x loses g u, and the mean of x grows by g times the mean step.
"""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.pairs import Pairs

EXACT_UP_TO = 2000  # up to this many observations, each has a probe of its own
_PROBES = 64
_AT_ONCE = 48
_LEAST_CORRELATION = 0.001  # up to this, a corrected gain is zero


@dataclass(frozen=True)
class Rules:
    """Where a serial filter departs from the plain one.

    `correction` is DART's sampling error correction (Anderson 2012), a factor on each gain. It
    lists the expected true correlation, and then α, at the middles of equal bins from −1 to 1.
    """

    correction: tuple[float, ...] = ()
    skip_threshold: float = 1.0  # an observation is skipped if 1/s is at least this
    is_denkf: bool = False  # perturbations take half the gain, so that u = v/√(2s)

    @cached
    def table(self) -> Floats:
        """The correction's two rows, with their values at −1 and 1. It is empty without one."""
        if not self.correction:
            return np.empty((2, 0))
        return np.column_stack([(-1, 1), np.reshape(self.correction, (2, -1)), (1, 1)])


@bundle
class Record:
    """The update that each observation makes in a serial filter, filled in as it is assimilated.

    Self-sensitivities come from probes: made-up innovation vectors, assimilated beside the real
    one, that are ±1 at the observations assigned to them. A probe's increment at such an
    observation, times that sign, is the observation's self-sensitivity.
    """

    steps: Floats  # (m, k): an observation's row of Z before its turn, and its step afterwards
    mean_steps: Floats  # (m, 1 + probes): column 0 comes from the true innovations
    columns: Ints  # (m,): the column of `mean_steps` that holds each observation's probe
    signs: Floats  # (m,)

    @classmethod
    def before(cls, rows: Floats, innovations: Floats, probe_seed: int | None) -> "Record":
        """Return the record of a serial filter that has assimilated nothing yet.

        `rows` (observations, members) and `innovations` are scaled by the observation error.
        `probe_seed` seeds the made-up ±1 innovations that measure self-sensitivities. With None
        there are none, and the record gives no self-sensitivities.
        """
        count = len(rows)
        probes = 0 if probe_seed is None else count if count <= EXACT_UP_TO else _PROBES
        mean_steps = np.zeros((count, 1 + probes))
        mean_steps[:, 0] = innovations
        signs = np.random.default_rng(probe_seed or 0).choice([-1.0, 1.0], count)
        return cls(np.array(rows, order="C"), mean_steps, np.zeros(count, np.intp), signs)


def take_turns(record: Record, first: int, pairs: Pairs, rules: Rules) -> None:
    """Assimilate the observations from `first` on, one at a time, updating `record` in place.

    `pairs` lists, for each of them, the earlier observations within its localization radius.
    """
    steps, mean_steps, width = record.steps, record.mean_steps, record.mean_steps.shape[1]
    for turn, (obs, weights) in enumerate(pairs, first):
        gains = _pass_through(steps[turn : turn + 1], steps[obs], weights, rules.table)[0]
        mean_steps[turn, : turn + 1] -= gains @ mean_steps[obs, : turn + 1]
        if width > 1:
            column = turn + 1 if turn + 1 < width else _quietest_probe(record, turn, obs, gains)
            record.columns[turn] = column
            mean_steps[turn, column] += record.signs[turn]
        _finish_turn(steps[turn], mean_steps[turn], rules)


def take_turns_untapered(record: Record) -> None:
    """Assimilate all observations one at a time, without localization, updating `record` in place.

    The record must have been made with `probe_seed=None`.
    """
    # All rows share one transform, so no neighbour lists are needed.
    members = record.steps.shape[1]
    transform, weights = np.eye(members), np.zeros(members)
    for step, mean_steps in zip(record.steps, record.mean_steps, strict=True):
        mean_steps -= step @ weights
        step[:] = step @ transform
        _finish_turn(step, mean_steps, Rules())
        gains = transform @ step
        transform -= np.outer(gains, step)
        weights += mean_steps[0] * gains


def left_by_each(
    rows: Floats, innovations: Floats, weights: Floats, acting: Mask, turns: Ints, rules: Rules
) -> Floats:
    """Run V × F small filters side by side, and return the innovations (V, F, m) that they leave.

    Each of V versions has its `rows` (V, m, k) and `weights` (V, row, observation). Each of F folds
    assimilates only its `acting` (F, m) observations, in the order `turns`, without a correction.
    """
    rows = np.repeat(rows[:, None], len(acting), axis=1)
    left = np.broadcast_to(innovations, rows.shape[:3]).copy()
    for obs in turns:
        row = rows[:, :, obs, :, None]
        variance = 1 + row.mT @ row
        is_taken = acting[:, obs, None, None] & (variance * rules.skip_threshold > 1)
        gains = weights[:, None, :, obs, None] * (rows @ row) * is_taken
        left -= (gains / variance)[..., 0] * left[:, :, obs, None]
        rows -= gains * (row.mT / (variance + (variance if rules.is_denkf else variance**0.5)))
    return left


def follow(
    rows: Floats, pairs: Pairs, steps: Floats, mean_steps: Floats, columns: Ints, table: Floats
) -> Floats:
    """Apply a serial filter's recorded updates to the perturbations `rows` (B, n, k), in place.

    `pairs` lists each analysis' observations and weights. For each observation, `steps` has the
    direction of its update, and `mean_steps` the mean's move per unit gain, with a column for each
    innovation vector. Returns the mean increments (B, n, c) for the chosen `columns` (B, c).
    `table` is that of the `Rules`.
    """
    shifts = np.empty((*rows.shape[:2], columns.shape[1]))
    for i, (obs, weights) in enumerate(pairs):
        shifts[i] = (
            _pass_through(rows[i], steps[obs], weights, table)
            @ mean_steps[obs[:, None], columns[i]]
        )
    return shifts


def _pass_through(rows: Floats, steps: Floats, weights: Floats, table: Floats) -> Floats:
    """Update the perturbations `rows` (n, k) in place by p observations, and return gains (n, p).

    `steps` (p, k) are the observations' update directions, in order, and `weights` their
    localization weights. Each gain depends on the earlier ones, so several are found at once from a
    triangular system.
    """
    if table.size:
        return np.array([_corrected_gains(row, steps, weights, table) for row in rows])
    from scipy.linalg.blas import dtrsm

    gains = np.empty((len(rows), len(steps)))
    for start in range(0, len(steps), _AT_ONCE):
        run = np.s_[start : start + _AT_ONCE]
        tapered = (steps[run] * weights[run, None]).T
        found = dtrsm(1, (steps[run] @ tapered).T, (rows @ tapered).T, lower=True, diag=True).T
        rows -= found @ steps[run]
        gains[:, run] = found
    return gains


def _corrected_gains(row: Floats, steps: Floats, weights: Floats, table: Floats) -> Floats:
    """Update one row in place. Each gain's factor depends on the row as it is at that turn."""
    gains, sizes = np.zeros(len(steps)), np.einsum("ij,ij->i", steps, steps)
    for i, step in enumerate(steps):
        product = float(row @ step)
        factor = correction_factor(product, float(row @ row * sizes[i]) ** 0.5, table)
        gains[i] = weights[i] * factor * product
        row -= gains[i] * step
    return gains


def correction_factor(product: float, norms: float, table: Floats) -> float:
    """Return the factor on a regression whose sample correlation is `product` over `norms`."""
    if not abs(product) > _LEAST_CORRELATION * norms > 0:
        return 0.0
    correlation, bins = max(-1.0, min(product / norms, 1.0)), table.shape[1] - 2
    place = (correlation + 1) * bins / 2 + 0.5
    below = int(place)
    # The table's ends are only half a bin from their neighbours.
    start, end = max(below, 0.5), min(below + 1, bins + 0.5)
    share = (place - start) / (end - start)
    expected = table[0, below] + share * (table[0, below + 1] - table[0, below])
    alpha = table[1, below] + share * (table[1, below + 1] - table[1, below])
    return float(alpha * max(0.0, min(expected / correlation, 1.0)))


def _quietest_probe(record: Record, turn: int, obs: Ints, gains: Floats) -> int:
    """Choose the probe, a made-up innovation vector, to measure a self-sensitivity with.

    `turn` is the observation to measure, `obs` are its earlier neighbours, and `gains` their gains
    on it. Returns the column of `record.mean_steps` whose probe has disturbed it least. Ties
    rotate.
    """
    held, width = record.columns[obs], record.mean_steps.shape[1]
    direct = np.bincount(held, np.square(gains * record.mean_steps[obs, held]), width)
    noise = (direct + np.square(record.mean_steps[turn]))[1:]
    return 1 + (turn + int(np.roll(noise, -turn).argmin())) % (width - 1)


def _finish_turn(row: Floats, innovations: Floats, rules: Rules) -> None:
    """Rescale an observation's perturbations and innovations, in place, into its serial update.

    They become the update's direction (the step) and the mean's move per unit gain (the mean step).
    """
    variance = 1 + float(row @ row)
    if variance * rules.skip_threshold <= 1:
        row[:], innovations[:] = 0, 0
    length = (variance + (variance if rules.is_denkf else variance**0.5)) ** 0.5
    row /= length
    innovations *= length / variance
