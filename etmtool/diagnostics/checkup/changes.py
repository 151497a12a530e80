"""The one rule that says what has changed in a cycle, for a stored history and for a run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

from etmtool.checks import filter, input, spread
from etmtool.diagnostics.checkup.usual import Figure, Range, Usual, count_of
from etmtool.history.record import Record
from etmtool.scheme.forms import Factors, TypeTapers
from etmtool.scheme.scheme import SCHEME_NAMES, Scheme
from etmtool.scheme.settings import SETTINGS

MODULATED = "modulated"  # among a record's settings, though it is no part of a scheme
# In the order in which changes are said, which puts likely causes before their effects.
_CHECK_OF: Mapping[str, str] = {
    **dict.fromkeys([MODULATED, *SCHEME_NAMES, Figure.FILTER_MISFIT], filter.CHECK.name),
    **dict.fromkeys([Figure.MEMBERS, Figure.LARGEST_SHARE, Figure.COUNT], input.CHECK.name),
    **dict.fromkeys(
        [Figure.PRIOR_SPREAD, Figure.OMB_MEAN, Figure.CONSISTENCY, Figure.DFS_TOTAL],
        spread.CHECK.name,
    ),
}
_MOST_STEADY_VALUES = 2  # a setting with more adapts from cycle to cycle, and is not followed


@dataclass(frozen=True)
class Change:
    """A departure from what is usual, which is a fault of its `check`."""

    what: str  # a `Figure`, or the name of a setting
    usual: Any
    value: Any
    type: str | None = None  # of the observations
    member: int | None = None  # from 1

    @property
    def check(self) -> str:
        return _CHECK_OF[self.what]

    @property
    def has_vanished(self) -> bool:
        return self.what == Figure.COUNT and not self.value


def changes_in(record: Record, usual: Usual) -> list[Change]:
    """Return what has changed in a cycle, with the weightiest first."""
    if not usual.is_known:
        return []
    changes = [*_of_the_settings(record, usual), *_of_the_members(record, usual)]
    for (figure, name), limits in ranges_for(record, usual).items():
        value = value_of(record, figure, name)
        if limits.excludes(value):
            member = record.largest_member if figure is Figure.LARGEST_SHARE else None
            changes.append(Change(figure, limits.usual, value, name, member))
    order = list(_CHECK_OF)
    return sorted(changes, key=lambda change: (order.index(change.what), not change.has_vanished))


def ranges_for(record: Record, usual: Usual) -> dict[tuple[Figure, str | None], Range]:
    """Return the range of each figure that can be judged in a cycle, by figure and type."""
    ranges: dict[tuple[Figure, str | None], Range | None] = {
        (Figure.FILTER_MISFIT, None): usual.of_misfit(),
        (Figure.LARGEST_SHARE, None): usual.of_largest_share(record),
        (Figure.DFS_TOTAL, None): usual.of_dfs_total(),
    }
    for name in dict.fromkeys(name for cycle in (record, *usual.cycles) for name in cycle.types):
        ranges |= {(figure, name): each for figure, each in usual.of_type(name, record).items()}
    return {key: each for key, each in ranges.items() if each}


def value_of(record: Record, figure: str, name: str | None = None) -> float:
    """Return a figure of a cycle, or of the type `name` in it; NaN if it is not known."""
    if name is None:
        value = getattr(record, figure)
        return nan if value is None else value
    if figure == Figure.COUNT:
        return count_of(name, record)
    return getattr(record.types.get(name), figure, nan)


def keyword_of(scheme: Scheme, name: str) -> Any:
    """Return a setting as a record holds it, which is as its keyword takes it."""
    value = getattr(scheme, name)
    if isinstance(SETTINGS[name], Factors | TypeTapers):
        return list(map(str, value))
    return scheme.value_of(name)


def _of_the_settings(record: Record, usual: Usual) -> Iterator[Change]:
    plain = Scheme()
    defaults = {name: keyword_of(plain, name) for name in SCHEME_NAMES} | {MODULATED: False}
    for name, default in defaults.items():
        # A cycle whose settings were not confirmed has only the stated ones, and may lack others.
        values = [
            cycle.settings.get(name, default)
            for cycle in usual.cycles
            if cycle.settings_fit == record.settings_fit
            or name == MODULATED
            or (name in cycle.settings and name in record.settings)
        ]
        value = record.settings.get(name, default)
        if value in values:
            continue
        is_steady = len(values) > _MOST_STEADY_VALUES >= len(set(map(str, values)))
        if is_steady:
            yield Change(name, values[0], value)


def _of_the_members(record: Record, usual: Usual) -> Iterator[Change]:
    sizes = [cycle.members for cycle in usual.cycles if cycle.members]
    if record.members and sizes and record.members not in sizes:
        yield Change(Figure.MEMBERS, sizes[0], record.members)
