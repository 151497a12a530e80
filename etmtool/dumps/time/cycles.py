"""The cycles of a file: whether it seems to hold several, and which the options ask for."""

import re
from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.calendars import moment, seconds_between
from etmtool.dumps.dump import Dump
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.positions import Positions, obs_positions
from etmtool.dumps.time.cutting import is_timed
from etmtool.dumps.times import Times, Window, read_times, required_times
from etmtool.errors import InputError, UsageError
from etmtool.notices import Kind, Notice

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_LONGEST_CYCLE = 12 * 3600
_MOST_COMPARED = 200_000


@bundle
class Cycle:
    window: Window
    rows: Ints
    warnings: list[Notice]


def asked_time(options: ReadOptions) -> str | None:
    """Return the text of the last --time option, or None."""
    return str(given[-1]) if len(given := np.ravel(options.get("time") or [])) else None


def asked_window(contents: Contents, options: ReadOptions) -> Window | None:
    """Parse --time, which is one time or START,END with either optional; None if not given."""
    if (text := asked_time(options)) is None:
        return None
    ends = [end.strip() for end in re.split(r"[,/]|\.\.", text)]
    if len(ends) > 2 or not any(ends):
        raise UsageError(f"--time takes TIME or START,END, not {text!r}")
    times = read_times(contents)
    epoch = times.epoch if times else moment(max(ends))

    def parse(end: str, if_open: float) -> float:
        if not end:
            return if_open
        if epoch is None and (match := re.fullmatch(r"(-?\d+\.?\d*)([smhd]?)", end)):
            return float(match[1]) * _SECONDS[match[2] or "s"]
        if epoch and (date := moment(end, epoch.calendar)):
            return seconds_between(epoch, date)
        theirs = f"this dump, whose times are {times.span()}" if times else "any form of time"
        raise UsageError(f"--time {end!r} does not fit {theirs}")

    return Window(parse(ends[0], -np.inf), parse(ends[-1], np.inf), epoch)


def asked_cycle(contents: Contents, window: Window) -> Cycle:
    """Return the assimilation cycle made of the observations within `window`, the --time interval.

    If observations have no times but the model state has a time axis, all of them are included.
    Raise InputError if there are observations and none is within `window`.
    """
    if not contents.has("obs_time") and any(is_timed(contents, name) for name in contents.states):
        return Cycle(window, np.arange(contents.rows), [])
    times = required_times(contents, "--time")
    inside = window.holds(times)
    if contents.rows and not inside.any():
        raise InputError(f"no observation is at --time {window}; they are at {times.span()}")
    warnings = [] if inside.all() else _cutting_warnings(contents, times, "--time")
    return Cycle(window, np.flatnonzero(inside), warnings)


def split_cycles(contents: Contents, split: str) -> Iterator[Cycle]:
    length, times = cycle_length(split), required_times(contents, "--split")
    timed = np.flatnonzero(~np.isnan(times.seconds))
    if not len(timed):
        raise InputError("no observation has a time, which --split needs")
    centres = times.centres(length)[timed]
    order = np.argsort(centres, kind="stable")
    distinct, starts = np.unique(centres[order], return_index=True)
    warnings = _cutting_warnings(contents, times, "--split") if len(distinct) > 1 else []
    if untimed := contents.rows - len(timed):
        warnings.insert(
            0,
            Notice(
                Kind.DROPPED,
                f"{untimed:,} observation(s) have no time, and are in no cycle",
                "no time",
            ),
        )
    for centre, rows in zip(distinct, np.split(timed[order], starts[1:]), strict=True):
        yield Cycle(Window(centre - length / 2, centre + length / 2, times.epoch), rows, warnings)


def _cutting_warnings(contents: Contents, times: Times, option: str) -> list[Notice]:
    stored = ", ".join(name for name in ("Ya", "Xa", "T", "Xf") if contents.has(name))
    if not stored or sign_of_cycles(contents, times, np.arange(contents.rows)):
        return []
    return [
        Notice(
            Kind.TIMES,
            f"{option} seems to cut through one cycle; if so, {stored} and what rests on that "
            "(such as dfs_stored) belong to an analysis of more observations",
        )
    ]


def proposed_split(dump: Dump) -> str | None:
    """Return the value of --split that suits a file of several cycles, or None if it holds one."""
    contents, whole = dump.contents, dump.contents.whole
    times = None if contents.cycles is Cycles.ONE else read_times(whole)
    if not times or not sign_of_cycles(whole, times, np.arange(whole.rows)):
        return None
    are_apart = np.nanmin(np.diff(np.unique(times.seconds))) >= 3600
    return "time" if whole.cycles is Cycles.EACH_TIME or are_apart else "6h"


def cycle_length(split: str) -> float:
    """Convert `split`, a cycle length such as "6h", "30m" or "1d", to seconds.

    The word "time", which asks for a cycle at each distinct time, gives 0.
    """
    match = re.fullmatch(r"(\d+\.?\d*)([smhd])", split.strip())
    if split != "time" and not (match and float(match[1])):
        raise UsageError(f"--split takes time, or a length such as 6h, 30m or 1d, not {split!r}")
    return float(match[1]) * _SECONDS[match[2]] if match else 0.0


def sign_of_cycles(contents: Contents, times: Times, rows: Ints) -> str | None:
    """Return, in words, why these rows seem to be of several cycles, or None if they do not."""
    seconds = times.seconds[rows]
    known = seconds[~np.isnan(seconds)]
    if contents.cycles is Cycles.ONE or not len(known) or not np.ptp(known):
        return None
    if contents.cycles is Cycles.EACH_TIME:
        return "the observations are of several times"
    if np.ptp(known) > _LONGEST_CYCLE:
        return "the observations span over 12 hours"
    positions = obs_positions(contents)
    if len(rows) > _MOST_COMPARED:  # sample whole places, so that repeats stay together
        first = next(iter(positions.columns().values()), np.zeros(contents.rows))[rows]
        chosen = np.flatnonzero(first <= np.nanquantile(first, _MOST_COMPARED / len(rows)))
        rows, seconds = rows[chosen[:_MOST_COMPARED]], seconds[chosen[:_MOST_COMPARED]]
    recurs = _recurs(contents.types().codes[rows], positions.take(rows), seconds)
    return "the same observations recur" if recurs else None


def _recurs(types: Array, positions: Positions, seconds: Floats) -> bool:
    """Return True if each pair of observation type and position has two or more times, on average.

    `types`, `positions` and the times `seconds` have one entry for each observation.
    """
    if not positions.count:
        return False
    where = np.nan_to_num(np.column_stack([types, *positions.columns().values()]))
    timed = len(np.unique(np.column_stack([where, np.nan_to_num(seconds)]), axis=0))
    return timed >= 2 * len(np.unique(where, axis=0))
