"""The members of an ensemble: their axis, and the numbers in their names."""

import re
from collections.abc import Iterable, Mapping, Sequence

from etmtool.dumps.datasets.ensembles import Ensemble, from_field
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.views import MEMBER_NUMBERS
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice


def in_numerical_order(paths: Sequence[str], pattern: str) -> dict[int, str]:
    """Return the paths, keyed and sorted by the one number in which they differ.

    A path may repeat that number. `pattern` names the paths in messages.

    >>> in_numerical_order(["r10/m10.nc4", "r2/m02.nc4"], "*")
    {2: 'r2/m02.nc4', 10: 'r10/m10.nc4'}
    """
    numbers = [[int(digits) for digits in re.findall(r"[0-9]{1,18}", path)] for path in paths]
    varying = {column for column in zip(*numbers, strict=False) if len(set(column)) > 1}
    forms = {re.sub(r"[0-9]+", "#", path): path for path in sorted(paths)}
    if len(forms) > 1 or len(varying) != 1:
        first, *_, last = forms.values() if len(forms) > 1 else sorted(paths)
        raise InputError(
            f"{pattern} matches {first} and {last}, which do not differ by a member's number alone"
        )
    column = varying.pop()
    if len(set(column)) < len(column):
        raise InputError(
            f"of the members {pattern}, number {max(column, key=column.count)} is there twice"
        )
    return dict(sorted(zip(column, paths, strict=True)))


def numbered_members(names: Iterable[str], prefix: str) -> dict[int, str]:
    """The names that are `prefix` and a member's number, in the members' order."""
    matches = [name for name in names if re.fullmatch(rf"{re.escape(prefix)}\d{{1,18}}", name)]
    if len(matches) < 2:
        return {int(name.removeprefix(prefix)): name for name in matches}
    return in_numerical_order(matches, f"{prefix}*")


def _gaps(numbers: Sequence[int]) -> list[str]:
    """Describe the gaps in ascending member numbers that should count from 1.

    >>> _gaps([2, 3, 7])
    ['1', '4 to 6']
    """
    pairs = zip([0, *numbers], numbers, strict=False)
    return [f"{a + 1} to {b - 1}" if b - a > 2 else f"{a + 1}" for a, b in pairs if b - a > 1]


def check_gaps(ensembles: Mapping[str, Ensemble]) -> list[Notice]:
    """Return a list with a warning if member numbers are skipped, as when one failed, or else [].

    Raise InputError unless all ensembles skip the same numbers, as their members would not pair up.
    """
    gaps = {name: _gaps(each.numbers) for name, each in ensembles.items()}
    lacking = next((name for name, found in gaps.items() if found), None)
    if lacking is None:
        return []
    fault = (
        f"of the members {ensembles[lacking].name}, number {', '.join(gaps[lacking][:5])} "
        "is missing"
    )
    if other := next((name for name, found in gaps.items() if found != gaps[lacking]), None):
        raise InputError(f"{fault}, but {ensembles[other].name} does not have the same gap")
    return [
        Notice(Kind.MISSING_VALUES, f"{fault}; the other {ensembles[lacking].members} are used")
    ]


_MEMBER_NAME = re.compile(
    r"n?_?(mem|ens)|.*(member|ensemble)|realizations?$|number$", re.IGNORECASE
)


def named_axis(stored: Field) -> int | None:
    """Return the index of the dimension of `stored` that runs over the ensemble's members.

    It is known by a CF `realization` coordinate or by its name. Return None unless just one fits.
    """
    if MEMBER_NUMBERS in stored.attributes:
        return 0
    declared = {
        found.dimensions[0]
        for found in stored.beside.values()
        if len(found.dimensions) == 1 and found.text_attribute("standard_name") == "realization"
    }
    names = ["" if stored.is_dated(name) else name for name in stored.dimensions]
    named = [axis for axis, name in enumerate(names) if name in declared]
    named = named or [axis for axis, name in enumerate(names) if _MEMBER_NAME.match(name)]
    return named[0] if len(named) == 1 else None


def with_members(stored: Field, members: int, prefer_first: bool) -> Ensemble:
    """Return the dataset `stored` as an ensemble of `members` members, or raise InputError.

    The member dimension is found by name, or else by length. If both the first and the last
    dimension have that length, `prefer_first` picks the first.
    """
    last, named = len(stored.shape) - 1, named_axis(stored)
    order = [0, last] if prefer_first else [last, 0]
    for axis in [*order, *range(last)] if named is None else [named]:
        if last > 0 and stored.shape[axis] == members:
            return from_field(stored, axis)
    raise InputError(f"{stored.name} has shape {stored.shape}, but Yb has {members} members")
