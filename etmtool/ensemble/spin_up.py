"""The first cycles of a run, in which a filter has not yet forgotten how it was started."""

from collections.abc import Sequence

import numpy as np

from etmtool.ensemble.consistency import GOOD_WITHIN, Totals

FEWEST_CYCLES = 8  # in which a trend or a vote can be told from chance
_NEAR = np.log(1 + GOOD_WITHIN)
_FAR = np.log(1.25)
_FAR_TOO_SMALL = 2.5  # the squared consistency, from which the spread is
_CLEAR_FROM = 4  # standard errors


def spin_up_cycles(cycles: Sequence[Totals | None]) -> int:
    """Return how many first cycles have a consistency far from the second half's, and near it.

    The cycles are in order of time, and None if they have no innovations.
    """
    known = {at: each for at, each in enumerate(cycles) if each and each.squares > 0}
    if len(known) < FEWEST_CYCLES:
        return 0
    logs = np.log([each.consistency for each in known.values()])
    half = len(logs) // 2
    level, scatter = logs[half:].mean(), logs[half:].std(ddof=1)
    side = np.sign(logs[0] - level)
    if side < 0 and np.exp(2 * level) > _FAR_TOO_SMALL:  # it has not settled, but lost the truth
        return 0
    gaps = side * (logs[:half] - level)
    # The sum peaks where the gaps stop exceeding the tolerance, whatever one noisy cycle does.
    count = int(np.argmax(np.cumsum(gaps - _NEAR))) + 1
    third = -(-count // 3)
    start, end = gaps[:third].mean(), gaps[count - third : count].mean()
    is_clear = gaps[:count].mean() > _CLEAR_FROM * scatter * np.sqrt(1 / count + 1 / half)
    is_approaching = start >= end - scatter
    if start > _FAR and is_clear and is_approaching:
        return list(known)[count]
    return 0
