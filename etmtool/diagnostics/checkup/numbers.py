"""A checkup as values: the verdict of each check, and the figures of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from etmtool.arrays import Floats
from etmtool.checks import CHECKS
from etmtool.checks.examination import SWEEPS, Examination
from etmtool.checks.verdict import Severity, Verdict
from etmtool.diagnostics.checkup.changes import Change
from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.conditioning.numbers import SAFE_ERROR
from etmtool.diagnostics.innovations.verdict import worst_of
from etmtool.report.tables import Scalar, Summary, Table

# The medians that the summary takes from each diagnostic's analyses.
MEDIANS = {
    "dfs": ("dfs", "dfs_lower", "dfs_upper", "members_needed"),
    "dpp-report": ("dpp_ratio", "distance_identity", "cond_analysis"),
}
_LENGTHS = dict(zip(SWEEPS, ("recommended_length", "recommended_vertical_length"), strict=True))
_KEYS = (
    *("filter_match", "filter_misfit", "fit", "fit_type", "consistency_weighted"),
    *MEDIANS["dfs"],
    *MEDIANS["dpp-report"],
    *("filter_dpp_ratio", "filter_distance_identity", "float32_safe", *_LENGTHS.values()),
)


@dataclass(frozen=True)
class Run:
    """What a run has that one cycle has not."""

    cycles: Table  # the main figures of each
    changes: Sequence[Change]
    consistencies: Mapping[str, Floats]  # of each type, by cycle
    matches: Account | None  # of all the cycles that stored an analysis, pooled
    unread: Mapping[str, str]  # the error of each cycle that could not be read, by its name
    undescribed: int  # cycles of other settings, which the figures of analyses leave out
    audited: str  # the cycle on which the settings were looked for


@dataclass(frozen=True)
class CheckupNumbers:
    examined: Examination
    verdicts: Mapping[str, Verdict]  # by check, in the order of their list
    figures: Summary
    run: Run | None = None
    # By check, what a run holds against it whatever its own verdict is; the weightiest first.
    alarms: Mapping[str, Sequence[Verdict]] = field(default_factory=dict)

    def verdict_of(self, check: str) -> Verdict:
        """Return a check's verdict, which an alarm overrules."""
        return next(iter(self.alarms.get(check, ())), self.verdicts[check])

    def without_long_tables(self) -> "CheckupNumbers":
        parts = {name: part.without_long_tables() for name, part in self.examined.parts.items()}
        return replace(self, examined=replace(self.examined, parts=parts))


def judge(examined: Examination) -> CheckupNumbers:
    """Put each check's question to the numbers."""
    verdicts = {check.name: check.judge(examined) for check in CHECKS}
    figures = dict.fromkeys(_KEYS, np.nan) | _figures(examined)
    for check in CHECKS:
        if verdicts[check.name].severity is Severity.SKIPPED:
            figures |= dict.fromkeys(check.advice_keys, np.nan)
    return CheckupNumbers(examined, verdicts, figures)


def _figures(examined: Examination) -> dict[str, Scalar]:
    parts = examined.parts
    figures: dict[str, Scalar] = {
        key: parts[name].analyses.summary[key]
        for name, keys in MEDIANS.items()
        if name in parts
        for key in keys
    }
    if "dfs" in parts and (match := examined.dfs.account.match):
        figures |= {"filter_match": match.grade.value, "filter_misfit": match.misfit}
    if "innovations" in parts and (fits := examined.innovations.fits):
        worst = worst_of(fits)
        figures["fit"] = worst.fit.value if worst.fit else np.nan
        figures |= {"fit_type": worst.name, "consistency_weighted": worst.consistency}
    if "dpp-report" in parts:
        figures["filter_dpp_ratio"] = examined.dpp.filter_dpp_ratio
        figures["filter_distance_identity"] = examined.dpp.filter_distance_identity
    if "conditioning" in parts:
        figures["float32_safe"] = examined.conditioning.error_float32() < SAFE_ERROR
    for sweep in examined.sweeps:
        assert sweep.recommendation
        figures[_LENGTHS[sweep.over]] = sweep.recommendation.length
    return figures
