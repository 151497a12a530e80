"""The audit from start to end: hold what was stated, free it if that fails, and grade the fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import seeded_sample
from etmtool.diagnostics.audit.causes import Cause, likely_causes
from etmtool.diagnostics.audit.fitting import (
    CHEAP,
    EITHER_OR,
    LENGTHS,
    Fit,
    Fitter,
    value_of,
    with_values,
)
from etmtool.diagnostics.audit.search import search
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN, changed_numbers, rounded
from etmtool.ensemble.misfit import Grade
from etmtool.report.report import Scalar, Table
from etmtool.report.statistics import table_of
from etmtool.scheme.scheme import Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import Evidence, of_every_type
from etmtool.study.match.replica import Replica
from etmtool.study.options import Wanted
from etmtool.study.study import Study

SAMPLE = 100
# The search makes hundreds of passes over its sample, so a large dump gets a smaller one.
_SEARCH_SAMPLE = 24
_SMALL_UP_TO = 5000  # values in Yb
# Seconds of `Work`: for the search, for a second one that frees what was stated (with the first,
# and by itself at least), and for each kind of trial of a fault.
_BUDGET, _BUDGET_OF_BOTH, _LEAST_FOR_SECOND, _BUDGET_FOR_CAUSES = 8.0, 9.6, 4.0, 8.0 / 3


@dataclass(frozen=True)
class AuditNumbers:
    given: Scheme
    as_given: Comparison
    found: Comparison
    disagreeing: list[str]  # stated settings that the fit had to change
    candidates: list[Fit]
    causes: list[Cause]
    by_length: Table  # for the figure


def compute(study: Study, given: Scheme, evidence: Evidence, wanted: Wanted) -> AuditNumbers:
    replica = whole = Replica(study, evidence)
    count = len(evidence.numbers)
    if study.dump.used * study.dump.members > _SMALL_UP_TO:
        part = of_every_type(evidence.types, _SEARCH_SAMPLE, study.seed)
        part = part[seeded_sample(len(part), 4 * _SEARCH_SAMPLE // 3, study.seed)]
        replica = Replica(study, evidence.take(part), whole.problem)
    fitter, best, fits = fit_unstated(replica, given, _fittable(study), search)
    found = whole.compare(best.scheme)
    if replica is not whole and found.grade is not Grade.EXACT and count <= 2 * SAMPLE:
        polisher = Fitter(whole, fitter.free, 0)
        polished = polisher.fit(best.scheme, changed_numbers(best.scheme, given))
        found = whole.compare(rounded(polisher, polished, given).scheme)
    causes = (
        []
        if found.grade is Grade.EXACT
        else likely_causes(fitter, found, given, _BUDGET_FOR_CAUSES)
    )
    disagreeing = [name for name in found.scheme.differences(given) if name in study.stated]
    by_length = _by_length(fitter, found.scheme) if wanted.plot else {}
    return AuditNumbers(given, whole.compare(given), found, disagreeing, fits, causes, by_length)


def fit_unstated(
    replica: Replica, given: Scheme, fittable: set[str], find: Callable[[Fitter, Scheme], Fit]
) -> tuple[Fitter, Fit, list[Fit]]:
    """What was stated is held, unless freeing it fits clearly better. Also gives every fit made."""
    stated = replica.study.stated & fittable
    if "localize" in stated and not given.is_local:
        stated |= {"localize_vertical"}
    holding, started = Fitter(replica, fittable - stated, _BUDGET), replica.work.seconds
    held = find(holding, given)
    if held.is_exact or not stated:
        return holding, held, list(holding.fits)
    left = _BUDGET_OF_BOTH - (replica.work.seconds - started)
    freeing = Fitter(replica, fittable, max(left, _LEAST_FOR_SECOND))
    freed = find(freeing, given)
    margin = AS_GOOD_WITHIN if freed.grade is not held.grade else 2
    fits = holding.fits + freeing.fits
    if freed.is_exact or (freed.grade is Grade.CLOSE and margin * freed.misfit < held.misfit):
        return freeing, freed, fits
    return holding, held, fits


def _fittable(study: Study) -> set[str]:
    fittable = {*CHEAP, *EITHER_OR, "filter_variant"} - ({"inflation"} if study.field else set())
    return fittable | (set(LENGTHS) if study.has_tapers and not study.is_global else set())


def _by_length(fitter: Fitter, scheme: Scheme) -> Table:
    """The misfit about the length that was found, with the other numbers fitted anew."""
    name = next((name for name in LENGTHS if getattr(scheme, name)), "localize")
    if getattr(scheme, name):
        lengths = value_of(scheme, name) * 2 ** np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 1.5])
        fits = [fitter.fit(with_values(scheme, {name: length}), CHEAP) for length in lengths]
    else:
        fits = [
            fit for fit in fitter.fits if fit.scheme.localize and not fit.scheme.localize_vertical
        ]
        fits = [fit for fit in fits if fit.scheme.filter_variant == scheme.filter_variant]
    rows: list[dict[str, Scalar]] = [
        {"length": value_of(fit.scheme, name), "misfit": fit.misfit} for fit in fits
    ]
    return table_of(sorted(rows, key=lambda row: row["length"]))
