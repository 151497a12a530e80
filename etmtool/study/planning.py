"""From a dump and the options to the analyses that are to be made."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.dumps.screening.selection import matching_types, no_such_type
from etmtool.errors import InputError, UsageError
from etmtool.local.executors import Executor
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.notices import Kind, Notice
from etmtool.scheme.scheme import Factor, Scheme
from etmtool.study.analysis_points import (
    AnalysisPoints,
    At,
    choose_analysis_points,
    localization_for,
    places_of,
)
from etmtool.study.at_observations import AtObs, at_observations
from etmtool.study.case import Case
from etmtool.study.inflation_field import InflationField
from etmtool.study.latitudes import latitudes_for
from etmtool.study.local_matrices import stored_analyses
from etmtool.study.scaling import in_range, scaled_rows
from etmtool.study.type_rules import absent_types, rules_of


def plan(case: Case, prefer: At) -> tuple[AnalysisPoints, Problem, tuple[Notice, ...]]:
    """Place the analyses; return their centres, their inputs as a problem, and warnings.

    `prefer` is where to centre local analyses, such as at state points, unless an option says.
    """
    dump, scheme, options, field = case.dump, case.scheme, case.options, case.field
    innovations = np.broadcast_to(0.0, dump.used)
    if dump.innovations is not None:
        with np.errstate(over="ignore"):
            innovations = in_range(dump.innovations / dump.error_std, "an innovation")
    rows = scaled_rows(dump, scheme, [dump.background])
    observations = Observations(
        rows, innovations, dump.types.codes, dump.correlation, rules=scheme.serial_rules
    )
    if (turns := dump.turns) is not None:
        observations = replace(observations, extras={"turn": turns})
    if (latitudes := latitudes_for(scheme, lambda: dump.positions)) is not None:
        observations = replace(observations, extras=observations.extras | {"latitude": latitudes})
    warnings: list[Notice] = []
    if scheme.is_local:
        analysis_points, problem = _localized(case, observations, prefer)
        warnings += dump.unit_warnings()
        warnings += absent_types(case)
        if scheme.sampling_error_correction and dump.background.columns is not None:
            text = "the sampling error correction is that of the whole ensemble, not of --members"
            warnings.append(Notice(Kind.APPROXIMATION, text))
        warnings += _level_warnings(analysis_points, problem, dump.file.level_hint)
    else:
        analysis_points, problem = stored_analyses(dump, observations) or _global(observations)
        if options.get("at") or options.get("grid") or len(options.get("points", ())):
            text = "--at, --grid and --point have no effect without localization"
            warnings.append(Notice(Kind.OPTION, text))
    if field and problem.analysis_points is not None:
        problem = _under_field(problem, dump, analysis_points, field)
    if scheme.thinning:
        if scheme.thinning.select == "nearest" and not scheme.is_local:
            raise UsageError("without localization nothing is nearest; use --select dfs")
        problem = replace(problem.placed(), thinning=scheme.thinning)
    if factors := scheme.length_factor:
        if scheme.localize is None:
            raise UsageError("--length-factor changes the length of --localize, which is not set")
        problem = _stretched(problem, dump, factors, case.executor) if dump.used else problem
    return analysis_points, problem, tuple(warnings)


def _global(observations: Observations) -> tuple[AnalysisPoints, Problem]:
    return AnalysisPoints(At.GLOBAL), Problem(observations)


def _localized(
    case: Case, observations: Observations, prefer: At
) -> tuple[AnalysisPoints, Problem]:
    dump = case.dump
    localization = localization_for(dump.positions, case.scheme, level_hint=dump.file.level_hint)
    rho = case.field.at if case.field else None
    analysis_points = choose_analysis_points(dump, localization, case.options, prefer, rho)
    if (count := analysis_points.positions.count) == 0:  # at the observations, and there are none
        return _global(observations)
    places = replace(places_of(dump.positions, localization, dump.used), rules=rules_of(case))
    observations = replace(observations.loaded(), places=places)
    if analysis_points.positions is not dump.positions:
        places = places_of(analysis_points.positions, localization, count)
    return analysis_points, Problem(observations, localization, places)


def _under_field(
    problem: Problem, dump: Dump, analysis_points: AnalysisPoints, field: InflationField
) -> Problem:
    """Return the problem with each analysis' covariance inflation looked up in the spatial `field`.

    The inflation at each observation is stored too, for analyses that are later centred there.
    """
    analyses, obs = problem.analysis_points, problem.observations.places
    assert analyses is not None
    assert obs is not None
    where, observed = analysis_points.positions, dump.positions
    if analysis_points.at is At.MATRICES:
        where, observed = Positions(analyses.points.T), Positions(obs.points.T)
    observations = replace(problem.observations, places=replace(obs, inflation=field.at(observed)))
    return replace(
        problem,
        observations=observations,
        analysis_points=replace(analyses, inflation=field.at(where)),
    )


def _level_warnings(analysis_points: AnalysisPoints, problem: Problem, hint: str) -> list[Notice]:
    warnings, analyses, obs = [], problem.analysis_points, problem.observations.places
    if analysis_points.of_state_row is not None and (
        lost := (analysis_points.of_state_row == -1).sum()
    ):
        text = f"{lost:,} row(s) of the {analysis_points.at} have no position and get no analysis"
        warnings.append(Notice(Kind.MISSING_VALUES, text, "rows without a position"))
    if analyses is None or obs is None or problem.localization.vertical is None:
        return warnings
    kinds = {"observations": obs} | ({} if analysis_points.at is At.OBS else {"analyses": analyses})
    for what, places in kinds.items():
        if count := int(np.isnan(places.levels).sum()):
            text = f"{count:,} of {len(places):,} {what} have no level and take no vertical taper"
            text += hint if places is obs else ""
            warnings.append(Notice(Kind.MISSING_VALUES, text, f"{what} without a level"))
    if analysis_points.positions.pressure is not None and np.isfinite(obs.levels).any():
        highest = np.nanmin(obs.levels) - problem.localization.vertical_reach
        if (analyses.levels < highest).all():
            text = "every level is above all observations; a pressure is Pa unless it says hPa"
            warnings.append(Notice(Kind.OPTION, text))
    return warnings


def _stretched(
    problem: Problem, dump: Dump, factors: Sequence[Factor], executor: Executor
) -> Problem:
    """Return the problem with each observation's localization length scaled by `factors`.

    These come from --length-factor. A factor applies to named observation types, or else varies
    linearly between two values from the least self-sensitivity (DFS) to the largest.
    """
    stretch, places = np.ones(dump.used), problem.observations.places
    assert places is not None
    for factor in factors:
        if factor.types is None:
            dfs = at_observations(problem, executor, AtObs.DFS_SELF, Scheme())["dfs_self"]
            low, high = factor.values
            scaled = (dfs - dfs.min()) / np.ptp(dfs) if np.ptp(dfs) > 1e-9 * dfs.max() else 0.5
            stretch *= low + (high - low) * scaled
            continue
        codes, unmatched = matching_types(factor.types, dump.types.names)
        in_file = dump.types_in_file if unmatched else ()
        if absent := unmatched and matching_types(unmatched, in_file)[1]:
            raise InputError(f"--length-factor: {no_such_type(absent[0], in_file)}")
        stretch[np.isin(dump.types.codes, codes)] *= factor.values[0]
    observations = replace(problem.observations, places=replace(places, stretch=stretch))
    return replace(problem, observations=observations)
