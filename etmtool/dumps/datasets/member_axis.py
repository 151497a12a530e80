"""The members' axis of an ensemble whose size is known."""

import re

from etmtool.dumps.datasets.ensembles import Ensemble, from_field
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.views import MEMBER_NUMBERS
from etmtool.errors import InputError

_MEMBER_NAME = re.compile(
    r"n?_?(mem|ens)|.*(member|ensemble)|realizations?$|number$", re.IGNORECASE
)


def named_axis(stored: Field) -> int | None:
    """By its name, or by a coordinate with the standard name `realization`."""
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
    """Where two axes fit, `prefer_first` says whether the members come first, as in `Yb`."""
    last, named = len(stored.shape) - 1, named_axis(stored)
    order = [0, last] if prefer_first else [last, 0]
    for axis in [*order, *range(last)] if named is None else [named]:
        if last > 0 and stored.shape[axis] == members:
            return from_field(stored, axis)
    raise InputError(f"{stored.name} has shape {stored.shape}, but Yb has {members} members")
