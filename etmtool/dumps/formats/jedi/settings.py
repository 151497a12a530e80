"""What the YAML of JEDI's ensemble filter means for the scheme, and what is not modelled."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from etmtool.dumps.configuration import Key
from etmtool.dumps.containers.yaml_text import Entry
from etmtool.scheme.forms import PERTURBED, Taper

SOLVER, TAPERS = "local ensemble DA", "obs localizations"
KEYS = (
    Key(
        SOLVER, "solver", "`LETKF`, `Deterministic` or `Stochastic`; a `GETKF` takes `--modulated`"
    ),
    Key(
        SOLVER,
        "mult",
        "`--inflation`; unlike JEDI, `transform` also inflates a point without observations",
    ),
    Key(SOLVER, "rtpp, rtps", "with `--relax-to background`; over 1 they are off"),
    Key(
        SOLVER,
        "cross validation, cross variable covariances",
        "these, any other key or solver, and a GETKF's own form of `mult`",
        is_modelled=False,
    ),
    Key(TAPERS, "Horizontal Gaspari-Cohn, lengthscale", "`gc-support` of the chord"),
    Key(TAPERS, "Horizontal Box car, Horizontal SOAR", "`boxcar` and `soar`, cut along the arc"),
    Key(TAPERS, "Vertical localization", "`gc-support` or `boxcar`, in pressure, ln p or metres"),
    Key(
        TAPERS,
        "max nobs",
        "the nearest locations; a warning if some observations are rejected, as JEDI counts those",
    ),
    Key(
        TAPERS, "Rossby, Vertical Brasnett", "these, and any other key or method", is_modelled=False
    ),
)
_EARTH_RADIUS = 6371e3
_SOLVERS = {"": "symmetric", "deterministic": "symmetric", "stochastic": PERTURBED}
# A GETKF's vertical localization, and the observer, have done their work in the stored members.
_OF_THE_SOLVER = ("solver", "inflation", "vertical localization", "use linear observer")
_OF_HORIZONTAL = ("localization method", "lengthscale", "soar horizontal decay", "max nobs")
_OF_VERTICAL = (
    *("localization method", "vertical lengthscale", "localization function"),
    *("ioda vertical coordinate", "apply log transformation", "soar decay"),
)
_DEFAULTS = {
    "search method": "kd_tree",
    "distance type": "geodesic",
    "ioda vertical coordinate group": "metadata",
    "assign constant vertical coordinate to obs": "false",
}
_HORIZONTAL = ("horizontal gaspari-cohn", "horizontal box car", "horizontal soar")
_VERTICAL_KINDS = {"gaspari cohn": "gc-support", "box car": "boxcar"}
_VERTICAL_UNITS = dict.fromkeys(("pressure", "air_pressure"), "Pa")
_VERTICAL_UNITS |= dict.fromkeys(("height", "depth", "depthbelowwatersurface"), "m")


@dataclass
class Localization:
    """That of one observation space."""

    horizontal: Taper | None = None
    vertical: Taper | None = None
    most_locations: int = 0
    unmodelled: list[str] = field(default_factory=list)


def solver_settings(block: Entry, unmodelled: list[str]) -> dict[str, Any]:
    """Return the settings of `local ensemble DA`, and add the rest of it to `unmodelled`."""
    solver, inflation = block["solver"].text("LETKF"), block["inflation"]
    manner, _, name = solver.lower().rpartition(" ")
    if manner not in _SOLVERS or name not in ("letkf", "getkf"):
        unmodelled.append(f"the solver {solver}")
    settings: dict[str, Any] = {
        "filter_variant": _SOLVERS.get(manner, "symmetric"),
        "inflation": _positive(inflation["mult"], 1.0),
        "relax_to": "background",
    }
    if name == "getkf" and settings["inflation"] != 1:
        unmodelled.append("the GETKF's own form of mult")
    for key in ("rtpp", "rtps"):
        strength = inflation[key].number(0.0)
        settings[key] = strength if 0 < strength <= 1 else 0.0
    unmodelled += _others(block, _OF_THE_SOLVER) + _others(inflation, ("mult", "rtpp", "rtps"))
    return settings


def localization_of(observer: Entry) -> Localization:
    found = Localization()
    for block in observer[TAPERS].items():
        method = block["localization method"].text()
        if method.lower() in _HORIZONTAL and not found.horizontal:
            found.horizontal = _horizontal(block, method.lower())
            found.most_locations = _count(block["max nobs"])
            found.unmodelled += _others(block, _OF_HORIZONTAL)
        elif method.lower() == "vertical localization" and not found.vertical:
            found.vertical = _vertical(block, found.unmodelled)
            found.unmodelled += _others(block, _OF_VERTICAL)
        else:
            found.unmodelled.append(f"the localization method {method} in line {block.line}")
    if observer["obs localization"]:
        found.unmodelled.append("the early key obs localization")
    if (errors := observer["obs error"]["covariance model"].text("diagonal")).lower() != "diagonal":
        found.unmodelled.append(f"the covariance model {errors}")
    return found


def _horizontal(block: Entry, method: str) -> Taper:
    length = _positive(block["lengthscale"])
    if method == "horizontal gaspari-cohn":
        return Taper("gc-support", length, "m")
    # The weights go by the chord, but the search ends where the arc reaches the length.
    chord = 2 * _EARTH_RADIUS * math.sin(min(length / _EARTH_RADIUS, math.pi) / 2)
    if method == "horizontal box car":
        return Taper("boxcar", chord, "m")
    return Taper.soar(1 / _positive(block["soar horizontal decay"]), chord, "m")


def _vertical(block: Entry, unmodelled: list[str]) -> Taper | None:
    function = block["localization function"].text("Gaspari Cohn")
    coordinate = block["ioda vertical coordinate"].text()
    kind = _VERTICAL_KINDS.get(function.lower().replace("-", " "))
    unit = _VERTICAL_UNITS.get(coordinate.lower())
    if block["apply log transformation"].logical():
        coordinate = f"the logarithm of {coordinate}"
        unit = "lnp" if unit == "Pa" else None
    if kind and unit:
        return Taper(kind, _positive(block["vertical lengthscale"]), unit)
    unmodelled.append(f"a vertical {function} taper in {coordinate}")
    return None


def _positive(entry: Entry, default: float | None = None) -> float:
    if not 1e-12 <= (value := entry.number(default)) <= 1e12:
        raise entry.error(f"takes a positive number between 1e-12 and 1e12, not {value:g}")
    return value


def _count(entry: Entry) -> int:
    if (value := entry.number(0)) < 0 or value % 1:
        raise entry.error(f"takes a whole number, not {value:g}")
    return int(value)


def _others(block: Entry, known: Collection[str]) -> list[str]:
    """Return the keys of a block that are not `known`, unless they only state JEDI's default."""
    return [
        entry.key
        for key, entry in block.entries.items()
        if key not in known and not (key in _DEFAULTS and entry.text("").lower() == _DEFAULTS[key])
    ]
