"""A checkup as values: the verdict of each check, and the figures of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from etmtool.bundles import bundle
from etmtool.checks import CHECKS, localization
from etmtool.checks.examination import SWEEPS, Examination
from etmtool.checks.experiment import next_experiment, next_options
from etmtool.checks.verdict import Verdict
from etmtool.diagnostics.checkup.changes import Change
from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.conditioning.numbers import SAFE_ERROR
from etmtool.diagnostics.innovations.tuning import TUNING_KEYS
from etmtool.diagnostics.innovations.verdict import worst_of
from etmtool.history.record import Record
from etmtool.notices import Notice
from etmtool.report.severity import Severity
from etmtool.report.tables import Scalar, Summary, Table

# The medians that the summary takes from each diagnostic's analyses.
MEDIANS = {
    "dfs": ("dfs", "dfs_lower", "dfs_upper", "members_needed"),
    "dpp-report": ("dpp_ratio", "distance_identity", "cond_analysis", "cond_transform"),
}
_LENGTHS = dict(zip(SWEEPS, ("recommended_length", "recommended_vertical_length"), strict=True))
EXPERIMENT_KEYS = (*TUNING_KEYS, "length_step", "next_options")  # of a run
_KEYS = (
    *("filter_match", "filter_misfit", "fit", "fit_type", "consistency_weighted"),
    *MEDIANS["dfs"],
    *MEDIANS["dpp-report"],
    *("filter_dpp_ratio", "filter_distance_identity", "float32_safe", *_LENGTHS.values()),
)


class Alarm(Enum):
    """The reasons for a fault that a lone cycle cannot have."""

    UNREAD = auto()
    CHANGED = auto()  # in this cycle, against a stored history
    HAPPENED = auto()  # in a cycle of a run


@dataclass(frozen=True)
class Entry:
    """A cycle as it was entered in a history."""

    record: Record
    changes: Sequence[Change]
    compared: int  # the earlier cycles that say what is usual
    path: str | None = None  # of the history, unless that is in memory
    warnings: Sequence[Notice] = ()  # about that file
    failure: str | None = None  # why the record could not be stored


@dataclass(frozen=True)
class Event:
    """The first cycle of a run that has a certain change, or a fault of its own."""

    cycle: int
    check: str
    change: Change | None  # None for a fault of its own, whose finding the cycle's record has
    cycles: int  # in which it happened


@bundle
class Run:
    """What a run has that one cycle has not. Its cycles are in order of time."""

    cycles: Table  # the main figures of each
    entries: Sequence[Entry]
    events: Sequence[Event]
    matches: Account | None  # of all the cycles that stored an analysis, pooled
    unread: Mapping[str, str]  # the error of each cycle that could not be read, by its name
    undescribed: int  # cycles of other settings, which the figures of analyses leave out
    audited: str  # the cycle on which the settings were looked for


@bundle
class CheckupNumbers:
    examined: Examination
    verdicts: Mapping[str, Verdict]  # by check, in the order of their list
    figures: Summary
    run: Run | None = None
    entry: Entry | None = None  # of one cycle in a stored history
    # By check, what a history holds against it whatever its own verdict is; the weightiest first.
    alarms: Mapping[str, Sequence[Verdict]] = field(default_factory=dict)

    def with_entry(self, entry: Entry) -> "CheckupNumbers":
        """Make each of a cycle's changes a fault of its check."""
        alarms = {
            name: [Verdict(Severity.FAULT, Alarm.CHANGED, {"changes": changes})]
            for name in self.verdicts
            if (changes := [change for change in entry.changes if change.check == name])
        }
        return replace(self, entry=entry, alarms=alarms)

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
    if examined.account.cycles:
        figures |= _of_the_experiment(examined, verdicts)
    return CheckupNumbers(examined, verdicts, figures)


def _of_the_experiment(examined: Examination, verdicts: Mapping[str, Verdict]) -> dict[str, Scalar]:
    experiment = next_experiment(examined)
    figures: dict[str, Scalar] = dict.fromkeys(EXPERIMENT_KEYS, np.nan)
    if examined.tuning:
        figures |= examined.tuning.figures(experiment.step)
    is_spread_first = experiment.step and not experiment.step.is_idle
    if is_spread_first or verdicts[localization.CHECK.name].severity is not Severity.SKIPPED:
        is_main_taper = bool(examined.sweeps) and experiment.over == examined.sweeps[0].over
        figures["length_step"] = experiment.factor if is_main_taper else 1.0
    figures["next_options"] = next_options(examined, experiment) or np.nan
    return figures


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
