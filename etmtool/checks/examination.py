"""All that a check can read: the numbers of the diagnostics, for one cycle or for a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, cast

from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.conditioning.numbers import ConditioningNumbers
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.diagnostics.dpp_report.numbers import DppNumbers
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.sweep.numbers import SweepNumbers
from etmtool.ensemble.misfit import Grade
from etmtool.report.tables import Table

SWEEPS = ("localization", "vertical")


class NoAudit(Enum):
    """Why the filter's settings were not looked for."""

    NO_ANALYSIS = auto()  # the dump stores none
    NO_MEMBERS = auto()
    REFUSED = auto()  # by the audit, with an error


@dataclass(frozen=True)
class Search:
    """What came of the search for the filter's settings: an `audit`, or else its `obstacle`."""

    audit: AuditNumbers | None = None
    obstacle: NoAudit | None = None
    error: str = ""
    fits: bool = False  # with no fault that bends the settings
    settings: Mapping[str, object] = field(default_factory=dict)  # that fit, and were not stated
    failures: int = 0  # audits of this run so far that found no settings

    @property
    def is_ya_interpolated(self) -> bool:
        """True if Ya may miss the stated tapers by interpolation alone, and cannot refute them."""
        return bool(self.audit and not self.fits and self.audit.is_ya_interpolated)


@dataclass(frozen=True)
class Examination:
    """The numbers that a checkup has measured.

    A property raises KeyError if its diagnostic is not among the `parts`.
    """

    account: Account  # of the input alone
    types: Table  # the observations of each
    search: Search
    parts: Mapping[str, Any]  # each diagnostic's numbers, by its command or by what a sweep varies
    errors: Mapping[str, str]  # of those that failed
    options: str  # that describe the whole scheme
    has_positions: bool
    is_taper_open: bool  # True if there are positions, and nobody has said how they are tapered

    @property
    def innovations(self) -> InnovationNumbers:
        return cast(InnovationNumbers, self.parts["innovations"])

    @property
    def dfs(self) -> DfsNumbers:
        return cast(DfsNumbers, self.parts["dfs"])

    @property
    def dpp(self) -> DppNumbers:
        return cast(DppNumbers, self.parts["dpp-report"])

    @property
    def conditioning(self) -> ConditioningNumbers:
        return cast(ConditioningNumbers, self.parts["conditioning"])

    @property
    def sweeps(self) -> list[SweepNumbers]:
        """Those over the length of each taper that the filter has."""
        return [self.parts[over] for over in SWEEPS if over in self.parts]

    @property
    def filter_match(self) -> Grade | None:
        """How well the settings reproduce the filter's stored analysis; None if it stored none."""
        match = self.dfs.account.match if "dfs" in self.parts else None
        return match.grade if match else None

    @property
    def are_settings_refuted(self) -> bool:
        """True if the filter's stored analysis is not one that the settings in use would make."""
        has_failed = self.search.audit is not None and not self.search.fits
        is_mismatch = has_failed or self.filter_match is Grade.NO
        return is_mismatch and not self.search.is_ya_interpolated
