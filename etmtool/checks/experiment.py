"""The one thing to change next: the inflation or RTPS first, and then a taper's length."""

from dataclasses import dataclass
from typing import Any

from etmtool.checks.examination import Examination
from etmtool.checks.prerequisites import lacks_analyses, lacks_sound_ensemble
from etmtool.diagnostics.innovations.verdict import TypeFit
from etmtool.diagnostics.sweep.recommendation import Recommendation
from etmtool.ensemble.steps import Direction, Step, step_before_lengthening

_TAPERS = {"localization": "localize", "vertical": "localize_vertical"}


@dataclass(frozen=True)
class Experiment:
    step: Step | None = None  # of the inflation or RTPS; None if that cannot be told
    over: str | None = None  # the sweep whose taper is to change
    factor: float = 1.0  # on its length
    is_length_waiting: bool = False  # a length would change, but the spread comes first
    is_spread_waiting: bool = False  # it would be lowered, but a shorter taper comes first


def next_experiment(examined: Examination) -> Experiment:
    tuning = examined.tuning
    step = tuning.step if tuning else None
    over, factor = _length_to_change(examined)
    if over is None:
        return Experiment(step)
    if step and not step.is_idle:
        if step.direction is Direction.DOWN and factor < 1:  # the surplus may keep it on track
            return Experiment(Step(), over, factor, is_spread_waiting=True)
        return Experiment(step, is_length_waiting=True)
    if tuning and tuning.evidence:
        if factor > 1 and tuning.evidence.estimate > 0:  # a longer taper needs more inflation
            step = step_before_lengthening(tuning.evidence, tuning.knobs)
            return Experiment(step, is_length_waiting=True)
    elif _must_wait(examined, is_longer=factor > 1):
        return Experiment(is_length_waiting=True)
    return Experiment(step, over, factor)


def next_options(examined: Examination, experiment: Experiment) -> str | None:
    """Return the options with the one setting changed, or None if no option changes."""
    change: tuple[str, Any] | None = None
    if experiment.over:
        found = recommendations(examined)[experiment.over]
        change = _TAPERS[experiment.over], found.stepped(experiment.factor)
    elif experiment.step and examined.tuning:
        change = examined.tuning.setting_after(experiment.step)
    return examined.in_full(examined.known.options_with(*change)) if change else None


def recommendations(examined: Examination) -> dict[str, Recommendation]:
    """Return those of the sweeps that reach a verdict, by what they vary."""
    return {
        sweep.over: found
        for sweep in examined.sweeps
        if (found := sweep.recommendation) and not found.obstacle
    }


def is_drawn_out_by_bias(examined: Examination) -> bool:
    """True if observations ask for a longer taper, while a bias dominates a type that misfits."""
    found = recommendations(examined).values()
    is_drawn_out = any(each.length != each.member_length for each in found)
    return is_drawn_out and any(each.is_biased for each in _misfits(examined))


def _length_to_change(examined: Examination) -> tuple[str | None, float]:
    if lacks_analyses(examined, "localization") or not examined.sweeps:
        return None, 1.0
    if lacks_sound_ensemble(examined) or is_drawn_out_by_bias(examined):
        return None, 1.0
    # Only statistics of a run can say whether the spread will bear a length that is merely likely.
    is_cycled = bool(examined.tuning and examined.tuning.evidence)
    for over, found in recommendations(examined).items():
        factor = found.cycled_step if is_cycled and over == "localization" else found.clear_step
        if factor != 1:
            return over, factor
    return None, 1.0


def _must_wait(examined: Examination, *, is_longer: bool) -> bool:
    """True if a misfit comes first: any before a longer taper, or one that inflation may mend."""
    return any(is_longer or each.inflation > 0 for each in _misfits(examined))


def _misfits(examined: Examination) -> list[TypeFit]:
    fits = examined.innovations.judged.fits if "innovations" in examined.parts else []
    return [each for each in fits if each.is_misfit]
