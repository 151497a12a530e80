"""Which observations passed quality control."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from etmtool.arrays import Mask
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import GOOD, as_text, natural
from etmtool.errors import UsageError, first_few
from etmtool.notices import Kind, Notice

_MOST_PROPOSED = 8
_TRUTHS = {"true": "1", "false": "0"}


def _flag(value: Any) -> str:
    """Return a QC flag as text, in a form in which equal flags compare equal.

    >>> [_flag(value) for value in (True, "1.0", -2, "ok")]
    ['1', '1', '-2', 'ok']
    """
    text = as_text(value)
    return _TRUTHS.get(text.lower(), re.sub(r"(?<=\d)\.0*$", "", text))


def good_flags(given: str | int | Sequence[Any]) -> tuple[str, ...]:
    flags = tuple(_flag(part) for item in np.ravel(given) for part in str(item).split(","))
    if not flags or not all(flags):
        raise UsageError(
            f"--qc-good takes the flags of used observations, as in 0,2, not {given!r}"
        )
    return flags


def _flags(contents: Contents) -> tuple[np.ndarray, list[str]]:
    """Return each row's index into the distinct QC flags, and those flags as text."""
    stored = contents.fields["obs_qc"]
    if stored.is_text:
        labels = stored.labels(contents.rows, contents.owner)
        return labels.codes, list(map(_flag, labels.names))
    values = contents.vector("obs_qc")
    distinct = np.unique(values)
    return np.searchsorted(distinct, values), list(map(_flag, distinct))


def fails_qc(contents: Contents) -> Mask:
    if "obs_qc" not in contents.fields:
        return np.zeros(contents.rows, bool)
    good = set(map(_flag, np.ravel(contents.fields["obs_qc"].attributes.get(GOOD, 0))))
    of_row, flags = _flags(contents)
    return np.array([flag not in good for flag in flags], bool)[of_row]


def clauses_on(name: str, meanings: Mapping[int, str]) -> dict[int, str]:
    """Return the `flag_meanings` of a system's own dataset of flags, `name`."""
    return {flag: f"{name} is {flag} ({meaning})" for flag, meaning in meanings.items()}


def qc_warnings(contents: Contents, fails: Mask) -> list[Notice]:
    """Warn if 0 may not be the flag that means good."""
    stored = contents.fields.get("obs_qc")
    if stored is None or GOOD in stored.attributes or fails.all():
        return []
    is_boolean = (
        stored.data.dtype.kind == "b"
        or "logical" in stored.text_attribute("MATLAB_class")
        or stored.text_attribute("dtype") == "bool"
    )
    if not (is_boolean or fails.mean() > 0.5) or not set(_flags(contents)[1]) <= {"0", "1", "nan"}:
        return []
    kind, good = ("is boolean", "False") if is_boolean else ("is mostly 1", "0")
    return [
        Notice(
            Kind.GUESSED,
            f"{stored.name} {kind}, and only the {np.count_nonzero(~fails):,} observation(s) with "
            f"{good} are used; --qc-good 1 uses the others, and --qc-good 0 confirms this",
            "good flag",
        )
    ]


def all_dropped_warning(contents: Contents, rejected: Mask, is_whole: Mask) -> Notice:
    """Say what the flags of the `rejected` rows mean, when no observation is left, and what helps.

    `is_whole` marks the rows that have no fault but their flag.
    """
    reasons, helpful, start = Counter[str](), set[str](), 0
    for file in contents.files or [contents]:  # a merge may have reduced the flags to 0 and 1
        rows, start = slice(start, start + file.rows), start + file.rows
        if not rejected[rows].any():
            continue
        of_row, flags = _flags(file)
        meanings = {str(flag): clause for flag, clause in file.flag_meanings.items()}
        for i, count in zip(*np.unique(of_row[rejected[rows]], return_counts=True), strict=True):
            reasons[meanings.get(flags[i], f"{file.fields['obs_qc'].name} is {flags[i]}")] += count
        helpful.update(flags[i] for i in np.unique(of_row[(rejected & is_whole)[rows]]))
    which = (
        "every observation fails" if rejected.all() else f"{rejected.sum():,} observation(s) fail"
    )
    why = first_few([reason for reason, _ in reasons.most_common()], 3)
    way_out = "they also lack a value, an error or a position, so --qc-good cannot bring them back"
    if helpful:
        listed = ",".join(sorted(helpful, key=natural)[:_MOST_PROPOSED])
        way_out = f"--qc-good {shlex.quote(listed)} uses them anyway"
    return Notice(Kind.NO_OBSERVATIONS, f"{which} QC: {why}; {way_out}", "qc")
