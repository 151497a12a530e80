"""Say which of the scheme's tapers and limits by type each observation takes."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Ints
from etmtool.dumps.dump import Dump
from etmtool.dumps.screening.selection import matching_types, no_such_type
from etmtool.errors import UsageError, flag
from etmtool.local.localization import GENERAL, Rules
from etmtool.local.repeats import first_appearances
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Factor, TypeTaper
from etmtool.scheme.scheme import Scheme
from etmtool.scheme.settings import BY_TYPE
from etmtool.study.case import Case


def rules_of(case: Case) -> Rules | None:
    """Return the rules of the used observations, or None if no type has its own."""
    dump, scheme = case.dump, case.scheme
    lists = scheme.localize_by_type, scheme.localize_vertical_by_type, scheme.nearest_locations
    if not any(lists):
        return None
    horizontal, vertical, limit = (_last_match(each, dump.types.names) for each in lists)
    if scheme.combine == "radial":
        _check_kinds(scheme, dump.types.names, horizontal, vertical)
    codes = dump.types.codes
    location = _locations(dump) if scheme.nearest_locations else np.arange(dump.used)
    return Rules(horizontal[codes], vertical[codes], limit[codes], location)


def _last_match(rules: Sequence[TypeTaper | Factor], names: Sequence[str]) -> Ints:
    chosen = np.full(len(names), GENERAL)
    for number, rule in enumerate(rules):
        chosen[matching_types(rule.types or "*", names)[0]] = number
    return chosen


def _locations(dump: Dump) -> Ints:
    """Return, for each observation, the first one at its position and level."""
    firsts, location = first_appearances(list(dump.positions.columns().values()))
    return firsts[location]


def absent_types(case: Case) -> list[Notice]:
    """Warn of an option's types that the file lacks. A configuration may list more than are run."""
    warnings = []
    for option, name in BY_TYPE.items():
        if name in case.declared.by_option and (in_file := case.dump.types_in_file):
            patterns = [each.types for each in getattr(case.scheme, name)]
            if absent := matching_types(patterns, in_file)[1]:
                text = f"{flag(option)}: {no_such_type(absent[0], in_file)}"
                warnings.append(Notice(Kind.OPTION, text))
    return warnings


def _check_kinds(scheme: Scheme, names: Sequence[str], horizontal: Ints, vertical: Ints) -> None:
    across = [*(each.taper for each in scheme.localize_by_type), scheme.localize]
    upward = [*(each.taper for each in scheme.localize_vertical_by_type), scheme.localize_vertical]
    for name, i, j in zip(names, horizontal.tolist(), vertical.tolist(), strict=True):
        one, other = across[i], upward[j]
        if one and other and (one.kind, one.cut) != (other.kind, other.cut):
            raise UsageError(
                f"--combine radial is one taper of the combined distance, so those of {name} "
                f"must be of one shape, not {one} and {other}"
            )
