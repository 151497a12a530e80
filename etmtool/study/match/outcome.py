"""What a comparison of the stored analysis with a scheme shows, as frozen values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto

import numpy as np

from etmtool.arrays import Array
from etmtool.bundles import bundle
from etmtool.ensemble.misfit import Grade

WIDEST = 1.2  # times the background's spread, which no sound analysis exceeds

Box = Mapping[str, tuple[float, float]]  # the ends of each coordinate; they may wrap round


class Fate(StrEnum):
    """What became of a sampled row."""

    COMPARED = auto()
    CLIPPED = auto()
    TIED = auto()  # it differs, and a tie decided which observations it got
    UNANALYSED = auto()  # left as it was or only rescaled, although observations reach it
    UNREACHED = auto()
    MISSING = auto()


@dataclass(frozen=True)
class Part:
    """Some of the rows, and where they lie. What does not set them apart is left empty."""

    share: float  # of the rows that observations reach
    regions: tuple[Box, ...] = ()
    variables: tuple[str, ...] = ()  # or types of observations
    layers: tuple[str, ...] = ()
    members: tuple[int, ...] = ()  # from 0


@bundle
class Match:
    """How well the assumed filter settings reproduce the analysis that the filter stored."""

    grade: Grade  # of the rows that were compared
    misfit: float
    stored: str  # Xa, T or Ya
    misses: bool = False  # by more than odd groups, ties, interpolation or random draws explain
    may_be_interpolated: bool = False  # a Ya, whose misfit then refutes nothing
    has_ties: bool = False  # under a limit on the observations, in rows that differ
    unanalysed: Part | None = None
    missing: Part | None = None
    differing: Part | None = None  # where other rows are exact
    clipped: Part | None = None
    odd_groups: tuple[str, ...] = ()  # whole variables or layers that differ
    idle_groups: tuple[str, ...] = ()  # those that were not analysed
    spread_ratio: float = np.nan  # the analysis' over the background's, in the median row
    stale: tuple[int, ...] = ()  # the members that were left as they were, from 0
    repeated: tuple[tuple[int, int], ...] = ()  # a member, and the one that it repeats
    contradiction: float | None = None  # the misfit of a Ya that contradicts Xa
    # The position, `misfit` and `fate` of each sampled row.
    rows: Mapping[str, Array] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_widened(self) -> bool:
        return self.spread_ratio > WIDEST

    @property
    def is_damaged(self) -> bool:
        """True if the analysis is broken in a way that no other settings would mend."""
        parts = self.unanalysed or self.missing or self.differing
        return bool(parts or self.stale or self.repeated or self.is_widened)
