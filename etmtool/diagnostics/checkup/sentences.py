"""Changes in words."""

from collections.abc import Sequence
from typing import Any

from etmtool.diagnostics.checkup.changes import MODULATED, Change
from etmtool.diagnostics.checkup.usual import Figure
from etmtool.errors import first_few, flag
from etmtool.report.wording import number, percent
from etmtool.scheme.settings import OPTION_NAMES

_SUBJECTS: dict[str, str] = {
    Figure.FILTER_MISFIT: "the misfit of the filter's settings",
    Figure.MEMBERS: "the number of members",
    Figure.DFS_TOTAL: "the total DFS",
    Figure.COUNT: "the count",
    Figure.PRIOR_SPREAD: "the prior spread",
    Figure.OMB_MEAN: "the bias (mean O-B)",
    Figure.CONSISTENCY: "the consistency",
}
_MOST_SAID = 2


def clause(change: Change) -> str:
    """Say a change, as a part of a sentence.

    >>> clause(Change("rtps", 0.5, 0.9))
    'the setting --rtps has changed from 0.5 to 0.9'
    """
    usual, value = change.usual, change.value
    if change.has_vanished:
        return f"the type {change.type} has vanished; it usually has {usual:,.0f} observations"
    if change.what == Figure.LARGEST_SHARE:
        return (
            f"member {change.member} has {percent(value)} of the variance; the largest share is "
            f"usually {percent(usual)}"
        )
    if change.what not in _SUBJECTS:
        is_option = change.what in (*OPTION_NAMES, MODULATED)
        name = flag(change.what) if is_option else change.what
        return f"the setting {name} has changed from {_text(usual)} to {_text(value)}"
    subject = _SUBJECTS[change.what]
    if change.type is not None:
        subject += f" of {change.type}"
    verb = "fallen" if value < usual else "risen"
    if change.what == Figure.OMB_MEAN:
        verb = "moved"
    return f"{subject} has {verb} from its usual {number(usual)} to {number(value)}"


def findings(changes: Sequence[Change]) -> str:
    """Say the first few changes, and count the others."""
    vanished = [str(change.type) for change in changes if change.has_vanished]
    clauses = list(map(clause, changes))
    if len(vanished) > _MOST_SAID:
        clauses = [f"{len(vanished):,} types have vanished: {first_few(vanished, 4)}"]
        clauses += [clause(change) for change in changes if not change.has_vanished]
    said = [f"{text[0].upper()}{text[1:]}." for text in clauses[:_MOST_SAID]]
    if others := len(clauses) - len(said):
        said.append(f"See {others:,} more with --table changes.")
    return " ".join(said)


def _text(setting: Any) -> str:
    if isinstance(setting, list):
        return " ".join(map(str, setting)) or "none"
    if isinstance(setting, bool):
        return "on" if setting else "off"
    if isinstance(setting, float):
        return f"{setting:.10g}"
    return str(setting).replace("None", "none") or "none"
