"""What a check is, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from etmtool.checks.examination import Examination
from etmtool.report.severity import Severity


@dataclass(frozen=True)
class Verdict:
    severity: Severity
    reason: Enum  # one of the check's own, or a `Lack`
    values: Mapping[str, Any] = field(default_factory=dict)  # on which it rests


@dataclass(frozen=True)
class Words:
    """What a check says of its verdict."""

    finding: str
    advice: str = ""  # what to change, if the finding does not say
    remarks: Sequence[str] = ()  # that only a page has room for
    parts: Sequence[str] = ()  # the diagnostics to show beside it, if not that of its command


@dataclass(frozen=True)
class Check:
    name: str
    question: str
    command: str  # that shows more
    judge: Callable[[Examination], Verdict]
    words: Callable[[Verdict, Examination], Words]  # for a reason of its own
    advice_keys: Sequence[str] = ()  # of the summary, which are null if it is skipped
