"""The part of a dump that the options ask for: types, listed observations, times and members."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from etmtool.arrays import Ints, Mask
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.screening.obs_list import listed_observations
from etmtool.dumps.time.cycles import asked_time, sign_of_cycles
from etmtool.dumps.times import read_times, unread_time_warnings
from etmtool.dumps.type_names import former_name
from etmtool.errors import InputError, UsageError, first_few
from etmtool.notices import Kind, Notice


def matching_types(given: str | Sequence[str], names: Sequence[str]) -> tuple[list[int], list[str]]:
    """Return the indices of `names` that match `given`, and the patterns that match none.

    `given` holds names or wildcard patterns, which may be separated by commas.
    """
    texts = [given] if isinstance(given, str) else list(map(str, given))
    patterns = [p.strip() for text in texts for p in ([text] if text in names else text.split(","))]
    former = list(map(former_name, names))
    matches = {p: _fitting(p, former) or _fitting(p, names) for p in patterns}
    matches |= {name: [names.index(name)] for name in patterns if name in names}
    codes = [code for found in matches.values() for code in found]
    return codes, [pattern for pattern, found in matches.items() if not found]


def _fitting(pattern: str, names: Sequence[str]) -> list[int]:
    return [code for code, name in enumerate(names) if fnmatchcase(name, pattern)]


def no_such_type(pattern: str, names: Sequence[str]) -> str:
    return f"no type {pattern}; the dump has {first_few(names, 6)}"


def excluded_observations(
    options: ReadOptions, contents: Contents, types: Labels
) -> tuple[Mask, list[Notice]]:
    """Return a mask of the rows that the options leave out by type or by list, and warnings."""
    excluded, warnings, whole = np.zeros(len(types.codes), bool), [], contents.whole
    for given, wanted in ((options.get("types"), True), (options.get("exclude_types"), False)):
        if not given:
            continue
        codes, unmatched = matching_types(given, names := whole.type_names)
        if wanted and not codes and len(excluded):
            raise InputError(no_such_type(unmatched[0], names))
        warnings += [Notice(Kind.OPTION, no_such_type(pattern, names)) for pattern in unmatched]
        excluded |= np.isin(types.names, [names[code] for code in codes])[types.codes] != wanted
    if options.get("exclude_obs") is not None:
        listed = listed_observations(options["exclude_obs"], whole.types())
        warnings += (
            [] if listed.any() else [Notice(Kind.OPTION, "--exclude-obs lists no observation")]
        )
        excluded |= listed[contents.cut.rows] if contents.cut else listed
    return excluded, warnings


def selection_as_given(options: ReadOptions) -> dict[str, str]:
    given: Mapping[str, Any] = {**options, "time": asked_time(options)}
    return {
        name: ",".join(map(str, np.ravel(given[name])))
        for name in ("types", "exclude_types", "exclude_obs", "members", "time")
        if given.get(name) is not None and np.size(given[name])
    }


def time_warnings(contents: Contents, options: ReadOptions, usable: Mask) -> list[Notice]:
    """Return warnings if --time is given more than once, or if several cycles seem to be mixed.

    Only the times of the observations that the mask `usable` marks are looked at.
    """
    times = read_times(contents)
    warnings = [] if times else unread_time_warnings(contents)
    if (count := np.size(options.get("time") or [])) > 1:
        warnings.append(Notice(Kind.OPTION, f"--time is given {count} times; the last counts"))
    if times and (sign := sign_of_cycles(contents, times, np.flatnonzero(usable))):
        warnings.append(
            Notice(
                Kind.TIMES,
                f"{sign}, {times.take(usable).span()}, and are analysed as one cycle; --split "
                "makes a report of each cycle, and --time selects one",
                "several cycles",
            )
        )
    return warnings


def chosen_members(given: str | int | Sequence[int] | None, members: int) -> Ints | None:
    """Return the columns that --members selects, or None if it selects them all.

    `given` is N for the first N members, or a list of members counted from 1.

    >>> chosen_members("1-3,7", 9).tolist(), chosen_members(2, 9).tolist()
    ([0, 1, 2, 6], [0, 1])
    """
    if given is None:
        return None
    text = ",".join(map(str, np.ravel(given))).replace(" ", "")
    text = f"1-{text}" if text.isdigit() else text
    numbers: list[int] = []
    for part in text.split(","):
        if not (match := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)):
            raise UsageError(f"--members takes N or a list such as 1-10,15, not {text!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last:
            raise UsageError(f"--members counts upwards from 1, unlike {part}")
        if last > members:
            raise InputError(f"--members asks for member {last}, but there are {members}")
        numbers += range(first, last + 1)
    if len(set(numbers)) < max(2, len(numbers)):
        raise UsageError("--members needs at least 2 members, each named once")
    return None if len(numbers) == members else np.sort(numbers) - 1
