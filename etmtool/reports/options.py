"""The options that the analysing commands share, and their defaults from the dump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, Literal, TypedDict

from etmtool.dumps.fields import as_text
from etmtool.errors import InputError, UsageError
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.localization import VERTICAL_UNITS
from etmtool.local.tapers import Taper, parse_taper


class Options(TypedDict, total=False):
    """Keyword arguments, named and spelled as on the command line."""

    localize: str | None
    localize_vertical: str | None
    inflation: float | None
    at: Literal["state", "obs"] | None
    grid: float | None
    levels: Sequence[float | str]
    points: Sequence[str | Sequence[float | str]]
    tables: Sequence[str]  # tables to compute even where they are costly
    arrays: bool  # False leaves out what only a saved file needs, such as Xa


@dataclass(frozen=True)
class Settings:
    localize: Taper | None = None
    localize_vertical: Taper | None = None
    inflation: float = 1.0

    @property
    def is_local(self) -> bool:
        return bool(self.localize or self.localize_vertical)


def check_options(options: Options) -> None:
    """Refuse what is wrong whatever the dump holds."""
    if unknown := sorted(options.keys() - Options.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    resolve_settings(options, {})
    given: Mapping[str, Any] = options
    for name in ("levels", "points", "tables"):
        if isinstance(given.get(name), str):
            raise UsageError(f"{name} takes a list, as in {name}=[{given[name]!r}]")
    if options.get("at") not in (None, "state", "obs"):
        raise UsageError(f"--at takes state or obs, not {options['at']!r}")
    grid = options.get("grid")
    if grid is not None and not 0 < grid <= 180:
        raise UsageError(f"--grid takes a spacing above 0 and up to 180 degrees, not {grid:g}")
    if bool(options.get("at")) + bool(grid) + bool(len(options.get("points", ()))) > 1:
        raise UsageError("give only one of --at, --grid and --point")
    if len(options.get("levels", ())) and not grid:
        raise UsageError("--level goes with --grid; a point takes its level as LAT,LON,LEVEL")


def resolve_settings(options: Options, attributes: Mapping[str, Any]) -> Settings:
    """Each setting from the options, else from the dump's root attributes."""
    given: Mapping[str, Any] = options
    found = {}
    for name in ("localize", "localize_vertical", "inflation"):
        if given.get(name) is not None:
            try:
                found[name] = _parse(name, given[name])
            except UsageError as error:
                raise UsageError(f"{_flag(name)}: {error}") from None
        # Asking for no localization means a global analysis, whatever the dump says of levels.
        elif name in attributes and not (name == "localize_vertical" and _is_off(options)):
            try:
                found[name] = _parse(name, attributes[name])
            except UsageError as error:
                raise InputError(
                    f"attribute {name}: {error}; override it with {_flag(name)}"
                ) from None
    return Settings(**found)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_off(options: Options) -> bool:
    return as_text(options.get("localize") or "").lower() == "none"


def _parse(name: str, value: Any) -> Any:
    text = as_text(value)
    if name == "localize":
        return parse_taper(text, ("", *RADIANS_PER_UNIT))
    if name == "localize_vertical":
        return parse_taper(text, tuple(VERTICAL_UNITS))
    try:
        inflation = float(text)
    except ValueError:
        inflation = 0
    if not (isfinite(inflation) and inflation > 0):
        raise UsageError(f"{text!r} is not a positive number")
    return inflation
