"""Each observation's overlap with the forecast error, summed over blocks of forecast rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints, Rows, spans
from etmtool.bundles import bundle
from etmtool.ensemble.sensitivity import forecast_overlap
from etmtool.errors import InputError, UsageError, missing_dataset
from etmtool.local.localization import Places
from etmtool.local.observations import load
from etmtool.local.problem import Problem
from etmtool.local.tiles import TILE, split
from etmtool.study.analysis_points import matching, places_of
from etmtool.study.forecast import Forecast, forecast_vector, lead_time
from etmtool.study.study import Study

# Each block of forecast rows looks through all observations once, so these are larger than usual.
_BLOCKS_AT_ONCE = 16


def overlaps(
    study: Study, forecast: Forecast, posterior: Rows, advection: float
) -> tuple[Floats, int]:
    """Project the forecast errors e_new + e_old and e_new onto each observation, as (obs, 2).

    For row i of the analysis perturbations `posterior` that is Σⱼ ρᵢⱼ (rowᵢ·X_f,ⱼ) Nⱼ eⱼ, with the
    taper ρ, the forecast perturbations X_f, the norm N and the error e. The second result counts
    the forecast rows that could not be advected for lack of a wind.
    """
    rows = np.flatnonzero(forecast.norm)
    ensemble = forecast.ensemble.keeping(rows)
    errors = np.column_stack([forecast.e_new + forecast.e_old, forecast.e_new])[rows]
    errors *= forecast.norm[rows, None]
    found, k = np.zeros((study.dump.used, 2)), study.dump.members
    if advection and study.scheme.localize is None:
        raise UsageError("--advection moves the taper of --localize, which is not set")
    if not study.scheme.is_local:
        projected = sum(ensemble[span].T @ errors[span] for span in spans(len(rows), k))
        for span in spans(*posterior.shape):
            found[span] = posterior[span] @ projected
        return found, 0
    problem = study.problem.carrying(posterior=load(posterior))
    places, windless = _places(study, forecast, rows, advection)
    observations = problem.observations
    limits = replace(TILE, analysis_points=8 * TILE.analysis_points)

    def tasks() -> Iterator[tuple[float, _Task]]:
        assert observations.places is not None
        for span in spans(len(rows), max(1, k // _BLOCKS_AT_ONCE)):
            block, where = ensemble[span], places.take(span)
            for group, near in split(problem.localization, where, observations.places, limits):
                tile = replace(
                    problem, observations=observations.take(near), analysis_points=where.take(group)
                )
                yield len(group) / len(rows), _Task(tile, block[group], errors[span][group], near)

    done = 0
    for count, near, part in study.executor.results(tasks()):
        found[near] += part
        done += count
        progress.advance("Summing over the forecast", done, len(rows))
    return found, windless


def _places(study: Study, forecast: Forecast, rows: Ints, advection: float) -> tuple[Places, int]:
    dump, localization = study.dump, study.problem.localization
    if not forecast.positions.count:
        raise missing_dataset("with the forecast's positions, which localization needs")
    positions = forecast.positions.take(rows)
    if localization.horizontal:
        positions = matching(positions, "forecast", dump.positions)
    places = places_of(positions, localization, len(rows))
    if not advection:
        return places, 0
    assert positions.horizontal is not None
    names = ("forecast_u", "forecast_v")[: positions.horizontal.shape[1]]
    winds, lead = [forecast_vector(dump, name) for name in names], lead_time(dump)
    if lead is None or any(wind is None for wind in winds):
        raise InputError(f"--advection needs {' and '.join(names)}, and the attribute lead_time")
    shift = -advection * lead * np.column_stack([wind[rows] for wind in winds if wind is not None])
    points = localization.geometry.moved(positions.horizontal, np.nan_to_num(shift))
    return replace(places, points=points), int(np.isnan(shift).any(axis=1).sum())


@bundle
class _Task:
    """Computes the part of `overlaps` that comes from one group of nearby forecast rows.

    A forecast row tapers observations as an analysis at its position would.
    """

    problem: Problem
    forecast: Floats
    errors: Floats
    obs_index: Ints

    def __call__(self) -> tuple[int, Ints, Floats]:
        posterior = self.problem.observations.extras["posterior"]
        found = np.zeros((len(posterior), self.errors.shape[1]))
        for rows, near, weights in self.problem.patches():
            found[near] += forecast_overlap(
                posterior[near], self.forecast[rows], self.errors[rows], weights
            )
        return len(self.problem), self.obs_index, found
