"""The options that say how a dump is read, and which part of it is used."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from etmtool.dumps.positions import level_factor
from etmtool.dumps.table import DEPTHS, POSITIONS, plain
from etmtool.errors import UsageError


class ReadOptions(TypedDict, total=False):
    config: str | os.PathLike[str] | None
    map: Mapping[str, str] | Sequence[str]
    member_axis: Literal["first", "last"] | int | None
    qc_good: str | int | Sequence[Any] | None
    units: Mapping[str, str] | Sequence[str]
    fills: Literal["usual", "none"] | None
    strict: bool
    types: str | Sequence[str]
    exclude_types: str | Sequence[str]
    exclude_obs: Any  # the path of a list, or the indices themselves
    members: str | int | Sequence[int] | None
    time: str | Sequence[str] | None


def check_reading(options: Mapping[str, Any]) -> None:
    """Raise UsageError for reading options that are wrong whatever the dump holds."""
    if not re.fullmatch(r"None|first|last|[0-9]{1,2}", str(axis := options.get("member_axis"))):
        raise UsageError(f"--member-axis takes first, last or a number from 0, not {axis!r}")
    if options.get("fills") not in (None, "usual", "none"):
        raise UsageError(f"--fills takes usual or none, not {options['fills']!r}")
    parse_units(options.get("units", ()))


def parse_units(given: Mapping[str, str] | Sequence[str]) -> dict[str, str]:
    texts = [given] if isinstance(given, str) else given
    pairs = (
        list(texts.items())
        if isinstance(texts, Mapping)
        else [text.partition("=")[::2] for text in texts]
    )
    names = [name for name in (*POSITIONS, *DEPTHS, "obs_time") if not name.endswith("coords")]
    known, units = {plain(name): name for name in names}, {}
    for given_name, unit in pairs:
        name, unit = known.get(plain(given_name), ""), unit.strip()
        if not name or not unit:
            raise UsageError(
                "--units takes NAME=UNIT for a position, a level or obs_time, as in "
                f"obs_pressure=hPa, not {given_name!r}"
            )
        kind = name.rpartition("_")[2].replace("depth", "height")
        if kind in ("pressure", "height") and level_factor(kind, unit) is None:
            raise UsageError(
                f"--units {name} takes {'Pa or hPa' if kind == 'pressure' else 'm or km'}, "
                f"not {unit!r}"
            )
        if kind in ("lat", "lon") and not unit.lower().startswith(("deg", "rad")):
            raise UsageError(f"--units {name} takes degrees or radians, not {unit!r}")
        units[name] = unit
    return units
