"""A history of cycles as values to draw, for a checkup or a pooled run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from etmtool.arrays import Floats
from etmtool.bundles import bundle


@bundle
class Series:
    """One figure in each cycle, with NaN where a cycle lacks it."""

    values: Floats
    # The least and the greatest value that would have been no change, in shape (2, cycles). Both
    # are NaN where the figure was not judged, and one is infinite if that side has no limit.
    usual: Floats | None = None


@dataclass(frozen=True)
class Fault:
    """A fault of one cycle, and the figure that shows it, if one does."""

    cycle: int  # its place in the timeline
    finding: str
    key: str | None = None
    type: str | None = None  # of the observations, if `key` is a figure of a type


@bundle
class Timeline:
    """The figures that are followed, cycle by cycle in order of time. Any key may be absent."""

    names: Sequence[str]  # of the cycles
    # Seconds since 1970-01-01 in `calendar`, or without one the model's own time. None unless
    # every cycle has a time of the same kind.
    times: Floats | None
    calendar: str | None
    # By key: distance_identity, dpp_ratio, dfs, dfs_lower, dfs_upper, cond_transform,
    # dfs_total, largest_member_share, members and filter_misfit.
    figures: Mapping[str, Series]
    # By type, and then by key: count (0 where the type is absent), spread, mean and consistency.
    types: Mapping[str, Mapping[str, Series]]
    faults: Sequence[Fault] = ()
    current: int | None = None  # the place of the cycle that was added to a stored history
