"""The settings that a checkup works under: those that were stated, and the audit's for the rest."""

from dataclasses import replace

from etmtool.checks.examination import NoAudit, Search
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
    if earlier and _is_settled(earlier):
        return replace(earlier, is_inherited=True)
    search = _audited(opened)
    has_failed = search.audit is not None and not search.fits
    return replace(search, failures=failures + has_failed)


def _is_settled(search: Search) -> bool:
    if search.is_reordered:  # only an audit can follow such a filter
        return False
    return search.fits or search.is_ya_interpolated or search.failures >= _MOST_FAILURES


def _audited(opened: Opened) -> Search:
    if not opened.unscreened.has_posterior:
        return Search(obstacle=NoAudit.NO_ANALYSIS)
    case = opened.case(opened.options | {"sample": None, "tables": ()}, any_taper=True)
    if isinstance(case.dump, MeansAndSpreads):
        return Search(obstacle=NoAudit.NO_MEMBERS)
    study = study_of(case, At.OBS, passes=0, sampled=False, matched=False)
    is_stated = bool(study.stated)
    try:
        audit = measure(study)
    except InputError as error:
        return Search(obstacle=NoAudit.REFUSED, error=str(error), is_stated=is_stated)
    search = Search(audit, is_stated=is_stated)
    # One variable that the filter treats otherwise leaves the settings true of the rest.
    fits = audit.fits or bool(audit.match.odd_groups and not audit.match.misses)
    if not fits or search.mistakes:  # a mistake bends the settings
        return search
    return replace(search, fits=True, settings=audit.added_settings)
