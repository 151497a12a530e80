"""--fail-if: conditions on a report that stop a cycling script."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import isnan, nan
from typing import Any

from etmtool.ensemble.consistency import SpreadFit
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.predominance import VERDICTS
from etmtool.ensemble.variants import VARIANTS
from etmtool.errors import UsageError
from etmtool.notices import Kind, Notice
from etmtool.output.tables import named_table
from etmtool.report.report import Report
from etmtool.report.statistics import STATISTICS, counted, distribution
from etmtool.scheme.forms import PERTURBED, Choice
from etmtool.scheme.settings import SETTINGS

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_FORM = re.compile(rf"\s*([\w.-]+)\s*({'|'.join(_COMPARISONS)})\s*([\w.+-]+(?: [a-z]+)?)\s*")
_WORDS: dict[str, Sequence[str]] = {  # of each key that has a closed set of them
    "verdict": VERDICTS,
    "fit": tuple(SpreadFit),
    "evidence": ("Xa", "T", "Ya"),
    **dict.fromkeys(("filter_match", "grade", "audit_grade"), tuple(Grade)),
    **dict.fromkeys(("variant", "audit_variant"), (*VARIANTS, PERTURBED)),
    **{name: each.words for name, each in SETTINGS.items() if isinstance(each, Choice)},
}


@dataclass(frozen=True)
class Gate:
    key: str  # [VARIANT.]KEY[.STATISTIC]
    comparison: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Gate":
        if not (match := _FORM.fullmatch(text)):
            raise UsageError(
                f"--fail-if takes 'KEY>VALUE', 'KEY.p95<VALUE' or 'VARIANT.KEY>VALUE', in quotes, "
                f"not {text!r}"
            )
        return cls(*match.groups())

    def impossible_word(self, words_by_key: Mapping[str, Sequence[str]]) -> str | None:
        """Return a message if the key has a closed set of words, and the value is none of them."""
        if not (words := words_by_key.get(self.key)) or self.value in words:
            return None
        return f"--fail-if '{self}': {self.key} is never {self.value!r}, only {', '.join(words)}"

    def warnings_for(self, report: Report) -> list[Notice]:
        """Return a warning, in a list, if this --fail-if condition tests less than it seems to.

        That is so if it has an impossible word; or if the report covers several variants of the
        ensemble transform and the condition names none, as only the first is then tested.
        """
        # The words of compare are others, and are checked before its work.
        if report.command != "compare" and (text := self.impossible_word(_WORDS)):
            return [Notice(Kind.OPTION, text)]  # no error, since released scripts may have one
        first, name = next(iter(report.by_variant), ""), self.key.partition(".")[0]
        if len(report.by_variant) < 2 or name not in report.by_variant[first]:
            return []
        remedy = f"name another as VARIANT.{self.key}"
        if f"all_{name}" in report.summary:
            remedy += f", or test all_{name}"
        text = f"--fail-if '{self}' tests only the first variant, {first}; {remedy}"
        return [Notice(Kind.OPTION, text)]

    def tripped_by(self, report: Report) -> str | None:
        """Return a message if the report meets this --fail-if condition, and None if it does not.

        The condition counts as met if the tested value is NaN.
        """
        actual = self._actual(report)
        if isinstance(actual, float) and isnan(actual):
            return f"{self}: {self.key} is undefined or left out"
        shown = str(actual).lower() if isinstance(actual, bool) else actual
        tripped = _COMPARISONS[self.comparison](actual, self._limit(actual))
        return f"{self}: {self.key} is {shown}" if tripped else None

    def __str__(self) -> str:
        return f"{self.key}{self.comparison}{self.value}"

    def _actual(self, report: Report) -> Any:
        known = {key: cells[0] for key, cells in named_table(report, "summary").items()}
        for key, spread in report.distribution.items():
            known |= {f"{key}.{name}": value for name, value in spread.items()}
        variant, _, key = self.key.partition(".")
        if variant in report.by_variant:
            known = _of_variant(report, variant, key.partition(".")[0], known)
        else:
            key = self.key
        if key in known:
            return known[key]
        name, _, statistic = key.partition(".")
        if name not in known and name in report.keys and statistic in ("", *STATISTICS):
            return nan  # a real key, which this dump cannot give
        message = f"--fail-if: this {report.command} report has no {self.key}"
        if report.by_variant and statistic.partition(".")[0] in known:
            raise UsageError(f"{message}; its variants are {', '.join(report.by_variant)}")
        near = "".join(f"; did you mean {each}?" for each in get_close_matches(key, known, 1))
        raise UsageError(message + near)

    def _limit(self, actual: Any) -> Any:
        if isinstance(actual, str) and self.comparison in ("==", "!="):
            return self.value
        try:
            limit = float({"true": "1", "false": "0"}.get(self.value.lower(), self.value))
        except ValueError:
            limit = nan
        if isinstance(actual, str) or isnan(limit):
            raise UsageError(f"--fail-if '{self}' cannot be decided, as {self.key} is {actual!r}")
        return limit


def _of_variant(report: Report, variant: str, name: str, plain: dict[str, Any]) -> dict[str, Any]:
    """Return the values that --fail-if can test for one variant of the ensemble transform, by key.

    They include statistics over the analyses, such as `<name>.p95`, for the tested key `name`.
    `plain` is the report's summary, with the first variant's values and those that all share.
    """
    first, own = next(iter(report.by_variant)), report.by_variant[variant]
    if variant == first:
        return plain | own
    firsts = report.by_variant[first]
    known = {key: value for key, value in plain.items() if key.partition(".")[0] not in firsts}
    analyses = report.tables.get("analyses", {})
    if (values := analyses.get(f"{variant}.{name}")) is not None:
        spread = distribution(values[counted(analyses["n_obs"])])
        known |= {f"{name}.{statistic}": value for statistic, value in spread.items()}
    return known | own
