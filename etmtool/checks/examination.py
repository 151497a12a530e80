"""All that a check can read: the numbers of the diagnostics, for one cycle or for a run."""

from collections.abc import Mapping
from dataclasses import field
from enum import Enum, auto
from typing import Any, cast

from etmtool.bundles import bundle
from etmtool.diagnostics.audit.causes import HARMLESS, Cause
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.common.account import Account, Match
from etmtool.diagnostics.common.known_scheme import KnownScheme
from etmtool.diagnostics.conditioning.numbers import ConditioningNumbers
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.diagnostics.dpp_report.numbers import DppNumbers
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.tuning import Tuning
from etmtool.diagnostics.sweep.numbers import SweepNumbers
from etmtool.ensemble.misfit import DIFFERS_FROM, Grade
from etmtool.notices import Kind
from etmtool.report.tables import Table

SWEEPS = ("localization", "vertical")


class NoAudit(Enum):
    """Why the filter's settings were not looked for."""

    NO_ANALYSIS = auto()  # the dump stores none
    NO_MEMBERS = auto()
    REFUSED = auto()  # by the audit, with an error


@bundle
class Search:
    """What came of the search for the filter's settings: an `audit`, or else its `obstacle`."""

    audit: AuditNumbers | None = None
    obstacle: NoAudit | None = None
    error: str = ""
    fits: bool = False  # with no fault that bends the settings
    settings: Mapping[str, object] = field(default_factory=dict)  # that fit, and were not stated
    failures: int = 0  # audits of this run so far that found no settings
    is_stated: bool = False  # whether an option or the dump states any setting
    is_inherited: bool = False  # from an earlier cycle, of which any `audit` then speaks

    @property
    def is_ya_interpolated(self) -> bool:
        """True if Ya may miss the stated tapers by interpolation alone, and cannot refute them."""
        return bool(self.audit and not self.fits and self.audit.is_ya_interpolated)

    @property
    def mistakes(self) -> list[Cause]:
        """Those that the audit has proved of this cycle's filter."""
        causes = self.audit.causes if self.audit and not self.is_inherited else ()
        return [cause for cause in causes if cause.fault not in HARMLESS]

    @property
    def is_reordered(self) -> bool:
        """True if the settings fit once the members are put in order, which no option can say."""
        return bool(self.audit and self.fits and self.audit.is_reordered)

    @property
    def is_contradicted(self) -> bool:
        """True if the audit gives every row of this cycle exactly by changing a stated setting."""
        audit = self.audit
        if audit is None or self.is_inherited or audit.grade is not Grade.EXACT:
            return False
        return any(each.kind is Kind.MISMATCH for each in audit.account.warnings)


@bundle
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
    stated: Mapping[str, Any]  # the settings that an option or the dump gives, as keywords
    known: KnownScheme  # of a run, the last that describes its filter
    is_modulated: bool = False
    config: str = ""  # the option --config, for the settings that no other option can give

    def in_full(self, options: str) -> str:
        """Complete the `options` of a scheme, so that they describe the filter by themselves."""
        return self.with_modulation(f"{self.config} {options}".strip())

    def with_modulation(self, options: str) -> str:
        """Complete the `options` of a command that takes modulated members."""
        return f"{options} --modulated".strip() if self.is_modulated else options

    @property
    def innovations(self) -> InnovationNumbers:
        return cast(InnovationNumbers, self.parts["innovations"])

    @property
    def tuning(self) -> Tuning | None:
        """None unless this is a run whose innovations were measured."""
        return self.innovations.tuning if "innovations" in self.parts else None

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
    def match(self) -> Match | None:
        """How the settings in use reproduce the stored analysis; None if there is none."""
        return self.dfs.account.match if "dfs" in self.parts else None

    @property
    def filter_match(self) -> Grade | None:
        return self.match.grade if self.match else None

    @property
    def is_analysis_missed(self) -> bool:
        """True if the settings in use miss the stored analysis by more than a sound filter's do."""
        match, audit = self.match, self.search.audit
        if match is None or (self.search.is_reordered and not self.search.is_contradicted):
            return audit is not None and not self.search.fits
        if audit and not self.search.is_inherited and audit.stored == "Xa" != match.stored:
            return audit.match.misses or match.misses  # only the audit reads a very large state
        # A Ya that some model gives exactly was not interpolated, so it can refute as Xa does.
        is_strict = audit is not None and (audit.stored, audit.grade) == ("Ya", Grade.EXACT)
        if is_strict and match.stored == "Ya" and match.grade is not Grade.EXACT:
            return match.misses or (match.misfit > DIFFERS_FROM and not match.has_ties)
        return match.misses

    @property
    def are_settings_refuted(self) -> bool:
        """True if the filter's stored analysis is not one that the settings in use would make."""
        is_uneven = bool(self.match and self.match.differing)
        return bool(self.search.mistakes) or self.is_analysis_missed or is_uneven
