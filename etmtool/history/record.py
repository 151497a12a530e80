"""What is remembered of one cycle. A figure that is not known is NaN."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any

from etmtool.history.keys import Key, Time, key_of


@dataclass(frozen=True, kw_only=True)
class TypeRecord:
    """The used observations of one type."""

    count: int
    prior_spread: float = nan
    total_spread: float = nan
    omb_mean: float = nan
    consistency: float = nan


@dataclass(frozen=True, kw_only=True)
class ChangeRecord:
    """A departure from what was usual."""

    what: str  # the name of a figure or of a setting
    type: str | None = None  # of the observations, for a figure that each type has
    usual: float = nan
    value: float = nan
    finding: str = ""


@dataclass(frozen=True, kw_only=True)
class Record:
    time: Time = None
    calendar: str | None = None  # of a date, by its name in the CF conventions
    digest: str = ""  # of its data, by which a cycle without a time is known
    dump: str = ""
    members: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # in force, as keyword options
    found: Mapping[str, Any] | None = None  # those of them that an audit found, if any fitted
    settings_fit: bool | None = None  # the filter's stored analysis; None if there is no telling
    filter_match: str | None = None
    filter_misfit: float = nan
    distance_identity: float = nan
    dpp_ratio: float = nan
    dfs: float = nan
    dfs_lower: float = nan
    dfs_upper: float = nan
    cond_transform: float = nan
    dfs_total: float = nan
    largest_share: float = nan  # of the variance, that one member has
    largest_member: int | None = None  # from 1
    types: Mapping[str, TypeRecord] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)  # each one's finding, by its check
    changes: tuple[ChangeRecord, ...] = ()

    @property
    def key(self) -> Key:
        return key_of(self.time, self.digest)
