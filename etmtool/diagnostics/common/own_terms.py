"""A taper as the user's own system would be given it, since lengths differ by factors of two."""

from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.tapers import Taper


def in_own_terms(system: str | None, taper: Taper | None) -> str:
    """A sentence that starts with a blank, or nothing.

    >>> in_own_terms("DART", Taper("gc-support", 2548.4, "km"))
    " That is DART's cutoff = 0.2."
    """
    if taper and system == "DART" and taper.kind in ("gc-support", "gc-half-width"):
        cutoff = taper.support / 2 * RADIANS_PER_UNIT.get(taper.unit, 1)
        return f" That is DART's cutoff = {cutoff:.3g}."
    if taper and system == "EnKF-C" and (taper.kind, taper.unit) == ("gc2-support", "km"):
        return f" That is EnKF-C's LOCRAD = {taper.length:.4g}."
    return ""
