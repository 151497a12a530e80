"""How much of the forecast error lies in the span of the forecast ensemble."""

from dataclasses import dataclass, replace

import numpy as np

from etmtool.arrays import Array, Floats, release, scratch, spans
from etmtool.dumps.datasets.fields import Labels
from etmtool.ensemble.linalg import triangle
from etmtool.ensemble.sensitivity import spanned_energy
from etmtool.local.engine import Batch, Result, analyse
from etmtool.local.localization import Localization
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.local.tapers import Taper
from etmtool.report.tables import Table
from etmtool.study.analysis_points import places_of
from etmtool.study.forecast import Forecast
from etmtool.study.groups import layers
from etmtool.study.scaling import ScaledRows
from etmtool.study.study import Study


def explained_fraction(
    study: Study, forecast: Forecast
) -> tuple[dict[str, Array], dict[str, Table]]:
    """Return the share of the forecast error that the forecast ensemble spans near each analysis.

    The first result has `explained_fraction` and `n_rows` for each analysis' patch: the forecast
    rows within the taper's reach. The second has tables by variable and by level, in which the
    error of each variable or level is projected on the ensemble separately.
    """
    rows = np.flatnonzero(forecast.norm)
    positions, root = forecast.positions.take(rows), np.sqrt(forecast.norm[rows])
    groupings = {"all": Labels(np.zeros(len(rows), np.int8), ("all",))}
    if forecast.variables:
        groupings["variable"] = forecast.variables.take(rows)
    if by_level := layers(positions):
        groupings["level"] = by_level
    # The engine serves here too, with the forecast's rows in the place of observations.
    scaled = ScaledRows([forecast.ensemble.keeping(rows)], 1 / root, 1.0)
    errors = root * (forecast.e_new + forecast.e_old)[rows]
    codes = {name: labels.codes for name, labels in groupings.items()}
    problem = Problem(Observations(scaled, errors, codes["all"], extras=codes))
    if not study.is_global:
        localization = study.problem.localization
        staged = scratch(scaled.shape)
        for span in spans(*scaled.shape):
            staged[span] = scaled[span]
            release(staged)
        places = places_of(positions, localization, len(rows))
        flat = _flat(localization.horizontal), _flat(localization.vertical)
        patches = Localization(localization.geometry, *flat, localization.is_radial)
        analysis_points = study.problem.analysis_points
        observations = replace(problem.observations, rows=staged, places=places)
        problem = Problem(
            observations, patches, analysis_points and replace(analysis_points, inflation=None)
        )
    sizes = {name: len(labels.names) for name, labels in groupings.items()}
    sizes = {name: size for name, size in sizes.items() if size > 1 or name == "all"}
    kernel = _Kernel(sizes, 1e-5 if forecast.ensemble.is_single else 1e-10)
    found = analyse(problem, kernel, study.executor).analyses
    metrics = {"n_rows": found["n_obs"], "explained_fraction": _fraction(found["all"][:, 0])}
    tables = {}
    for name in groupings.keys() - {"all"}:
        fitted = found.get(name, found["all"])  # a single group is the whole
        sums, present = fitted.sum(axis=0), np.count_nonzero(fitted[:, :, 2], axis=0)
        tables[f"{name}s"] = {
            name: np.array(groupings[name].names, dtype=object),
            "n_rows": sums[:, 2] / np.maximum(present, 1),
            "explained_fraction": _fraction(sums),
        }
    return metrics, dict(sorted(tables.items(), reverse=True))


def _flat(taper: Taper | None) -> Taper | None:
    """Return a boxcar with the taper's reach, since a patch weighs all its rows equally."""
    return taper and Taper(
        "boxcar", taper.support * (1 if taper.kind == "boxcar" else 1 - 1e-9), taper.unit
    )


def _fraction(sums: Floats) -> Floats:
    return sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)


@dataclass(frozen=True)
class _Kernel:
    """Measures how much forecast error the ensemble spans in each patch of nearby forecast rows.

    `sizes` counts the groups of each grouping of the rows: "all", "variable" or "level". Each
    grouping gets an array (patches, groups, 3): spanned squared error, whole squared error, and row
    count.
    """

    sizes: dict[str, int]
    tolerance: float

    def __call__(self, batch: Batch) -> Result:
        stack, width = batch.stack, batch.stack.members + 1
        found = {name: np.zeros((len(stack), size, 3)) for name, size in self.sizes.items()}
        for patch in range(len(stack)):
            reduced: dict[tuple[str, int], Floats] = {}
            for block in stack.blocks(np.array([patch])):
                rows = np.column_stack([block.z[0], block.innovations[0]])
                for name in self.sizes:
                    codes = batch.observations.extras[name][block.obs[0]]
                    for code in np.unique(codes).tolist():
                        group = rows[codes == code]
                        reduced[name, code] = triangle(
                            [reduced.get((name, code), group[:0]), group], width
                        )
                        found[name][patch, code, 2] += len(group)
            for (name, code), rows in reduced.items():
                found[name][patch, code, :2] = spanned_energy(rows, self.tolerance)
        return Result(dict(found))
