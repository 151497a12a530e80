"""Which cycle of the trial belongs to which of the control."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from etmtool.diagnostics.compare.experiment import Cycle
from etmtool.errors import InputError, first_few
from etmtool.notices import Kind, Notice
from etmtool.report.wording import counted_noun

Pairs: TypeAlias = list[tuple[Cycle, Cycle]]
_ROUNDING = 1e-3  # seconds


def pair_cycles(control: Sequence[Cycle], trial: Sequence[Cycle]) -> tuple[Pairs, list[Notice]]:
    """Return the pairs in order of time, and warnings. Raise InputError if there is none."""
    warnings = []
    for role, cycles in (("control", control), ("trial", trial)):
        empty = [cycle.name.text for cycle in cycles if not cycle.used]
        if len(empty) == len(cycles):
            raise InputError(f"the {role} used no observation, so there is none in common")
        if empty:
            text = (
                f"the {role} has no usable observation in {counted_noun(len(empty), 'cycle')} "
                f"({first_few(empty, 2)}), so the verdict is of the others"
            )
            warnings.append(Notice(Kind.NO_OBSERVATIONS, text))
    of_control, of_trial = ([cycle for cycle in side if cycle.used] for side in (control, trial))
    if _are_timed(of_control) and _are_timed(of_trial):
        pairs = _by_time(_in_order(of_control), _in_order(of_trial))
    elif not (pairs := _by_name(control, trial)):
        pairs = _as_listed(control, trial)
        if len(pairs) > 1:
            text = "the cycles have no times to pair them by, so they are paired in their order"
            warnings.append(Notice(Kind.GUESSED, text))
    # An empty cycle keeps its place until here, or the order would shift.
    pairs = [(first, second) for first, second in pairs if first.used and second.used]
    if not pairs:
        raise InputError("the control and the trial have no cycle with observations in common")
    if len(pairs) < max(len(of_control), len(of_trial)):
        text = (
            f"{len(of_control) - len(pairs):,} cycle(s) of the control and "
            f"{len(of_trial) - len(pairs):,} of the trial have no partner, and are left out"
        )
        warnings.append(Notice(Kind.LEFT_OUT, text))
    return pairs, warnings


def _are_timed(cycles: Sequence[Cycle]) -> bool:
    if any(np.isnan(cycle.middle) for cycle in cycles):
        return False
    if len(cycles) == 1 or cycles[0].has_date:
        return True
    # Times that count from each cycle's own analysis all overlap, and tell no cycle from another.
    return max(cycle.start for cycle in cycles) > min(cycle.end for cycle in cycles)


def _in_order(cycles: Sequence[Cycle]) -> list[Cycle]:
    ordered = sorted(cycles, key=lambda cycle: cycle.middle)
    for first, second in pairwise(ordered):
        if first.middle == second.middle:
            raise InputError(
                f"{first.name} and {second.name} are of the same time; give one run for each "
                "side, or join a cycle's files with --merge"
            )
    return ordered


def _by_time(control: Sequence[Cycle], trial: Sequence[Cycle]) -> Pairs:
    """Pair the cycles that are each other's nearest, if one's times surround the other's middle.

    The middles need not be equal, as a side may lack the first or the last observations.
    """
    of_control = np.array([cycle.middle for cycle in control])
    of_trial = np.array([cycle.middle for cycle in trial])
    pairs = []
    for cycle in control:
        other = trial[np.abs(of_trial - cycle.middle).argmin()]
        is_mutual = control[np.abs(of_control - other.middle).argmin()] is cycle
        reach = max(cycle.end - cycle.start, other.end - other.start) / 2 + _ROUNDING
        if is_mutual and abs(cycle.middle - other.middle) <= reach:
            pairs.append((cycle, other))
    if not pairs:
        raise InputError("the control and the trial have no cycle in common: their times differ")
    return pairs


def _by_name(control: Sequence[Cycle], trial: Sequence[Cycle]) -> Pairs:
    """Pair the files of one name in two folders, if those names tell the cycles apart."""
    of_control = {Path(cycle.name.text).name: cycle for cycle in control}
    of_trial = {Path(cycle.name.text).name: cycle for cycle in trial}
    if len(of_control) < len(control) or len(of_trial) < len(trial):
        return []
    return [(cycle, of_trial[name]) for name, cycle in of_control.items() if name in of_trial]


def _as_listed(control: Sequence[Cycle], trial: Sequence[Cycle]) -> Pairs:
    if len(control) != len(trial):
        raise InputError(
            f"the control's {len(control):,} cycle(s) and the trial's {len(trial):,} have no time "
            "or name in common to pair them by; give obs_time, or as many of each"
        )
    return list(zip(control, trial, strict=True))
