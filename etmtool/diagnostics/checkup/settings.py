"""The settings that a checkup works under: those that were stated, and the audit's for the rest."""

from dataclasses import replace

from etmtool.checks.examination import NoAudit, Search
from etmtool.diagnostics.audit.causes import Fault
from etmtool.diagnostics.audit.numbers import measure
from etmtool.dumps.dump import MeansAndSpreads
from etmtool.errors import InputError
from etmtool.study.analysis_points import At
from etmtool.study.opening import Opened, study_of

_MOST_FAILURES = 3  # one faulty cycle must not condemn a run, but a failing audit is slow


def find_settings(opened: Opened, earlier: Search | None) -> Search:
    """Return the filter's settings as an audit of this dump finds them, or why it cannot.

    `earlier` is the result for the previous cycles, or None. It is returned without a new audit if
    its settings fit, if Ya cannot tell, or if too many audits have failed.
    """
    failures = earlier.failures if earlier else 0
    if earlier and (earlier.fits or earlier.is_ya_interpolated or failures >= _MOST_FAILURES):
        return earlier
    search = _audited(opened)
    has_failed = search.audit is not None and not search.fits
    return replace(search, failures=failures + has_failed)


def _audited(opened: Opened) -> Search:
    if not opened.unscreened.has_posterior:
        return Search(obstacle=NoAudit.NO_ANALYSIS)
    case = opened.case(opened.options | {"sample": None, "tables": ()}, any_taper=True)
    if isinstance(case.dump, MeansAndSpreads):
        return Search(obstacle=NoAudit.NO_MEMBERS)
    study = study_of(case, At.OBS, passes=0, sampled=False, matched=False)
    try:
        audit = measure(study)
    except InputError as error:
        return Search(obstacle=NoAudit.REFUSED, error=str(error))
    if not audit.fits or audit.faults - {Fault.INTERPOLATION}:  # a fault bends the settings
        return Search(audit)
    return Search(audit, fits=True, settings=audit.added_settings)
