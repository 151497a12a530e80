"""The settings that a checkup works under: those that were stated, and the audit's for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from etmtool.diagnostics.audit.causes import Fault
from etmtool.diagnostics.audit.command import audit_of
from etmtool.dumps.screening.screen import Needs
from etmtool.errors import InputError
from etmtool.report.report import Report
from etmtool.study.case import with_inflation_field
from etmtool.study.centres import At
from etmtool.study.opening import Aim, Opened, plan_study
from etmtool.study.options import Options


@dataclass(frozen=True)
class Found:
    """What the audit made of the filter, or the `obstacle` that kept it from running."""

    audit: Report | None = None
    obstacle: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)  # to add to the options
    fits: bool = False
    # True if Ya may miss the stated tapers by interpolation alone, and so cannot refute them.
    is_blurred: bool = False


def find_settings(opened: Opened, options: Options) -> Found:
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
    if not numbers.fits:
        is_interpolated = {cause.fault for cause in numbers.causes} == {Fault.INTERPOLATION}
        return Found(audit, is_blurred=is_interpolated and numbers.given.is_local)
    scheme = numbers.found.scheme
    names = set(scheme.differences(numbers.given)) - case.stated
    return Found(audit, settings={name: scheme.value_of(name) for name in names}, fits=True)
