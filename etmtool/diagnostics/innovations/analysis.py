"""The residuals y − ȳᵃ: from the filter's own posterior, or else from the scheme."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, seeded_sample
from etmtool.bundles import bundle
from etmtool.diagnostics.innovations.trace import Obstacle, Trace, obstacle_of, trace_of
from etmtool.dumps.dump import MeansAndSpreads
from etmtool.local.engine_choice import engine_of
from etmtool.notices import Notice
from etmtool.study.analysis_points import At
from etmtool.study.at_observations import AtObs
from etmtool.study.case import Case
from etmtool.study.match.stored_posterior import Origin, stored_increment
from etmtool.study.modulated import Modulated
from etmtool.study.opening import study_of
from etmtool.study.study import Match, Study

# A local filter_match holds the ensemble in memory, which the statistics themselves do not.
_MOST_VALUES_FOR_MATCH = 2**24


@bundle
class Analysis:
    residuals: Floats | None  # NaN where unknown
    origin: Origin | None
    trace: Trace | Obstacle
    match: Match | None = None
    warnings: tuple[Notice, ...] = ()
    is_match_skipped: bool = False
    engine: str = "numpy"
    modulated: Modulated | None = None


def analysis_of(case: Case, *, leaves_trace: bool) -> Analysis:
    """Return the residuals and the match, and with `leaves_trace` what the cycle's run needs."""
    dump, options = case.dump, case.options
    stored = _stored(case)
    obstacle = obstacle_of(case)
    origin = None if stored is None else Origin.STORED
    why_no_trace = obstacle or (Obstacle.TOO_LARGE if leaves_trace else Obstacle.FEW_CYCLES)
    analysis = Analysis(stored, origin, why_no_trace)
    if isinstance(dump, MeansAndSpreads) or not dump.used:
        return analysis
    computes = stored is None and dump.innovations is not None and not dump.repeats_observations
    matches = not dump.is_subset and dump.has("Xa", "T", "Ya")
    holds = case.scheme.is_local and dump.used * dump.members > _MOST_VALUES_FOR_MATCH
    if not (computes or case.modulation) and (holds or (obstacle and not matches)):
        trace = trace_of(case) if isinstance(case, Study) and leaves_trace else analysis.trace
        return replace(analysis, trace=trace, is_match_skipped=matches)
    study = case if isinstance(case, Study) else study_of(case, At.OBS, passes=0, sampled=False)
    if computes:
        study = study.on_best_path(min(options.get("sample") or dump.used, dump.used))
        residuals = _computed(case, study, options.get("sample"))
        analysis = replace(analysis, residuals=residuals, origin=Origin.COMPUTED)
    trace = trace_of(study) if leaves_trace else analysis.trace
    analysis = replace(analysis, trace=trace, modulated=study.modulated)
    return replace(
        analysis, match=study.match, warnings=study.warnings, engine=engine_of(study.problem)
    )


def _stored(case: Case) -> Floats | None:
    """Return the observations minus the analysis mean, taken from the dump's stored Ya.

    Return None if the dump lacks usable Ya or innovations. Also return None if only some members
    are selected, since the filter made Ya with all of them; selecting observations does no harm.
    """
    dump, posterior = case.dump, case.dump.file.ensembles.get("Ya")
    if posterior is None or dump.background.columns is not None or dump.innovations is None:
        return None
    increments = stored_increment(dump, posterior.keeping(dump.index))
    if increments is None or np.isnan(increments).all():
        return None
    increments *= dump.error_std
    return np.subtract(dump.innovations, increments, out=increments)


def _computed(case: Case, study: Study, sample: int | None) -> Floats:
    dump, used = case.dump, study.dump.used
    chosen = None if study.is_global or not sample else seeded_sample(used, sample, study.seed)
    figures = study.filter.at_observations(AtObs.INCREMENT, chosen)
    increments = figures["increment"]
    if len(increments) < dump.used:  # a sample, or what a global --max-obs has kept
        rows = np.searchsorted(dump.index, study.dump.index)
        increments = np.full(dump.used, np.nan)
        increments[rows if chosen is None else rows[chosen]] = figures["increment"]
    assert dump.innovations is not None
    increments *= dump.error_std
    return np.subtract(dump.innovations, increments, out=increments)
