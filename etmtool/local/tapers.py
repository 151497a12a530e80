"""Localization weights as functions of distance. A taper's name carries its length convention.

The command line's help lists the kinds, so NumPy is imported only once a weight is computed.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, sqrt
from typing import TYPE_CHECKING

from etmtool.errors import UsageError
from etmtool.local.bands import Bands, parse_bands

if TYPE_CHECKING:
    from etmtool.arrays import Floats

# A distance this near the edge of a taper, relatively, is on the edge: rounding must not decide.
TIE = 1e-10


def gaspari_cohn(fraction: Floats) -> Floats:
    """Return the fifth-order function of Gaspari and Cohn (1999), at a fraction of its support.

    >>> import numpy as np
    >>> (24 * gaspari_cohn(np.array([0, 0.5, 1, 7]))).round(12).tolist()
    [24.0, 5.0, 0.0, 0.0]
    """
    import numpy as np

    inner = _polynomial(fraction, -8, 8, 5, -20 / 3, 0, 1)
    # The usual outer polynomial cancels towards the edge and turns negative; its factors do not.
    far = np.maximum(fraction, 0.5)
    outer = _polynomial(far, 8 / 3, 8 / 3, -1 / 3)
    outer /= far
    gap = np.subtract(1, far, out=far)
    gap *= gap > TIE
    gap *= gap
    gap *= gap
    outer *= gap
    return np.where(fraction <= 0.5, inner, outer)


def _polynomial(x: Floats, highest: float, *others: float) -> Floats:
    """Evaluate a polynomial at x, given its coefficients from the highest power to the constant."""
    # Horner's rule, in one array, since tapering spends most of its time here.
    total = highest * x
    for coefficient in others[:-1]:
        if coefficient:
            total += coefficient
        total *= x
    total += others[-1]
    return total


def _gaspari_cohn_squared(fraction: Floats) -> Floats:
    return gaspari_cohn(fraction) ** 2


def _gaussian(fraction: Floats) -> Floats:
    import numpy as np

    return np.exp(-20 / 3 * fraction * fraction) * _boxcar(fraction)


def _boxcar(fraction: Floats) -> Floats:
    return (fraction <= 1 + TIE).astype(float)


@dataclass(frozen=True)
class Shape:
    """One kind of taper."""

    weight: Callable[[Floats], Floats]  # takes the distance as a fraction of the support
    support_per_length: float
    like_length: float  # the length at which it is about as wide as gc-support of length 1
    is_stepped: bool = False  # a small change of its length switches whole observations on or off
    same_as: str | None = None  # the kind that has this function, with another measure of length


TAPERS = {
    "gc-support": Shape(gaspari_cohn, 1, like_length=1),
    "gc-half-width": Shape(gaspari_cohn, 2, like_length=0.5, same_as="gc-support"),
    "gc2-support": Shape(_gaspari_cohn_squared, 1, like_length=1.39),
    "gaussian": Shape(_gaussian, 2 * sqrt(10 / 3), like_length=0.28),
    "boxcar": Shape(_boxcar, 1, like_length=0.42, is_stepped=True),
}


SOAR = "soar"  # not among the TAPERS, as its shape depends on where it is cut


def _soar(cut: float, fraction: Floats) -> Floats:
    import numpy as np

    return (1 + cut * fraction) * np.exp(-cut * fraction) * _boxcar(fraction)


@dataclass(frozen=True)
class Taper:
    kind: str
    length: float
    unit: str = ""
    cut: float = 0.0  # where a `soar` ends, in lengths
    bands: Bands | None = None  # factors on the length, by latitude

    @classmethod
    def soar(cls, length: float, cut: float, unit: str) -> Taper:
        """Return (1 + r/length) exp(−r/length), which is zero beyond the distance `cut`."""
        return cls(SOAR, length, unit, float(f"{cut / length:.13g}"))

    @property
    def shape(self) -> Shape:
        if self.kind == SOAR:
            return Shape(partial(_soar, self.cut), self.cut, like_length=0.2)
        return TAPERS[self.kind]

    @property
    def support(self) -> float:
        """The distance, in `unit`, beyond which the weight is zero."""
        return self.length * self.shape.support_per_length

    def __str__(self) -> str:
        text = f"{self.kind}:{self.length:.15g}{self.unit}"
        if self.kind == SOAR:
            text += f",{self.support:.15g}{self.unit}"
        return f"{text}@{self.bands}" if self.bands else text


def parse_quantity(text: str) -> tuple[float, str]:
    """Split a text into its number and its unit, in lower case.

    >>> parse_quantity("2.5e2 hPa")
    (250.0, 'hpa')
    """
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text.lower())
    if not (match and match[1].isascii() and isfinite(float(match[1]))):
        raise UsageError(f"{text!r} is not a number")
    return float(match[1]), match[2]


def parse_taper(text: str, units: tuple[str, ...]) -> Taper | None:
    """Parse KIND:LENGTH or soar:LENGTH,CUT with one of the given units, and perhaps @BANDS.

    Return None for the text `none`.
    """
    plain, at, bands = text.partition("@")
    kind, colon, quantity = plain.strip().lower().partition(":")
    if kind == "none" and not colon and not at:
        return None
    if kind not in (*TAPERS, SOAR) or not colon:
        kinds = ", ".join([*TAPERS, SOAR])
        raise UsageError(f"{text!r} is not KIND:LENGTH or none; the kinds are {kinds}")
    if kind == SOAR:
        lengths = [_length(each, text, units) for each in quantity.split(",")]
        if len(lengths) != 2 or lengths[0][1] != lengths[1][1]:
            raise UsageError(f"{text!r} is not soar:LENGTH,CUT with both in one unit")
        taper = Taper.soar(lengths[0][0], *lengths[1])
    else:
        taper = Taper(kind, *_length(quantity, text, units))
    return replace(taper, bands=parse_bands(bands, 1e-6, 1e6)) if at else taper


def _length(quantity: str, text: str, units: tuple[str, ...]) -> tuple[float, str]:
    length, unit = parse_quantity(quantity)
    if not 1e-100 < length < 1e100:
        raise UsageError(f"the length in {text!r} must be positive and finite")
    if unit and not any(units):
        raise UsageError(f"the length in {text!r} takes no unit here")
    unit = next((known for known in units if known.lower() == unit), unit)
    if unit not in units:
        raise UsageError(f"the unit in {text!r} must be one of {', '.join(filter(None, units))}")
    return length, unit
