"""Where the local analyses are centred."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from enum import StrEnum, auto
from math import ceil, prod

import numpy as np

from etmtool.arrays import Floats, Ints, Mask, require_memory, seeded_sample
from etmtool.bundles import bundle
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions, level_factor
from etmtool.errors import InputError, UsageError, missing_dataset
from etmtool.local.geometry import Plane
from etmtool.local.localization import Localization, Places
from etmtool.local.repeats import first_appearances
from etmtool.local.tapers import parse_quantity
from etmtool.scheme.scheme import Scheme
from etmtool.study.options import Options

MAX_GRID_POINTS = 100_000_000
LAND = -2
_BYTES_PER_POINT = 200

InflationAt = Callable[[Positions], Floats]


class At(StrEnum):
    GLOBAL = auto()
    STATE = auto()
    FORECAST = auto()
    OBS = auto()
    GRID = auto()
    POINTS = auto()
    MATRICES = auto()  # the dump stores the rows of each analysis

    @property
    def are_few(self) -> bool:
        """True for one global analysis, or analyses at points that the user listed.

        These are few enough to be shown one by one.
        """
        return self in (At.GLOBAL, At.POINTS)


@bundle
class AnalysisPoints:
    at: At
    positions: Positions = Positions()
    of_state_row: Ints | None = None  # the analysis of each row of Xb; −1 for no position, or LAND
    spacing: float | None = None  # of a grid, in degrees
    numbers: Ints | None = None  # which points of the whole grid these are
    population: int | None = None
    of_cell: Ints | None = None  # `of_state_row` as it was before any sample was drawn
    grid_axes: Mapping[str, Floats] = field(default_factory=dict)  # the coordinates of --grid


def vertical_coordinate(localization: Localization) -> str | None:
    if localization.vertical is None:
        return None
    return "height" if localization.vertical.unit in ("m", "km") else "pressure"


def localization_for(
    positions: Positions, scheme: Scheme, prefix: str = "obs", level_hint: str = ""
) -> Localization:
    """Return the scheme's localization tapers, on the sphere or plane that `positions` lie in.

    Raise UsageError if the length's unit does not suit them, and InputError if they lack the
    vertical coordinate. Messages name datasets by `prefix`; `level_hint` is advice to add to the
    InputError.
    """
    taper = scheme.localize
    if taper and positions.on_sphere and not taper.unit:
        raise UsageError(
            f"on the sphere --localize needs a unit (km, m, deg, rad), as in {taper}km"
        )
    if taper and not positions.on_sphere and taper.unit:
        raise UsageError(
            f"{prefix}_coords have no unit, so write --localize {replace(taper, unit='')}"
        )
    if scheme.needs_sphere and (positions.horizontal is None or not positions.on_sphere):
        raise InputError(
            f"no {prefix}_lat and {prefix}_lon, which a length by latitude or "
            "approximate_distance needs"
        )
    localization = scheme.localization(None if positions.on_sphere else Plane(positions.period))
    vertical = vertical_coordinate(localization)
    if vertical and getattr(positions.converted_to(vertical), vertical) is None:
        raise InputError(
            f"no dataset {prefix}_{vertical}, "
            f"which --localize-vertical {localization.vertical} needs{level_hint}"
        )
    return localization


def levels_of(positions: Positions, localization: Localization, count: int) -> Floats:
    vertical = vertical_coordinate(localization)
    levels = getattr(positions.converted_to(vertical), vertical) if vertical else None
    if levels is None:
        return np.full(count, np.nan)
    return (
        np.log(levels) if localization.vertical and localization.vertical.unit == "lnp" else levels
    )


def places_of(positions: Positions, localization: Localization, count: int) -> Places:
    levels = levels_of(positions, localization, count)
    if positions.horizontal is None:
        return Places(np.zeros((1, count)), levels)
    return Places(localization.geometry.embed(positions.horizontal), levels)


def choose_analysis_points(
    dump: Dump, localization: Localization, options: Options, prefer: At, rho: InflationAt | None
) -> AnalysisPoints:
    if len(options.get("points", ())):
        return AnalysisPoints(At.POINTS, _points(options["points"], dump.positions, localization))
    if grid := options.get("grid"):
        if not dump.positions.on_sphere:
            raise UsageError("--grid needs a dump on the sphere; use --at or --point")
        return _grid(grid, options, localization)
    if (at := At(options.get("at") or prefer)) is not At.OBS:
        state = dump.ensemble("Xb" if at is At.STATE else "Xf")
        rows = dump.positions_of(at, state)
        if rows.count:
            rows = matching(rows, at, dump.positions) if localization.horizontal else rows
            land = state.land() if state and state.land else np.zeros(rows.count, bool)
            return _distinct(at, rows, land, localization, rho)
        if options.get("at"):
            raise missing_dataset("state_lat and state_lon, or state_coords, for --at state")
    return AnalysisPoints(At.OBS, dump.positions)


def matching(positions: Positions, prefix: str, obs: Positions) -> Positions:
    """Return `positions`, after checking that they use the same coordinates as the observations.

    Raise InputError if they differ from `obs` in kind (sphere or plane), dimensions or period.
    `prefix`, such as "state", starts the dataset names in the message.
    """
    assert obs.horizontal is not None
    if positions.horizontal is None or positions.on_sphere != obs.on_sphere:
        names = f"{prefix}_lat and {prefix}_lon" if obs.on_sphere else f"{prefix}_coords"
        raise InputError(f"no dataset {names}, to match the positions of the observations")
    if positions.horizontal.shape[1] != obs.horizontal.shape[1]:
        raise InputError(
            f"{prefix}_coords has {positions.horizontal.shape[1]} axes, "
            f"but obs_coords has {obs.horizontal.shape[1]}"
        )
    if any(positions.period) and positions.period != obs.period:
        raise InputError(
            f"{prefix}_coords has period {positions.period}, but obs_coords has {obs.period}; "
            "give both the same attribute"
        )
    return positions


def _distinct(
    at: At, rows: Positions, land: Mask, localization: Localization, rho: InflationAt | None
) -> AnalysisPoints:
    """Return the centres of the distinct local analyses needed to update the positions `rows`.

    Rows share an analysis if they agree in the localized coordinates and in inflation, which `rho`
    gives by position (None if uniform). Rows masked by `land` get no analysis. `at` says whether
    the rows are the state's or the forecast's.
    """
    vertical = vertical_coordinate(localization)
    state = rows.converted_to(vertical).with_levels(vertical)
    if not state.count:
        raise InputError(f"no dataset {at}_{vertical}, which {localization.vertical} needs")
    if localization.horizontal and not state.located().any():
        raise InputError(f"every position of the {at} is missing")
    if land.all():
        raise InputError(f"every row of the {at} is missing")
    wet = state.take(~land) if land.any() else state
    positions, of_wet = distinct_rows(wet, only_located=bool(localization.horizontal))
    if rho and not vertical and at is At.STATE:
        whole, is_placed = rows.take(~land), of_wet >= 0
        keys = Positions(np.column_stack([np.where(is_placed, of_wet, np.nan), rho(whole)]))
        if (by_value := distinct_rows(keys))[0].count > positions.count:
            of_wet = by_value[1]
            numbers, firsts = np.unique(of_wet, return_index=True)
            positions = whole.take(firsts[numbers >= 0])  # each with a level that has its value
    of_row = np.full(len(land), LAND)
    of_row[~land] = of_wet
    return AnalysisPoints(at, positions, of_row, of_cell=of_row)


def distinct_rows(positions: Positions, *, only_located: bool = True) -> tuple[Positions, Ints]:
    """Return the distinct positions in order of first appearance, and each row's index in them.

    With `only_located`, a row without a horizontal position gets the index −1.
    """
    columns, rows = positions.columns(), np.arange(positions.count)
    if "lon" in columns:
        columns["lon"] = columns["lon"] % 360
    if only_located and positions.horizontal is not None:
        rows = np.flatnonzero(positions.located())
    firsts, numbers = first_appearances([values[rows] for values in columns.values()])
    if len(firsts) == positions.count:
        return positions, numbers
    of_row = np.full(positions.count, -1)
    of_row[rows] = numbers
    return positions.take(rows[firsts]), of_row


def _grid(spacing: float, options: Options, localization: Localization) -> AnalysisPoints:
    """Return the cell centres of a global grid with `spacing` in degrees, as analysis centres.

    `options` gives the vertical `levels`, and may ask for a random `sample` of the cells. Cells are
    numbered from 90S and 0E: longitude runs fastest, then latitude, then level.
    """
    levels = np.array(
        [_level(level, localization) for level in options.get("levels", ())] or [np.nan]
    )
    shape = (len(levels), *(ceil(extent / spacing - 0.5 - 1e-9) for extent in (180, 360)))
    total = prod(shape)
    count = min(options.get("sample") or total, total)
    if count > MAX_GRID_POINTS or total > 2**62:
        raise UsageError(
            f"--grid {spacing:g} makes more than the limit of {MAX_GRID_POINTS:,} points"
        )
    require_memory(_BYTES_PER_POINT * count, f"--grid {spacing:g} without --sample")
    numbers = seeded_sample(total, count, options.get("seed", 0))
    level, row, column = np.unravel_index(numbers, shape)
    flat = Positions(
        np.column_stack([(row + 0.5) * spacing - 90, (column + 0.5) * spacing]), on_sphere=True
    )
    positions = _with_levels(flat, levels[level], localization)
    points = AnalysisPoints(At.GRID, positions, None, spacing, numbers, total)
    if total > MAX_GRID_POINTS:  # only a sample can be made, and the axes alone may be too long
        return points
    axes = _with_levels(Positions(), levels, localization).columns()
    axes["lat"] = (np.arange(shape[1]) + 0.5) * spacing - 90
    axes["lon"] = (np.arange(shape[2]) + 0.5) * spacing
    return replace(points, grid_axes=axes)


def _points(
    points: Sequence[str | Sequence[float | str]], obs: Positions, localization: Localization
) -> Positions:
    axes = 2 if obs.horizontal is None else obs.horizontal.shape[1]
    form = "LAT,LON" if obs.on_sphere or obs.horizontal is None else ",".join("XYZ"[:axes])
    coordinates, levels = [], []
    for point in points:
        parts = point.split(",") if isinstance(point, str) else list(map(str, np.ravel(point)))
        quantities = [parse_quantity(part) for part in parts[:axes]]
        if obs.on_sphere:  # as reports print them: 45N,95W
            signs = [{"n": 1, "s": -1}, {"e": 1, "w": -1}]
            quantities = [
                (v * s[u], "") if u in s else (v, u)
                for (v, u), s in zip(quantities, signs, strict=False)
            ]
        if len(parts) not in (axes, axes + 1) or any(unit for _, unit in quantities):
            raise UsageError(f"--point takes {form}[,LEVEL] for this dump, not {','.join(parts)!r}")
        if obs.on_sphere and abs(quantities[0][0]) > 90:
            raise UsageError(f"--point takes LAT,LON, and {parts[0]} is no latitude")
        coordinates.append([value for value, _ in quantities])
        levels.append(_level(parts[axes], localization) if len(parts) > axes else np.nan)
    flat = Positions(np.array(coordinates), obs.on_sphere or obs.horizontal is None, obs.period)
    return _with_levels(flat, np.array(levels), localization)


def _level(level: float | str, localization: Localization) -> float:
    vertical = vertical_coordinate(localization)
    if vertical is None:
        raise UsageError(f"the level {level} has no effect without --localize-vertical")
    value, unit = parse_quantity(str(level))
    factor = level_factor(vertical, unit)
    if factor is None or (vertical == "pressure" and value <= 0):
        wanted = "a pressure in Pa or hPa" if vertical == "pressure" else "a height in m or km"
        raise UsageError(f"under {localization.vertical} a level is {wanted}, not {level}")
    return value * factor


def _with_levels(positions: Positions, levels: Floats, localization: Localization) -> Positions:
    if np.isnan(levels).all():
        return positions
    if vertical_coordinate(localization) == "pressure":
        return replace(positions, pressure=levels)
    return replace(positions, height=levels)
