"""The settings that a checkup works under: those that were stated, and the audit's for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, cast

from etmtool.checks.examination import NoAudit, Search
from etmtool.diagnostics.audit.numbers import measure
from etmtool.diagnostics.checkup.changes import keyword_of
from etmtool.diagnostics.checkup.usual import grown_misfit
from etmtool.diagnostics.common.cycle_time import digest_of, time_of
from etmtool.dumps.dump import MeansAndSpreads
from etmtool.dumps.screening.selection import matching_types
from etmtool.errors import EtmtoolError, InputError
from etmtool.history.history import History
from etmtool.scheme.parsing import declare, parse_options
from etmtool.scheme.scheme import SCHEME_NAMES, Factor
from etmtool.study.analysis_points import At
from etmtool.study.filters import filter_type
from etmtool.study.local_matrices import settings_in_force
from etmtool.study.match.outcome import Match
from etmtool.study.modulated import Modulation, modulated_ensemble
from etmtool.study.opening import Opened, study_of
from etmtool.study.options import Options

_MOST_FAILURES = 3  # one faulty cycle must not condemn a run, but a failing audit is slow
_MOST_RECALLED = 50  # cycles in which settings that fitted are looked for


def modulation_of(opened: Opened, wanted: bool | None = None) -> Modulation | None:
    """Return the dump's modulated members if they are `wanted`, or by default if they can serve."""
    stored = Modulation(taper=None, modes=None)
    if wanted is not None:
        return stored if wanted else None
    if not opened.unscreened.has_modulated_members:
        return None
    try:
        case = opened.case(holds_ensemble=False, modulation=stored)
        filter_type(case).check(case)
        modulated_ensemble(case.dump, case.scheme, stored)
    except EtmtoolError:  # the study warns that they are left out
        return None
    return stored


def find_settings(opened: Opened, modulation: Modulation | None, earlier: Search | None) -> Search:
    """Return the filter's settings as an audit of this dump finds them, or why it cannot.

    `earlier` is the result for the previous cycles, or None. It is returned without a new audit if
    its settings fit, if Ya cannot tell, or if too many audits have failed.
    """
    failures = earlier.failures if earlier else 0
    if earlier and _is_settled(earlier):
        return replace(earlier, is_inherited=True)
    search = _audited(opened, modulation)
    has_failed = search.audit is not None and not search.fits
    return replace(search, failures=failures + has_failed)


def recall_settings(opened: Opened, modulation: Modulation | None, history: History) -> Search:
    """Try the settings that last fitted in a history, and audit the dump only if they fail."""
    dump = opened.case(holds_ensemble=False).dump
    time, _ = time_of(dump)
    earlier = islice(history.before(time, digest_of(dump)), _MOST_RECALLED)
    last = next((record for record in earlier if record.found is not None), None)
    if last is None or last.found is None:
        return find_settings(opened, modulation, None)
    stated = stated_settings(opened)
    found = {n: value for n, value in last.found.items() if n in SCHEME_NAMES and n not in stated}
    try:
        match = _match_under(opened, modulation, found)
    except EtmtoolError:  # they do not suit this dump at all
        return find_settings(opened, modulation, None)
    recalled = Search(fits=True, settings=found, is_stated=bool(stated), is_inherited=True)
    if match is None:
        search = find_settings(opened, modulation, None)  # which says why there is none
        return replace(recalled, obstacle=search.obstacle, error=search.error)
    if not (match.is_damaged or match.misfit > grown_misfit(last.filter_misfit)):
        return recalled
    search = find_settings(opened, modulation, None)
    if not (search.fits and search.audit):
        return replace(search, settings=found)  # which keep the figures comparable with the earlier
    # Where no model is exact, each search ends a little elsewhere, and that is no change.
    is_better = match.misfit > grown_misfit(search.audit.misfit)
    return search if is_better or match.is_damaged else recalled


def stated_settings(opened: Opened) -> dict[str, Any]:
    """Return the settings that an option or the dump gives, as keywords."""
    declared = declare(opened.options, settings_in_force(opened.unscreened, opened.options))
    names = [name for name in SCHEME_NAMES if name in declared.stated]
    return {name: keyword_of(declared.scheme, name) for name in names}


def with_found(opened: Opened, found: Mapping[str, Any]) -> Options:
    """Return the options with the settings `found`, less R factors of types that the file lacks."""
    options = {**opened.options, **found}
    if factors := parse_options(found).get("r_factor"):
        types = opened.case(holds_ensemble=False).dump.types_in_file
        options["r_factor"] = [
            text for factor in factors for text in _factors_for_present(factor, types)
        ]
    return cast(Options, options)


def _factors_for_present(factor: Factor, types: Sequence[str]) -> list[str]:
    codes, absent = matching_types(factor.types or "*", types)
    if not absent:
        return [factor.text]
    return [f"{types[code]}={factor.values[0]}" for code in sorted(set(codes))]


def _match_under(
    opened: Opened, modulation: Modulation | None, found: Mapping[str, Any]
) -> Match | None:
    case = opened.case(with_found(opened, found), modulation=modulation)
    if isinstance(case.dump, MeansAndSpreads) or not case.dump.used:
        return None
    return study_of(case, At.OBS, passes=0, sampled=False).match


def _is_settled(search: Search) -> bool:
    if search.is_reordered:  # only an audit can follow such a filter
        return False
    return search.fits or search.is_ya_interpolated or search.failures >= _MOST_FAILURES


def _audited(opened: Opened, modulation: Modulation | None) -> Search:
    if not opened.unscreened.has_posterior:
        return Search(obstacle=NoAudit.NO_ANALYSIS)
    options = opened.options | {"sample": None, "tables": ()}
    case = opened.case(options, modulation=modulation, any_taper=True)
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
