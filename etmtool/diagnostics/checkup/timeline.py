"""A history as a page draws it. Only this reads every cycle."""

from collections.abc import Iterator, Mapping

import numpy as np

from etmtool.diagnostics.checkup.changes import ranges_for, value_of
from etmtool.diagnostics.checkup.usual import Figure, Range, usual_for
from etmtool.diagnostics.common.cycle_time import seconds_of
from etmtool.dumps.datasets.fields import natural
from etmtool.history.history import History
from etmtool.history.keys import Key
from etmtool.history.record import Record
from etmtool.report.timeline import Fault, Series, Timeline

# These get a range as well, but are no fault outside it.
_OF_THE_TRANSFORM = ("distance_identity", "dpp_ratio", "dfs", "cond_transform")
# Each figure's key in a timeline, by its name in a record.
_KEYS: dict[str, str] = {
    **{name: name for name in (*_OF_THE_TRANSFORM, "dfs_lower", "dfs_upper")},
    **{name: name.value for name in (Figure.DFS_TOTAL, Figure.MEMBERS, Figure.FILTER_MISFIT)},
    Figure.LARGEST_SHARE: "largest_member_share",
}
_KEYS_OF_A_TYPE: dict[str, str] = {
    Figure.COUNT: "count",
    Figure.PRIOR_SPREAD: "spread",
    Figure.OMB_MEAN: "mean",
    Figure.CONSISTENCY: "consistency",
}
_Ranges = Mapping[tuple[str, str | None], Range | None]


def timeline_of(history: History, current: Key | None = None) -> Timeline:
    """Return each figure by cycle with its usual range. `current` is the key of the cycle added."""
    records = list(history)
    timed = [record for record in records if record.time is not None]
    if 2 * len(timed) > len(records):  # a few without a time must not cost the others their dates
        records = timed
    ranges = [_ranges(record, history) for record in records]

    def series(figure: str, name: str | None = None) -> Series:
        values = np.array([value_of(record, figure, name) for record in records], float)
        limits = [each.get((figure, name)) for each in ranges]
        ends = [(each.low, each.high) if each else (np.nan, np.nan) for each in limits]
        return Series(values, np.array(ends, float).T if any(limits) else None)

    names = sorted({name for record in records for name in record.types}, key=natural)
    keys = [record.key for record in records]
    times, calendar = seconds_of(records)
    return Timeline(
        names=[record.dump for record in records],
        times=times,
        calendar=calendar,
        figures={key: series(figure) for figure, key in _KEYS.items()},
        types={
            name: {key: series(figure, name) for figure, key in _KEYS_OF_A_TYPE.items()}
            for name in names
        },
        faults=[fault for cycle, record in enumerate(records) for fault in _faults(cycle, record)],
        current=keys.index(current) if current in keys else None,
    )


def _ranges(record: Record, history: History) -> _Ranges:
    usual = usual_for(record, history.before(record.time, record.digest))
    judged = ranges_for(record, usual).items()
    return {
        **{(name, None): usual.of_positive(name) for name in _OF_THE_TRANSFORM},
        **{(figure.value, name): limits for (figure, name), limits in judged},
    }


def _faults(cycle: int, record: Record) -> Iterator[Fault]:
    of_changes = {change.finding for change in record.changes}
    for finding in record.faults.values():
        if finding not in of_changes:
            yield Fault(cycle, finding)
    for change in record.changes:
        key = (_KEYS | _KEYS_OF_A_TYPE).get(change.what)
        yield Fault(cycle, change.finding, key, change.type)
