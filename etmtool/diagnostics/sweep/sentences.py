"""What a sweep over a taper's length concludes, in words."""

from dataclasses import replace

import numpy as np

from etmtool.diagnostics.common.sentences import THEN_COMPARE, in_own_terms
from etmtool.diagnostics.sweep.numbers import SweepNumbers
from etmtool.diagnostics.sweep.recommendation import (
    AS_GOOD_WITHIN,
    Obstacle,
    Recommendation,
    correlated_types,
)
from etmtool.errors import first_few
from etmtool.notices import Kind, Notice
from etmtool.report.wording import percent

_OBSTACLES = {
    Obstacle.NO_SCORE: "No length can be recommended, as neither score can be computed.",
    Obstacle.ONE_LENGTH: "One length has nothing to be compared with; give several --values.",
    Obstacle.BROKEN_ENSEMBLE: "No length can be recommended, as the spread is far too small.",
}


def advice(numbers: SweepNumbers) -> str:
    """Say whether to change the present length, or why that cannot be said."""
    found = _recommendation(numbers)
    if found.obstacle:
        return _OBSTACLES[found.obstacle]
    taper = found.taper
    best = replace(taper, length=float(f"{found.length:.6g}"))
    if np.isclose(taper.length, found.length):
        return f"Keep your present length, {best}: none of the others does better."
    if not found.change_length:
        return f"Keep your present length, {taper}: it does about as well as the best, {best}."
    gain = ""
    if found.excess > AS_GOOD_WITHIN:
        gain = f", which lowers its error by about {percent(1 - found.excess**-0.5)}"
    alone = f"One analysis does best with {best}{gain}"
    if found.clear_step == 1:
        return f"Keep your present length, {taper}, if you cycle. {alone}."
    return f"{step_advice(numbers, found.clear_step)} {alone}."


def step_advice(numbers: SweepNumbers, factor: float) -> str:
    """Advise one step, by this `factor` on the present length."""
    found = _recommendation(numbers)
    taper, stepped = found.taper, found.stepped(factor)
    verb = "Shorten" if factor < 1 else "Lengthen"
    change = f"one step, from {taper} to {stepped}, {THEN_COMPARE}"
    which = "the general" if numbers.has_fixed_tapers else "the"
    if numbers.over == "vertical":
        return f"{verb} {which} vertical taper {change}."
    account = numbers.account
    own_terms = in_own_terms(account.system, stepped)
    has_vertical = account.settings.get("localize_vertical", "none") != "none"
    if own_terms and has_vertical and account.system == "DART":
        own_terms += f" Divide the vertical normalization by {factor:.3g} to keep that taper."
    return f"{verb} {which} taper {change}.{own_terms}"


def reasons(numbers: SweepNumbers) -> list[str]:
    """Say, in one paragraph, which lengths each score favours; or nothing if there is no advice."""
    found, validation = _recommendation(numbers), numbers.cross_validation
    if found.obstacle:
        return []
    said, unit = [], found.taper.unit
    if np.isfinite(length := found.member_length):
        said.append(f"With each member in turn as the truth, {length:g}{unit} does best.")
    if validation and validation.is_undecided:
        said.append("Held-out observations cannot tell these lengths apart.")
    elif validation and validation.low < validation.high:
        said.append(
            f"Held-out observations favour {validation.low:g} to {validation.high:g}{unit}."
        )
    elif validation:
        said.append(f"Held-out observations favour {validation.best:g}{unit}.")
    if found.is_at_end:
        said.append("That is the end of the range.")
    return [" ".join(said)]


def caveats(numbers: SweepNumbers) -> list[str]:
    """Return what could overturn the advice."""
    said, validation = [], numbers.cross_validation
    if numbers.has_fixed_tapers:
        said.append("Only the general taper is varied; types that have their own keep it.")
    if _recommendation(numbers).obstacle:
        return said
    if validation and not (validation.beats_background or validation.is_undecided):
        said.append("No length predicts the observations better than the background does.")
    return [*said, "One analysis is judged; a cycled filter often does best with a longer taper."]


def correlation_warnings(numbers: SweepNumbers) -> list[Notice]:
    found = _recommendation(numbers)
    if not (numbers.scores and found.are_errors_correlated):
        return []
    names = correlated_types(numbers.values, numbers.scores, found.member_length)
    whose = f"the errors of {first_few(names, 4)}" if names else "the observations' errors"
    text = (
        f"{whose} are probably correlated, or else the ensemble is too smooth: held-out "
        "observations favour a far shorter length than the members do"
    )
    return [Notice(Kind.CORRELATED_ERRORS, text)]


def _recommendation(numbers: SweepNumbers) -> Recommendation:
    assert numbers.recommendation, "only a sweep over a length has one"
    return numbers.recommendation
