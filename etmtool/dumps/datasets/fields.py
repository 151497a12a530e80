"""A dataset that is read on demand, and turned into numbers or names as its attributes say."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, Mask, boxes, require_memory, spans
from etmtool.bundles import bundle
from etmtool.errors import InputError, check_not_memory
from etmtool.numerals import to_float

NETCDF_DEFAULT_FILL = 9.969209968386869e36
LARGEST_VALUE = 1e60  # beyond it lie only fill values, such as Fortran's huge()
GOOD = "good"  # the attribute of obs_qc that lists the flags of used observations
# The attribute of a dataset that only --map finds. It says why, if the user should know.
UNLISTED = "unlisted dataset"
ENUM = "enum of HDF5"  # the attribute that has the name of each number
# The attributes that say what a dataset's values mean, as against how they are encoded.
_MEANING = ("units", "calendar", "positive", "period", GOOD, ENUM)
KEPT_ATTRIBUTES = (
    *_MEANING,
    *("standard_name", "coordinates", "location_type", "dtype", "MATLAB_class"),
    *("_Unsigned", "_FillValue", "missing_value", "scale_factor", "add_offset"),
    *("valid_min", "valid_max", "valid_range", "formula_terms"),
    *("R", "obs_std", "obs_inv_std"),
)
NETCDF_INTEGER_FILLS = {"i2": -32767, "i4": -2147483647, "u2": 65535, "u4": 4294967295}


def as_text(value: Any) -> str:
    """A name or attribute as text, whether stored as UTF-8, Latin-1 or a length-1 array."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, str):  # h5py keeps bytes that are not UTF-8 as surrogates
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).replace("\0", " ").strip()


def group_of(path: str) -> str:
    """Return the group that a dataset is in, as `a/b/`, or "" for the root."""
    return path[: path.rfind("/") + 1]


def enum_attribute(dtype: Any) -> dict[str, Any]:
    """Return the attribute that names the numbers of an enum, or none for any other type."""
    numbers = (dtype.metadata or {}).get("enum", {})  # where h5py keeps them
    return {ENUM: {number: as_text(name) for name, number in numbers.items()}} if numbers else {}


class EnumName(str):
    """A label that its file stores as a `number`, which selects it too."""

    number: int
    prefix = ""  # of the name, if merging gave it one


def enum_name(text: str, number: int, prefix: str = "") -> EnumName:
    name = EnumName(prefix + text)
    name.number, name.prefix = number, prefix
    return name


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key that orders the numbers within names by value.

    >>> sorted(["mem10", "mem2", "7"], key=natural)
    ['7', 'mem2', 'mem10']
    """
    parts = re.split(r"([0-9]{1,18})", name)
    return [(int(part), part) if i % 2 else (0, part) for i, part in enumerate(parts)]


@dataclass(frozen=True)
class Computed:
    """An array that is made when it is first read."""

    shape: tuple[int, ...]
    make: Callable[[], Array]
    dtype: Any = field(default_factory=lambda: np.dtype(float))

    @cached_property
    def _values(self) -> Array:
        require_memory(8 * prod(self.shape), f"an array of shape {self.shape}")
        return self.make()

    def __getitem__(self, selection: Any) -> Array:
        return self._values[selection]


class Unshared:
    """An array whose every read gives a new one, which the reader may overwrite."""


@dataclass(frozen=True)
class Uncached(Unshared):
    """An array that is made whenever it is read, and so holds no memory in between."""

    shape: tuple[int, ...]
    make: Callable[[], Array]
    dtype: Any

    def __getitem__(self, selection: Any) -> Array:
        return self.make()[selection]


@dataclass(frozen=True)
class Broken:
    """Stands for an array that cannot be read, and raises InputError only if it is used."""

    reason: str

    def __getattr__(self, name: str) -> Any:
        raise InputError(self.reason)


@dataclass(frozen=True)
class Field:
    """A dataset with its attributes, read on demand.

    `data` is anything with a shape, a dtype and NumPy's slicing. `name` is as in the file.
    """

    name: str
    data: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # the axes' names, if the file has them
    # The datasets of its file that may describe its axes.
    beside: Mapping[str, "Field"] = field(default_factory=dict, compare=False, repr=False)
    lacks_unwritten: bool = False  # whether what was never written is missing, and not HDF5's fill

    @property
    def shape(self) -> tuple[int, ...]:
        return (0,) if self.data.shape is None else tuple(self.data.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_broken(self) -> bool:
        """True for a link that leads nowhere, or any dataset whose dtype cannot be read."""
        try:
            return self.data.dtype is None
        except InputError:
            return True

    @property
    def units(self) -> str:
        return self.text_attribute("units")

    @property
    def meaning(self) -> dict[str, Any]:
        """The attributes that still apply after unpacking, such as `units` and `calendar`."""
        return {name: self.attributes[name] for name in _MEANING if name in self.attributes}

    @property
    def is_packed(self) -> bool:
        return self._encoding[1:3] != (1, 0)

    @property
    def is_text(self) -> bool:
        return self.data.dtype.kind in "OSU" or self.text_attribute("MATLAB_class") == "char"

    @property
    def is_single(self) -> bool:
        """True if the stored type has fewer digits than a double."""
        return bool(self.data.dtype.itemsize < 8)

    @property
    def step(self) -> float:
        """The gap between the values that packed integers can hold; 0 for anything else."""
        is_integer = self.data.dtype.kind in "iu"
        is_packed = is_integer and "scale_factor" in self.attributes
        return abs(self._encoding[1]) if is_packed else self.attributes.get("step", 0.0)

    def __str__(self) -> str:
        return f"{self.name} of shape {self.shape}"

    def holds_transposes(self, members: int) -> bool:
        """True if this is a MATLAB dataset whose last two dimensions both have length `members`.

        MATLAB stores matrices by column, so such matrices read as their transposes.
        """
        return "MATLAB_class" in self.attributes and self.shape[-2:] == (members, members)

    def coordinate(self, dimension: str) -> "Field | None":
        """Return the coordinate variable that labels `dimension`, or None."""
        found = self.beside.get(dimension)
        return found if found and found.dimensions == (dimension,) else None

    def is_dated(self, dimension: str) -> bool:
        """Whether this axis has a time coordinate, as CF declares one."""
        return " since " in axis.units if (axis := self.coordinate(dimension)) else False

    def text_attribute(self, name: str) -> str:
        return as_text(self.attributes.get(name, ""))

    def number_attribute(self, name: str) -> Floats:
        try:
            values = np.ravel(self.attributes.get(name, ()))
            if values.dtype.kind in "OSU":
                values = np.array([to_float(as_text(value)) for value in values])
            return values.astype(np.float64)
        except (TypeError, ValueError):
            raise InputError(f"the attribute {name} of {self.name} is not a number") from None

    def raw(self, selection: Any = ()) -> Array:
        return np.asarray(self.masked(selection))

    def masked(self, selection: Any = ()) -> Array:
        """The stored values, which are a masked array if some were never written."""
        if self.size == 0:
            return np.empty(self.shape, self.data.dtype)[selection]
        if isinstance(selection, tuple) and not selection:
            require_memory(self.size * (8 + self.data.dtype.itemsize), str(self))
        try:
            return np.asanyarray(self.data[selection])
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            check_not_memory(error)
            raise InputError(f"{self.name} cannot be read: {error}") from error

    def numbers(self, selection: Any = ()) -> Floats:
        """Unpacked float64 values in a new array, with NaN for whatever is missing."""
        if self.data.dtype.kind not in "biuf":
            if isinstance(self.data, Computed):
                self.raw()  # reading it may raise an error that says more
            raise InputError(f"{self.name} must hold real numbers, but holds {self.data.dtype}")
        masked = self.masked(selection)
        stored = np.asarray(masked)
        fills, scale, offset, unsigned = self._encoding
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float64, order="C", copy=not isinstance(self.data, Unshared))
            if unsigned:
                values %= 256.0**stored.itemsize
            # Infinity and netCDF's default fill are both huge, so two reductions can rule them out.
            if not max(values.max(initial=0), -values.min(initial=0)) < NETCDF_DEFAULT_FILL / 2:
                is_default = np.isclose(values, NETCDF_DEFAULT_FILL, rtol=1e-6)
                values[is_default | (np.abs(values) > LARGEST_VALUE)] = np.nan
            for fill in fills:
                as_stored = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                values[stored == as_stored] = np.nan
            if self.lacks_unwritten and np.ma.is_masked(masked):
                values[np.ma.getmask(masked)] = np.nan
            if (bounds := self._valid_range) != (-np.inf, np.inf):
                values[(values < bounds[0]) | (values > bounds[1])] = np.nan
            if scale != 1 or offset != 0:
                values *= scale
                values += offset
        return values

    @cached_property
    def _encoding(self) -> tuple[list[float], float, float, bool]:
        fills = self.number_attribute("_FillValue").tolist()
        default = None if fills else NETCDF_INTEGER_FILLS.get(self.data.dtype.str[1:])
        if default and (self.dimensions or self._unpacking_hides(default)):
            fills = [default]
        fills += self.number_attribute("missing_value").tolist()
        scale = [*self.number_attribute("scale_factor"), 1][0]
        offset = [*self.number_attribute("add_offset"), 0][0]
        unsigned = (
            self.data.dtype.kind == "i" and self.text_attribute("_Unsigned").lower() == "true"
        )
        return [fill for fill in fills if not np.isnan(fill)], scale, offset, unsigned

    def _unpacking_hides(self, fill: int) -> bool:
        """Whether this is packed, and `fill` lies far from all its other stored values."""
        if not self.attributes.keys() & {"scale_factor", "add_offset"}:
            return False
        ends = []
        for span in spans(self.size):
            for stored in map(self.raw, boxes(self.shape, span)):
                others = stored[stored != fill]
                ends += [int(others.min()), int(others.max())] if others.size else []
        return bool(ends) and min(abs(end - fill) for end in ends) > (max(ends) - min(ends)) / 2 > 0

    @property
    def _is_latitude_or_longitude(self) -> bool:
        names = f"{re.split('[/:]', self.name)[-1]} {self.text_attribute('standard_name')}".lower()
        is_named = re.search(r"(\b|_)x?(lat(itude)?|long?(itude)?)(\b|_|cell|edge|vertex)", names)
        return bool(is_named or re.fullmatch(r"degrees?_?(n|e|north|east)", self.units.lower()))

    @cached_property
    def _valid_range(self) -> tuple[float, float]:
        """The (lowest, highest) valid stored value, by the CF attributes valid_min, _max or _range.

        A bound is infinite if it is absent or unusable. Both are for a latitude or longitude, whose
        stated range often disagrees with the data, as with 0 to 360 for -180 to 180.
        """
        given = [
            np.asarray(v)
            for name, v in self.attributes.items()
            if name in ("valid_min", "valid_max", "valid_range")
        ]
        kinds = {value.dtype.kind for value in given}
        if (
            not kinds <= set("iuf" if self.data.dtype.kind == "f" else "iu")
            or self._is_latitude_or_longitude
            or self._encoding[3]
        ):
            return -np.inf, np.inf
        both = self.number_attribute("valid_range")
        low = [*self.number_attribute("valid_min"), *both[:1], -np.inf][0]
        return low, [*self.number_attribute("valid_max"), *both[1:], np.inf][0]

    def check_vector(self, length: int, owner: str) -> None:
        """Raise InputError unless this dataset is a vector of `length` values, as a row or column.

        `owner` names, for the message, the array whose number of rows it must match.
        """
        if self.size != length or (length and sum(extent != 1 for extent in self.shape) > 1):
            raise InputError(
                f"{self.name} has shape {self.shape}, but {owner} needs ({length},): "
                "one value for each row"
            )

    def vector(self, length: int, owner: str) -> Floats:
        self.check_vector(length, owner)
        return self.numbers().reshape(length)

    def joined_characters(self, length: int) -> "Field":
        """Join a netCDF or MATLAB character matrix into `length` strings; return others as is."""
        is_matlab = self.text_attribute("MATLAB_class") == "char" and self.data.dtype.kind == "u"
        if len(self.shape) != 2 or length not in self.shape or not self.size:
            return self
        if not is_matlab and self.data.dtype != "S1":
            return self
        characters = self.raw()
        if self.shape[0] != length or (is_matlab and self.shape[1] == length):
            characters = characters.T
        characters = np.ascontiguousarray(characters, np.uint32 if is_matlab else "S1")
        joined = characters.view(f"{'U' if is_matlab else 'S'}{characters.shape[1]}")
        return Field(self.name, joined[:, 0])

    def labels(self, length: int, owner: str) -> "Labels":
        source = self.joined_characters(length)
        source.check_vector(length, owner)
        if source.data.dtype.kind not in "biufOSU":
            raise InputError(f"{self.name} must hold text or integers, but holds {self.data.dtype}")
        codes = np.empty(length, np.int32)
        code_of: dict[str, int] = {}
        whole = None if len(source.shape) == 1 else source.raw().reshape(length)
        for rows in spans(length, 8):
            stored = source.raw(rows) if whole is None else whole[rows]
            # Types come in long runs, and naming only the start of each run saves most of the work.
            starts = np.flatnonzero(np.append(True, stored[1:] != stored[:-1]))
            heads = stored[starts].tolist()
            found = {h: code_of.setdefault(self._label(h), len(code_of)) for h in set(heads)}
            lengths = np.diff(starts, append=len(stored))
            codes[rows] = np.repeat([found[head] for head in heads], lengths)
        return Labels(codes, tuple(code_of))

    def _label(self, value: Any) -> str:
        if value in (names := self.attributes.get(ENUM, {})):
            return enum_name(names[value], int(value))
        return value if isinstance(value, EnumName) else as_text(value)


@bundle
class Labels:
    """A label for each row, such as its observation type: row i has `names[codes[i]]`."""

    codes: Array
    names: tuple[str, ...]

    def take(self, rows: Array | slice) -> "Labels":
        """The labels of some rows, with only the names that they use, sorted."""
        codes = self.codes[rows]
        used = np.flatnonzero(np.bincount(codes, minlength=len(self.names))).tolist()
        used.sort(key=lambda code: natural(self.names[code]))
        renumber = np.zeros(len(self.names), np.int32)
        renumber[used] = np.arange(len(used))
        return Labels(renumber[codes], tuple(self.names[i] for i in used))

    def texts(self) -> Array:
        return np.array(self.names, dtype=object)[self.codes]

    def counts(self) -> Array:
        total = np.zeros(len(self.names), np.intp)
        for rows in spans(len(self.codes)):  # bincount would widen all the codes at once
            total += np.bincount(self.codes[rows], minlength=len(self.names))
        return total

    def sums(self, values: Array) -> Floats:
        """For each name, the sum of the values that are not NaN."""
        total = np.zeros(len(self.names))
        for rows in spans(len(values)):
            known = np.where(np.isnan(values[rows]), 0.0, values[rows])
            total += np.bincount(self.codes[rows], known, minlength=len(self.names))
        return total

    def means(self, values: Floats) -> Floats:
        """For each name, the mean of the values that are not NaN; NaN if there are none."""
        counts = self.sums(~np.isnan(values))
        return self.sums(values) / np.where(counts > 0, counts, np.nan)


def rejections(name: str, rejected: Mask) -> Field:
    """Return the mask `rejected` as a dataset of QC flags called `name`, in which 0 means good."""
    return Field(name, rejected, {GOOD: (0,)})
