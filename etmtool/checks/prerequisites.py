"""The reasons for which several checks are skipped."""

from enum import Enum, auto

from etmtool.checks.examination import Examination
from etmtool.checks.verdict import Verdict, Words
from etmtool.diagnostics.common.account import EnsembleFault
from etmtool.diagnostics.common.sentences import FAULT_IN_WORDS
from etmtool.notices import Kind
from etmtool.report.severity import Severity
from etmtool.report.wording import sentence


class Lack(Enum):
    OBSERVATIONS = auto()
    NUMBERS = auto()  # the diagnostic failed
    MEMBERS = auto()
    FITTING_SETTINGS = auto()
    TAPERS = auto()  # nobody has said what they are
    SOUND_INPUT = auto()
    SOUND_ENSEMBLE = auto()


_FINDINGS = {
    Lack.OBSERVATIONS: "Depends on the input, which has no usable observation.",
    Lack.SOUND_INPUT: "Depends on the input, which has a fault.",
    Lack.MEMBERS: "Save every member, and not only their mean and spread.",
    Lack.FITTING_SETTINGS: "Depends on the filter's settings, which do not fit.",
    Lack.TAPERS: "Depends on your tapers: give --localize or --localize-vertical, even if none.",
}


def lacks_numbers(examined: Examination, part: str) -> Verdict | None:
    """Return the verdict "skipped" if the diagnostic `part` had no observations, or failed."""
    if not examined.account.used:
        return Verdict(Severity.SKIPPED, Lack.OBSERVATIONS)
    if part in examined.errors:
        return Verdict(Severity.SKIPPED, Lack.NUMBERS, {"error": examined.errors[part]})
    return None


def lacks_analyses(examined: Examination, part: str) -> Verdict | None:
    """As `lacks_numbers`, and also if our analyses may not be those of the user's filter."""
    if skipped := lacks_numbers(examined, part):
        return skipped
    if examined.account.members is None:
        return Verdict(Severity.SKIPPED, Lack.MEMBERS)
    if examined.are_settings_refuted:
        return Verdict(Severity.SKIPPED, Lack.FITTING_SETTINGS)
    if examined.is_taper_open:
        return Verdict(Severity.SKIPPED, Lack.TAPERS)
    return None


def lacks_sound_ensemble(examined: Examination) -> Verdict | None:
    """Return the verdict "skipped" if the members are no fair sample of the errors."""
    if fault := examined.dfs.account.ensemble_fault:
        return Verdict(Severity.SKIPPED, Lack.SOUND_ENSEMBLE, {"fault": fault})
    # A run can show a divergence that each of its cycles has too few observations to prove.
    if examined.tuning and examined.innovations.judged.totals.is_diverged:
        return Verdict(Severity.SKIPPED, Lack.SOUND_ENSEMBLE, {"fault": EnsembleFault.DIVERGED})
    if examined.dfs.account.warnings_of(Kind.WILD_MEMBER):
        return Verdict(Severity.SKIPPED, Lack.SOUND_INPUT)
    return None


def words_for_lack(lack: Lack, verdict: Verdict) -> Words:
    if lack is Lack.NUMBERS:
        return Words(sentence(verdict.values["error"]))
    if lack is Lack.SOUND_ENSEMBLE:
        return Words(f"Depends on the ensemble, and {FAULT_IN_WORDS[verdict.values['fault']]}.")
    return Words(_FINDINGS[lack])
