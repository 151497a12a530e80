"""Where the rows of a dump are: on the sphere or in Euclidean coordinates, and at what level."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Mask
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.table import SUFFIXES
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_UNITS = {
    "pressure": {"": 1, "pa": 1, "pascal": 1, "kpa": 1000}
    | dict.fromkeys(("hpa", "hectopascal", "mb", "mbar", "millibar"), 100),
    "height": {"": 1, "m": 1, "meter": 1, "metre": 1, "gpm": 1, "km": 1000, "kilometer": 1000},
}


@bundle
class Positions:
    """The horizontal position and the level of each of n rows. Missing values are NaN."""

    horizontal: Floats | None = None  # (n, 2) latitude and longitude in degrees, or (n, D)
    on_sphere: bool = False
    period: tuple[float, ...] = ()  # for each Euclidean axis; 0 where it is not periodic
    pressure: Floats | None = None  # Pa
    height: Floats | None = None  # m

    def take(self, rows: Array) -> "Positions":
        return replace(
            self,
            horizontal=None if self.horizontal is None else self.horizontal[rows],
            pressure=None if self.pressure is None else self.pressure[rows],
            height=None if self.height is None else self.height[rows],
        )

    def with_levels(self, *names: str | None) -> "Positions":
        """Return a copy that keeps only the named vertical coordinates, `pressure` or `height`."""
        pressure = self.pressure if "pressure" in names else None
        return replace(self, pressure=pressure, height=self.height if "height" in names else None)

    def converted_to(self, vertical: str | None) -> "Positions":
        """Return a copy with gaps in `vertical`, "pressure" or "height", filled from the other.

        The conversion uses the standard atmosphere. A depth gets no pressure.
        """
        if vertical == "pressure" and self.height is not None and (self.height > 0).any():
            converted = standard_pressure(np.where(self.height >= 0, self.height, np.nan))
            return replace(self, pressure=_filled(self.pressure, converted))
        if vertical == "height" and self.pressure is not None:
            return replace(self, height=_filled(self.height, standard_height(self.pressure)))
        return self

    @property
    def count(self) -> int:
        return max(map(len, self.columns().values()), default=0)

    def located(self) -> Mask:
        assert self.horizontal is not None
        return np.asarray(np.isfinite(self.horizontal.T, order="C").all(axis=0))  # rows are short

    def columns(self) -> dict[str, Floats]:
        """The known coordinates by name: lat and lon or x, y, z…, then pressure and height."""
        named = {}
        if self.horizontal is not None:
            count = self.horizontal.shape[1]
            axes = ["x", "y", "z", *(f"x{axis}" for axis in range(4, count + 1))][:count]
            named = dict(
                zip(("lat", "lon") if self.on_sphere else axes, self.horizontal.T, strict=True)
            )
        levels = {"pressure": self.pressure, "height": self.height}
        return named | {name: values for name, values in levels.items() if values is not None}


def standard_pressure(height: Floats) -> Floats:
    """Return the standard atmosphere's pressure in Pa at a height in metres.

    >>> standard_pressure(np.array([0, 5500, 20_000])).round(-1).tolist()
    [101320.0, 50510.0, 5470.0]
    """
    low = 101325 * (1 - 2.25577e-5 * np.minimum(height, 11000)) ** 5.25588
    return np.where(height <= 11000, low, 22632 * np.exp((11000 - height) / 6341.6))


def standard_height(pressure: Floats) -> Floats:
    """Return the standard atmosphere's height in metres at a pressure in Pa."""
    low = (1 - (pressure / 101325) ** (1 / 5.25588)) / 2.25577e-5
    return np.where(pressure >= 22632, low, 11000 - 6341.6 * np.log(pressure / 22632))


def _filled(levels: Floats | None, others: Floats) -> Floats:
    return others if levels is None else np.where(np.isnan(levels), others, levels)


def read_positions(
    contents: Contents, prefix: str, length: int | None, owner: str = ""
) -> Positions:
    """Return the positions in the datasets `prefix`_lat, `prefix`_pressure and so on.

    `prefix` is such as "obs" or "state". Each must have `length` rows, or as many as the first if
    that is None. `owner` names, for error messages, the array whose rows they must match.
    """
    found = {s: field for s in SUFFIXES if (field := contents.fields.get(f"{prefix}_{s}"))}
    if not found:
        return Positions()
    if length is None:
        suffix, first = next(iter(found.items()))
        # Of (n, D) and Fortran's (D, n), the points are the longer axis.
        is_transposed = len(first.shape) == 2 and first.shape[0] <= 3 < first.shape[1]
        length = first.shape[is_transposed] if suffix == "coords" and first.shape else first.size
        owner = f"{first.name} of shape {first.shape}"
    levels = {name: _level(name, found[name], length, owner) for name in _UNITS if name in found}
    positions = Positions(pressure=levels.get("pressure"), height=levels.get("height"))
    if ("lat" in found) != ("lon" in found):
        raise InputError(f"{prefix}_lat and {prefix}_lon go together, but only one is given")
    if contents.one_of(f"{prefix}_lat", f"{prefix}_coords") is None:
        return positions
    if "coords" in found:
        coords = _coordinates(found["coords"], length, owner)
        period = _period(found["coords"], contents, coords.shape[1])
        return replace(positions, horizontal=coords, period=period)
    latitude, longitude = (_degrees(found[name], length, owner) for name in ("lat", "lon"))
    unplaced = (np.abs(latitude) > 360) | (np.abs(longitude) > 720)  # fill values, such as −999
    latitude[unplaced] = np.nan
    # Single precision puts π/2 just beyond the pole.
    if (beyond := np.abs(latitude) > 90.0001).any():
        raise InputError(
            f"{found['lat'].name} holds {latitude[beyond][0]:g}, which is no latitude; "
            "are latitude and longitude swapped, or is _FillValue missing?"
        )
    horizontal = np.column_stack([latitude.clip(-90, 90), longitude])
    return replace(positions, horizontal=horizontal, on_sphere=True)


def obs_positions(contents: Contents) -> Positions:
    return read_positions(contents, "obs", contents.rows, contents.owner)


def pressure_warnings(contents: Contents, prefix: str) -> list[Notice]:
    stored = contents.fields.get(f"{prefix}_pressure")
    if stored is None or (stored.units and prefix != "obs"):
        return []
    values = stored.numbers()
    negative = values[values < 0]  # a fill is one value, and negative pressures differ
    if 2 * len(negative) > np.count_nonzero(values > 0) and np.ptp(negative):
        return [
            Notice(
                Kind.SUSPECT_VALUES,
                f"{stored.name} holds negative values, which count as no level; its units are "
                "probably not those of a pressure",
            )
        ]
    if stored.units:
        return []
    is_no_fill = (values < 1e9) & (values != 9999)
    if not 0 < values.max(initial=0, where=is_no_fill) < 1100:
        return []
    return [
        Notice(
            Kind.GUESSED,
            f"{stored.name} has no units and is taken to be in Pa, but all of it is under 1,100; "
            f"--units {prefix}_pressure=hPa, or =Pa, settles it",
        )
    ]


def _degrees(field: Field, length: int, owner: str) -> Floats:
    values, units = field.vector(length, owner), field.units.lower()
    if units.startswith("rad"):
        return np.degrees(values)
    if units and not units.startswith(("deg", "°")):
        raise InputError(
            f"{field.name} has units {field.units!r}; use degrees or radians, or --units"
        )
    return values


def level_factor(kind: str, units: str) -> float | None:
    """Return the factor that turns a `pressure` into Pa or a `height` into m; None if unknown."""
    return _UNITS[kind].get(units.lower().removesuffix("s"))


def _level(kind: str, field: Field, length: int, owner: str) -> Floats:
    factor = level_factor(kind, field.units)
    if factor is None:
        known = "Pa or hPa" if kind == "pressure" else "m or km"
        raise InputError(f"{field.name} has units {field.units!r}; use {known}")
    values = field.vector(length, owner) * factor
    if kind == "pressure":
        values[values <= 0] = np.nan
    elif field.text_attribute("positive").lower() == "down":
        values = 0 - values
    return values


def _coordinates(field: Field, length: int, owner: str) -> Floats:
    if len(field.shape) != 2:
        return field.vector(length, owner)[:, None]
    if length not in field.shape or (length and not field.size):
        raise InputError(f"{field.name} has shape {field.shape}, but {owner} has {length} rows")
    return field.numbers() if field.shape[0] == length else field.numbers().T


def _period(field: Field, contents: Contents, dimensions: int) -> tuple[float, ...]:
    holder = field if "period" in field.attributes else Field("the dump", None, contents.attributes)
    period = holder.number_attribute("period")
    if len(period) not in (0, 1, dimensions) or (period < 0).any():
        raise InputError(
            f"period is {period.tolist()}, but {field.name} needs one positive length, or one for "
            f"each of its {dimensions} axes (0 where an axis is not periodic)"
        )
    period = np.where(np.isfinite(period), period, 0) if len(period) else np.zeros(1)
    return tuple(np.broadcast_to(period, dimensions).tolist())
