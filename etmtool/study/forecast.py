"""The forecast of a dump: its errors, the norm that weighs them, and where its rows are."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Floats, Mask, spans
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import Field, Labels
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.ensemble.sensitivity import ENERGY_NORMS
from etmtool.errors import InputError, UsageError, missing_dataset
from etmtool.local.tapers import parse_quantity
from etmtool.notices import Kind, Notice

NORMS = ("weights", *ENERGY_NORMS)
_SPELLINGS = {
    "u": ("u", "ua", "eastward_wind"),
    "v": ("v", "va", "northward_wind"),
    "t": ("t", "ta", "temperature", "air_temperature"),
    "q": ("q", "hus", "specific_humidity"),
    "ps": ("ps", "sp", "surface_pressure", "surface_air_pressure"),
}


def lacking_for_efso(dump: Dump) -> list[str]:
    lacking = [name for name in ("Xf", "e_new", "e_old") if not dump.has(name)]
    return [*lacking, "y or d"] if dump.innovations is None else lacking


@bundle
class Forecast:
    """The forecast ensemble, errors and error norm that observation impacts (EFSO) are based on.

    `e_new` and `e_old` are the errors of the forecasts from the analysis and from the background,
    and `norm` is each row's weight. All three are 0 in a row that is left out of the verification.
    """

    ensemble: Ensemble
    e_new: Floats
    e_old: Floats
    norm: Floats
    positions: Positions
    variables: Labels | None
    warnings: tuple[Notice, ...]


def forecast_vector(dump: Dump, name: str) -> Floats | None:
    stored, ensemble = dump.file.fields.get(name), dump.file.ensembles["Xf"]
    if stored is None:
        return None
    if stored.size == 1 and not name.startswith("e_"):
        return np.full(ensemble.shape[0], stored.numbers().item())
    return stored.vector(ensemble.shape[0], str(ensemble))


def lead_time(dump: Dump) -> float | None:
    holder = Field("the dump", None, dump.file.attributes)
    return next(iter(holder.number_attribute("lead_time").tolist()), None)


def read_forecast(
    dump: Dump, norm: str, region: Sequence[str], *, need_positions: bool
) -> Forecast:
    ensemble = dump.ensemble("Xf")
    e_new, e_old = forecast_vector(dump, "e_new"), forecast_vector(dump, "e_old")
    assert ensemble is not None
    assert e_new is not None
    assert e_old is not None
    count, positions = ensemble.shape[0], dump.positions_of("forecast", ensemble)
    names = dump.file.fields.get("forecast_variable")
    variables = None if names is None else names.labels(count, str(ensemble)).take(np.s_[:])
    inside = _inside(region, positions) if region else np.ones(count, bool)
    usable = np.isfinite(e_new) & np.isfinite(e_old)
    for rows in spans(*ensemble.shape):
        usable[rows] &= np.isfinite(ensemble.values(rows)).all(axis=1)
    if need_positions and positions.horizontal is not None:
        usable &= positions.located()
    warnings: list[Notice] = []
    if norm == "weights":
        weights = forecast_vector(dump, "norm_weight")
        weights = np.ones(count) if weights is None else weights
    else:
        weights, warnings = _energy(dump, norm, variables, positions, inside & usable)
    if (weights < 0).any():
        raise InputError(f"the norm is negative at forecast row {np.argmax(weights < 0)}")
    usable &= ~np.isnan(weights)
    if lost := int((inside & ~usable).sum()):
        text = f"{lost:,} forecast row(s) have a missing value and are left out"
        warnings.append(Notice(Kind.MISSING_VALUES, text, "forecast rows"))
    weights, e_new, e_old = (np.where(inside & usable, v, 0) for v in (weights, e_new, e_old))
    if not weights.any():
        raise InputError("no forecast row has any weight under this norm and in this region")
    return Forecast(ensemble, e_new, e_old, weights, positions, variables, tuple(warnings))


def _inside(region: Sequence[str], positions: Positions) -> Mask:
    """Return a mask of the positions inside `region`.

    The region is SOUTH,NORTH,WEST,EAST on the sphere, or else LOW,HIGH for each coordinate. In a
    periodic coordinate, the range runs upwards from the first bound and may wrap around.
    """
    if positions.horizontal is None:
        raise InputError("--region needs forecast_lat and forecast_lon, or forecast_coords")
    quantities = [parse_quantity(text) for text in region]
    axes = positions.horizontal.shape[1]
    if len(quantities) != 2 * axes or any(unit for _, unit in quantities):
        form = (
            "SOUTH,NORTH,WEST,EAST" if positions.on_sphere else f"LOW,HIGH for each of {axes} axes"
        )
        raise UsageError(f"--region takes {form}")
    bounds = np.reshape([value for value, _ in quantities], (axes, 2))
    periods = (0, 360) if positions.on_sphere else positions.period
    if positions.on_sphere and np.abs(bounds[0]).max() > 90:
        raise UsageError("--region takes SOUTH,NORTH,WEST,EAST, and a latitude ends at 90")
    inside = positions.located()
    for values, (low, high), period in zip(positions.horizontal.T, bounds, periods, strict=True):
        if not period and low > high:
            raise UsageError(
                f"--region gives each lower bound first, but {low:g} is above {high:g}"
            )
        if not period:
            inside &= (low <= values) & (values <= high)
        elif high - low < period:
            inside &= (values - low) % period <= (high - low) % period
    return inside


def _energy(
    dump: Dump, norm: str, variables: Labels | None, positions: Positions, chosen: Mask
) -> tuple[Floats, list[Notice]]:
    """Return each forecast row's weight in the energy norm named `norm`, and warnings.

    A weight is the energy in J/kg of a unit error in that row, and is 0 outside the mask `chosen`.
    It includes the grid cell's share of the area that the row's variable covers.
    """
    if variables is None or positions.horizontal is None:
        raise missing_dataset(f"forecast_variable or the forecast's positions, for --norm {norm}")
    area = forecast_vector(dump, "forecast_area")
    mass = forecast_vector(dump, "forecast_layer_mass")
    warnings = []
    if area is None:
        first = positions.horizontal[:, 0]
        area = np.cos(np.radians(first)) if positions.on_sphere else np.ones(len(chosen))
        text = "there is no forecast_area, so the grid is taken to be regular"
        warnings.append(Notice(Kind.GUESSED, text))
    weights = np.zeros(len(chosen))
    for name, coefficient in ENERGY_NORMS[norm].items():
        codes = [
            code for code, given in enumerate(variables.names) if given.lower() in _SPELLINGS[name]
        ]
        rows = np.flatnonzero(np.isin(variables.codes, codes) & chosen & positions.located())
        if len(rows) == 0:
            text = f"no forecast row is {name}, so the {norm} norm lacks that term"
            warnings.append(Notice(Kind.LEFT_OUT, text))
            continue
        columns = rows[np.unique(positions.horizontal[rows], axis=0, return_index=True)[1]]
        weights[rows] = coefficient * area[rows] / (np.nansum(area[columns]) or np.nan)
        if name != "ps" and mass is not None:
            weights[rows] *= mass[rows]
        elif len(columns) < len(rows):
            why = "but is a surface field" if name == "ps" else "so it needs forecast_layer_mass"
            raise InputError(f"{name} has several rows in a column, {why}")
    return weights, warnings
