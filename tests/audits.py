"""Audit a dump, and take its numbers."""

from etmtool.diagnostics.audit.causes import Cause
from etmtool.diagnostics.audit.numbers import measure
from etmtool.study.analysis_points import At
from etmtool.study.opening import open_dump, study_of


def audited(source, **options):
    with open_dump(source, options) as opened:
        case = opened.case(any_taper=True)
        return measure(study_of(case, At.OBS, passes=0, sampled=False, matched=False))


def reasons(numbers):
    """The fault or the oddity of each doubt."""
    return [each.fault if isinstance(each, Cause) else each.oddity for each in numbers.doubts]
