"""The options that the analysing commands share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from etmtool.dumps.options import ReadOptions, check_reading
from etmtool.errors import UsageError, flag
from etmtool.scheme.parsing import parse_options
from etmtool.scheme.settings import OPTION_NAMES, SchemeOptions


class DumpOptions(ReadOptions, SchemeOptions, total=False):
    """Keyword options for reading a filter's output file, and for stating the filter's settings."""


class SampledOptions(DumpOptions, total=False):
    """Keyword options for reading and filter settings, plus sample size, workers and outputs."""

    sample: int | None
    seed: int
    workers: int | None
    scheduler: str | None
    tables: Sequence[str]  # tables to compute even where they are costly
    plot: bool | str | os.PathLike[str]  # gather what the figure shows; `api` draws it in a file
    arrays: bool  # False leaves out what only a saved file needs, such as Xa


class Options(SampledOptions, total=False):
    """A diagnostic's keyword options: those of `SampledOptions`, plus where to centre analyses.

    They are named as on the command line.
    """

    at: Literal["state", "obs"] | None
    grid: float | None
    levels: Sequence[float | str]
    points: Sequence[str | Sequence[float | str]]


def check_keywords(options: Mapping[str, Any], known: Any) -> None:
    if unknown := sorted(options.keys() - known.__optional_keys__ - set(OPTION_NAMES)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    check_reading(options)


def check_options(options: Options) -> None:
    """Raise for options that are wrong whatever the dump holds."""
    check_keywords(options, Options)
    given: Mapping[str, Any] = options
    for name, least in (("sample", 1), ("workers", 1), ("seed", 0)):
        if given.get(name) is not None and not (
            isinstance(given[name], Integral) and given[name] >= least
        ):
            raise UsageError(f"{flag(name)} takes a whole number from {least}, not {given[name]}")
    if options.get("workers") and options.get("scheduler"):
        raise UsageError("give --workers or --scheduler, not both")
    for name in ("levels", "points", "tables", "length_factor"):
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
    parse_options(options)


def check_shift(shift: float | None) -> None:
    if shift is not None and not 0 < shift < 1e30:
        raise UsageError(f"--shift takes a positive number, not {shift:g}")


def listed(names: str | Sequence[Any]) -> list[str]:
    """Return the names in a comma-separated string, or in a sequence of such strings.

    >>> listed("a, b"), listed(["a,b", 3])
    (['a', 'b'], ['a', 'b', '3'])
    """
    joined = names if isinstance(names, str) else ",".join(map(str, names))
    return [name.strip() for name in joined.split(",") if name.strip()]


@dataclass(frozen=True)
class Outputs:
    tables: Sequence[str]
    arrays: bool
    plot: bool

    @classmethod
    def by(cls, options: Options) -> "Outputs":
        return cls(
            options.get("tables", ()), options.get("arrays", True), bool(options.get("plot"))
        )

    @property
    def by_observation(self) -> bool:
        """True if figures of each observation are wanted, however much they cost."""
        return "observations" in self.tables or self.plot

    @property
    def observations(self) -> bool:
        """True if a table with a row for each observation is needed, to print, save or plot."""
        return "observations" in self.tables or self.arrays or self.plot
