"""The numbers of `compare`, gathered from one pair of cycles at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.diagnostics.common.repeats import first_of_each
from etmtool.diagnostics.compare.change import Change, change_over, terms_of
from etmtool.diagnostics.compare.cycle_pairs import pair_cycles
from etmtool.diagnostics.compare.experiment import Cycle, Experiment
from etmtool.diagnostics.compare.observations import Observed, pair_observations
from etmtool.diagnostics.compare.persistence import Persistence, Recurrence
from etmtool.diagnostics.compare.side import Side, SideRecorder
from etmtool.dumps.datasets.fields import natural
from etmtool.errors import InputError
from etmtool.notices import Notice


class Group(NamedTuple):
    """The observations of a type, or of a type in one layer."""

    type: str
    level: str = ""
    place: int = -1  # of the layer among all


@dataclass(frozen=True)
class Compared:
    """The change over some observations, with the counts of those that only one side used."""

    change: Change
    control_only: int
    trial_only: int


@bundle
class CompareNumbers:
    names: tuple[str, str]  # of the control and the trial
    control: Side
    trial: Side
    whole: Compared  # which also counts the observations of cycles without a partner
    groups: Mapping[Group, Compared]
    cycles: Sequence[tuple[str, str, Compared]]  # with each side's dump
    persistence: Persistence | None
    warnings: Sequence[Notice]


class _Tally:
    """Each group's sums in every cycle, and how many of its observations each side used."""

    def __init__(self) -> None:
        self._sums: dict[Group, list[Floats]] = defaultdict(list)
        self._control: Counter[Group] = Counter()
        self._trial: Counter[Group] = Counter()

    def add(self, control: Observed, trial: Observed, pairs: Sequence[Ints], terms: Floats) -> None:
        for group, rows in _groups(control, pairs[0]):
            self._sums[group].append(terms[rows].sum(axis=0))
        for side, paired, counts in zip(
            (control, trial), pairs, (self._control, self._trial), strict=True
        ):
            others = np.delete(np.arange(len(side)), paired)
            counts.update({group: len(rows) for group, rows in _groups(side, others)})

    def compared(self) -> dict[Group, Compared]:
        def order(group: Group) -> Any:
            return natural(group.type), group.place

        return {
            group: Compared(
                change_over(self._sums[group]), self._control[group], self._trial[group]
            )
            for group in sorted({*self._sums, *self._control, *self._trial}, key=order)
        }


def measure(control: Experiment, trial: Experiment) -> CompareNumbers:
    of_control, control_repeats = _each_once(control.cycles(), "control")
    of_trial, trial_repeats = _each_once(trial.cycles(), "trial")
    listed = of_control, of_trial
    pairs, warnings = pair_cycles(*listed)
    recorders = SideRecorder(), SideRecorder()
    tally = _Tally()
    recurrence = Recurrence()
    cycles = []
    for done, (cycle, partner) in enumerate(pairs):
        progress.advance("Comparing", done, len(pairs))
        with control.opened(cycle) as opened:
            first = recorders[0].read(opened)
        with trial.opened(partner) as opened:
            second = recorders[1].read(opened)
        rows = pair_observations(first, second)
        with np.errstate(all="ignore"):  # a filter that blew up may overflow
            terms = terms_of(first, second, *rows)
            tally.add(first, second, rows, terms)
            if len(first.places) > 1:  # without positions, nothing is known to recur
                recurrence.add(first, rows[0], terms)
            compared = _compared([terms.sum(axis=0)], cycle.used, partner.used)
        cycles.append((cycle.name.text, partner.name.text, compared))
    sums = [np.array(compared.change.sums) for *_, compared in cycles]
    with np.errstate(all="ignore"):
        whole = _compared(sums, *(sum(cycle.used for cycle in side) for side in listed))
        groups = tally.compared()
        persistence = recurrence.persistence()
    if not whole.change.cycles:
        raise InputError(
            "the control and the trial used no observation in common: none agrees in its type, "
            "position, time and id"
        )
    return CompareNumbers(
        (control.name, trial.name),
        recorders[0].side(),
        recorders[1].side(),
        whole,
        groups,
        cycles,
        persistence,
        [*control_repeats, *trial_repeats, *warnings],
    )


def _each_once(cycles: Sequence[Cycle], role: str) -> tuple[list[Cycle], list[Notice]]:
    names = [cycle.name.text for cycle in cycles]
    kept, warnings = first_of_each([cycle.mark for cycle in cycles], names)
    return [cycles[at] for at in kept], [each.reworded(f"{role}: {each}") for each in warnings]


def _compared(cycles: Sequence[Floats], control_used: int, trial_used: int) -> Compared:
    change = change_over(cycles)
    pairs = int(change.sums.pairs)
    return Compared(change, control_used - pairs, trial_used - pairs)


def _groups(side: Observed, rows: Ints) -> Iterator[tuple[Group, Ints]]:
    """Yield each group among a side's `rows`, with its indices into them."""
    names, codes = np.unique(side.places["type"][rows], return_inverse=True)
    for code, name in enumerate(names.tolist()):
        of_type = np.flatnonzero(codes == code)
        yield Group(name), of_type
        if layers := side.layers:
            levels = layers.codes[rows[of_type]]
            for level in np.unique(levels):
                group = Group(name, layers.names[level], layers.places[level])
                yield group, of_type[levels == level]
