"""The settings that a checkup works under: those that were stated, and the audit's for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from etmtool.diagnostics.audit.causes import Fault
from etmtool.diagnostics.audit.command import audit_of
from etmtool.dumps.screening.screen import Needs
from etmtool.errors import InputError
from etmtool.report.report import Report
from etmtool.study.case import with_inflation_field
from etmtool.study.centres import At
from etmtool.study.opening import Aim, Opened, plan_study
from etmtool.study.options import Options

_MOST_FAILURES = 3  # one faulty cycle must not condemn a run, but a failing audit is slow


@dataclass(frozen=True)
class Found:
    """The filter's settings as an audit found them, or the `obstacle` that prevented the audit."""

    audit: Report | None = None
    obstacle: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)  # to add to the options
    fits: bool = False
    # True if Ya may miss the stated tapers by interpolation alone, and so cannot refute them.
    is_blurred: bool = False
    failures: int = 0  # audits of this run so far that found no settings

    @property
    def is_final(self) -> bool:
        """Whether later cycles take these settings, and need no audit of their own."""
        return self.fits or self.is_blurred or self.failures >= _MOST_FAILURES


def find_settings(opened: Opened, options: Options, earlier: Found | None) -> Found:
    """Return the filter's settings as an audit of this dump finds them, or why it cannot.

    `earlier` is the result for the previous cycles, or None. It is returned without a new audit if
    it is final, as when its settings fit or too many audits have failed.
    """
    if earlier and earlier.is_final:
        return earlier
    found = _audited(opened, options)
    has_failed = bool(found.audit) and not found.fits
    return replace(found, failures=(earlier.failures if earlier else 0) + has_failed)


def _audited(opened: Opened, options: Options) -> Found:
    if not opened.unscreened.has_posterior:
        return Found(obstacle="Save Xa or Ya, your filter's analysis, to have its settings found.")
    options = options | {"sample": None, "tables": ()}
    case = opened.case(options, Needs(position=True, memory=True), any_taper=True)
    if case.dump.file.has_only_moments:
        return Found(obstacle="Save every member, before and after, to have the settings found.")
    study = plan_study(with_inflation_field(case), Aim(At.OBS))
    try:
        audit, numbers = audit_of(study)
    except InputError as error:
        return Found(obstacle=f"No audit is possible: {error}.")
    faults = {cause.fault for cause in numbers.causes}
    if not numbers.fits or faults - {Fault.INTERPOLATION}:  # a fault bends the settings
        is_interpolated = faults == {Fault.INTERPOLATION}
        return Found(audit, is_blurred=is_interpolated and numbers.given.is_local)
    scheme = numbers.found.scheme
    names = set(scheme.differences(numbers.given)) - case.stated
    return Found(audit, settings={name: scheme.value_of(name) for name in names}, fits=True)
