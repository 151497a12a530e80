"""A run's spin-up, and its step of inflation or RTPS, in words."""

from math import isnan

from etmtool.diagnostics.common.sentences import THEN_COMPARE
from etmtool.diagnostics.innovations.trace import Obstacle
from etmtool.diagnostics.innovations.tuning import Tuning
from etmtool.ensemble.spin_up import FEWEST_CYCLES
from etmtool.ensemble.steps import Direction, Step
from etmtool.errors import flag
from etmtool.report.wording import counted_noun, in_a_row, percent, with_error

_OBSTACLES = {
    Obstacle.NO_INNOVATIONS: "it has no innovations",
    Obstacle.NO_MEMBERS: "that takes every member, and not only their mean and spread",
    Obstacle.SUBSET: "that takes all the observations and members that the filter used",
    Obstacle.NO_PLACES: "without positions or obs_id, no observation is seen to recur",
    Obstacle.TOO_LARGE: "that is left to etmtool checkup, to spare memory",
    Obstacle.NOT_MODELLED: "that is not modelled for local matrices or modulated members",
    Obstacle.BY_LATITUDE: "no one step suits a relaxation that varies with latitude",
    Obstacle.OPEN_TAPER: "that depends on your tapers; give --localize, even if none",
    Obstacle.MISMATCH: "these settings do not reproduce your filter",
    Obstacle.SETTINGS_CHANGE: "its settings change",
    Obstacle.FEW_CYCLES: f"that takes {FEWEST_CYCLES} cycles",
    Obstacle.NO_RECURRENCE: "no observation recurs at one place, with a new value in each cycle",
    Obstacle.COLLAPSED: "the ensemble has collapsed",
    Obstacle.DISAGREEMENT: "no two of its three statistics clearly say the same",
}


def spin_up_finding(tuning: Tuning) -> str:
    """Say which cycles are left out as spin-up; return "" if none is."""
    if tuning.settled_from == 1:
        return ""
    return (
        f"Spin-up took {counted_noun(tuning.settled_from - 1, 'cycle')}, so the verdict and the "
        f"advice are of those from cycle {tuning.settled_from:,}. Tables and keys pool all cycles."
    )


def step_finding(tuning: Tuning, step: Step | None) -> str:
    """Say which step to try, or why there is none."""
    if step is None:
        assert tuning.obstacle
        why = _OBSTACLES[tuning.obstacle]
        return f"The run cannot tell whether to change the inflation: {why}."
    if step.direction is Direction.NONE:
        knob = "RTPS" if tuning.scheme.rtps else "the inflation"
        return f"Leave {knob} as it is: no two votes agree on a change."
    if step.is_idle:
        return "The spread is on the large side, but less inflation than this would not be safe."
    more = "more" if step.direction is Direction.UP else "less"
    if isnan(step.inflation):
        return f"Try a little {more} RTPP, {THEN_COMPARE}."
    if setting := tuning.setting_after(step):
        name, value = setting
        change = f"{flag(name)} {value:g} in place of {getattr(tuning.scheme, name):.5g}"
        return f"Try {more} {'RTPS' if step.rtps else 'inflation'}, {change}, {THEN_COMPARE}."
    return f"Try {percent(abs(step.inflation - 1))} {more} inflation, {THEN_COMPARE}."


def votes_finding(tuning: Tuning) -> str:
    """Give the three statistics behind a step; return "" if they are unknown."""
    if not (evidence := tuning.evidence):
        return ""
    statistics = {
        "lag_gain": evidence.lag_gain,
        "inflation_weighted": evidence.inflation,
        "Desroziers' ratio": evidence.ratio,
    }
    said = [
        f"{name} {with_error(each.value, each.stderr)} ({vote.name.lower()})"
        for (name, each), vote in zip(statistics.items(), evidence.votes, strict=True)
    ]
    return f"Votes on the spread: {in_a_row(said)}. The right spread gives 0, 1 and 1."
