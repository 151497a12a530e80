"""Members that are known by the numbers in their names."""

import re
from collections.abc import Iterable, Mapping, Sequence

from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.errors import InputError


def in_numerical_order(paths: Sequence[str], pattern: str) -> dict[int, str]:
    """By the one number in which they differ, which a path may repeat.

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
    """
    >>> _gaps([2, 3, 7])
    ['1', '4 to 6']
    """
    pairs = zip([0, *numbers], numbers, strict=False)
    return [f"{a + 1} to {b - 1}" if b - a > 2 else f"{a + 1}" for a, b in pairs if b - a > 1]


def check_gaps(ensembles: Mapping[str, Ensemble]) -> list[str]:
    """Members do fail. But unless all ensembles lack the same ones, their columns do not pair."""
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
    return [f"{fault}; the other {ensembles[lacking].members} are used"]
