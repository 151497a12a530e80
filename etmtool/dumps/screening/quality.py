"""Which observations passed quality control."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from etmtool.arrays import Mask
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import GOOD, as_text
from etmtool.errors import UsageError, first_few
from etmtool.notices import Kind, Notice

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


def qc_warnings(contents: Contents, fails: Mask) -> list[Notice]:
    """Warn if every observation fails QC, or if 0 may not be the flag that means good."""
    stored = contents.fields.get("obs_qc")
    if stored is None or not len(fails):
        return []
    is_boolean = (
        stored.data.dtype.kind == "b"
        or "logical" in stored.text_attribute("MATLAB_class")
        or stored.text_attribute("dtype") == "bool"
    )
    is_assumed = GOOD not in stored.attributes
    if not (fails.all() or (is_assumed and (is_boolean or fails.mean() > 0.5))):
        return []
    flags = _flags(contents)[1]
    if fails.all():
        seen = first_few(flags, 8)
        return [
            Notice(
                Kind.NO_OBSERVATIONS,
                f"every observation fails QC: {stored.name} holds {seen}; --qc-good lists the "
                "flags to use",
                "qc",
            )
        ]
    if not set(flags) <= {"0", "1", "nan"}:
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
