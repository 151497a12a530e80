"""Named arrays that are read on demand: the form to which every file format is brought."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, spans
from etmtool.errors import InputError

NETCDF_DEFAULT_FILL = 9.969209968386869e36


def as_text(value: Any) -> str:
    """A name or attribute as text, whether stored as UTF-8, Latin-1 or a length-1 array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).replace("\0", " ").strip()


@dataclass(frozen=True)
class Field:
    """One dataset. `data` is anything with a shape, a dtype and NumPy's slicing."""

    name: str
    data: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (0,) if self.data.shape is None else tuple(self.data.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def units(self) -> str:
        return as_text(self.attributes.get("units", ""))

    def raw(self, selection: Any = ()) -> Array:
        if self.size == 0:
            return np.empty(self.shape, self.data.dtype)[selection]
        try:
            return np.asarray(self.data[selection])
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot be read: {error}") from error

    def numbers(self, selection: Any = ()) -> Floats:
        """Unpacked float64 values in a new array, with NaN for whatever is missing."""
        if self.data.dtype.kind not in "biuf":
            raise InputError(f"{self.name} must hold real numbers, but holds {self.data.dtype}")
        stored = self.raw(selection)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float64, order="C")
            # Written so as to catch NaN, infinity and netCDF's default fill in one comparison.
            suspect = ~(np.abs(values) < 0.99999 * NETCDF_DEFAULT_FILL)
            if suspect.any():
                is_default = np.isclose(values, NETCDF_DEFAULT_FILL, rtol=1e-6)
                values[is_default | np.isinf(values)] = np.nan
            for marker in ("_FillValue", "missing_value"):
                for fill in self.number_attribute(marker):
                    as_stored = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
                    values[stored == as_stored] = np.nan
            for scale in self.number_attribute("scale_factor")[:1]:
                values *= scale
            for offset in self.number_attribute("add_offset")[:1]:
                values += offset
        return values

    def number_attribute(self, name: str) -> Floats:
        try:
            return np.ravel(self.attributes.get(name, ())).astype(np.float64)
        except (TypeError, ValueError):
            raise InputError(f"the attribute {name} of {self.name} is not a number") from None

    def check_vector(self, length: int, owner: str) -> None:
        """Insist on one value for each row of `owner`; (1, m) and (m, 1) pass."""
        if self.size != length or sum(extent != 1 for extent in self.shape) > 1:
            raise InputError(
                f"{self.name} has shape {self.shape}, but {owner} needs ({length},): "
                "one value for each row"
            )

    def vector(self, length: int, owner: str) -> Floats:
        self.check_vector(length, owner)
        return self.numbers().reshape(length)

    def labels(self, length: int, owner: str) -> "Labels":
        self.check_vector(length, owner)
        codes = np.empty(length, np.int32)
        code_of: dict[str, int] = {}
        whole = None if len(self.shape) == 1 else self.raw().reshape(length)
        for rows in spans(length, 8):
            stored = self.raw(rows) if whole is None else whole[rows]
            if stored.dtype.kind == "O":
                stored = np.array([as_text(value) for value in stored])
            distinct, inverse = np.unique(stored, return_inverse=True)
            found = [code_of.setdefault(as_text(name), len(code_of)) for name in distinct.tolist()]
            codes[rows] = np.array(found)[inverse]
        return Labels(codes, tuple(code_of))


@dataclass(frozen=True)
class Labels:
    """A name for each row, stored as its place in `names`."""

    codes: Array
    names: tuple[str, ...]

    def take(self, rows: Array) -> "Labels":
        """The labels of some rows, with only the names that they use, sorted."""
        codes = self.codes[rows]
        used = np.flatnonzero(np.bincount(codes, minlength=len(self.names))).tolist()
        # Whole numbers sort by their value, and before words.
        used.sort(key=lambda i: (len(n) if (n := self.names[i]).isdigit() else np.inf, n))
        renumber = np.zeros(len(self.names), np.int32)
        renumber[used] = np.arange(len(used))
        return Labels(renumber[codes], tuple(self.names[i] for i in used))

    def texts(self) -> Array:
        return np.array(self.names, dtype=object)[self.codes]


@dataclass(frozen=True)
class Contents:
    """What one source holds, under the dataset names of the native dump."""

    source: str
    fields: Mapping[str, Field]
    attributes: Mapping[str, Any]

    def one_of(self, *names: str) -> str | None:
        """Which of several alternatives is there; two at once may contradict each other."""
        present = [name for name in names if name in self.fields]
        if len(present) > 1:
            raise InputError(f"both {present[0]} and {present[1]} are given; keep one of them")
        return present[0] if present else None

    def missing(self, wanted: str) -> InputError:
        names = sorted(self.fields)
        listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
        return InputError(f"no dataset {wanted}; found {listed or 'no datasets'}")
