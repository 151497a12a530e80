"""What is odd about a filter, beside the settings that were found for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum, auto

from etmtool.diagnostics.audit.causes import Cause, Fault
from etmtool.diagnostics.audit.fitting import with_values
from etmtool.diagnostics.audit.layers import far_off_parts
from etmtool.diagnostics.audit.model import FoundModel
from etmtool.diagnostics.audit.search import ROTATION
from etmtool.diagnostics.audit.simplest import deflates
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import PERTURBED
from etmtool.study.match.comparison import Comparison

_MOST_CAUSES = 3
_AMPLE = 1.5  # a posterior inflation that few filters exceed


class Oddity(StrEnum):
    STATED_SETTING_FAILS = auto()  # `names` has the setting
    NO_TAPER_TRIED = auto()  # nothing fits, and the dump has no positions
    UNEXPLAINED = auto()  # nothing fits, and no known fault is the cause
    PART_FITS_WORSE = auto()  # `names` has the variables, or else the layers, of Xa
    VARIABLE_NOT_UPDATED = auto()  # `names` has the variables of Xa
    DEFLATION = auto()  # more spread is lost than in a Kalman filter
    AMPLE_POSTERIOR_INFLATION = auto()  # of a stochastic filter, whose noise may be too large
    ONLY_SPREADS_FIT = auto()  # and the mean, but not the members
    R_FACTOR_LIKELIER = auto()  # than the two inflations that were found


@dataclass(frozen=True)
class Doubt:
    oddity: Oddity
    names: tuple[str, ...] = ()


def doubts_on(model: FoundModel, *, is_global: bool) -> tuple[Doubt | Cause, ...]:
    """Return all that speaks against the filter or its stated settings, the most telling first."""
    return (
        *(Doubt(Oddity.STATED_SETTING_FAILS, (name,)) for name in model.disagreeing),
        *model.causes[:_MOST_CAUSES],
        *_on_a_failure(model, is_global=is_global),
        *_on_the_state(model.found),
        *_on_the_settings(model),
    )


def _on_a_failure(model: FoundModel, *, is_global: bool) -> Iterator[Doubt]:
    found, causes = model.found, model.causes
    is_named = found.evidence.stale or any(cause.type or cause.fit for cause in causes)
    if found.grade is not Grade.NO or is_named:
        return
    if is_global:
        yield Doubt(Oddity.NO_TAPER_TRIED)
    # Only between levels is interpolation the likeliest cause.
    faults = {cause.fault for cause in causes}
    if not faults or (faults == {Fault.INTERPOLATION} and not found.scheme.localize_vertical):
        yield Doubt(Oddity.UNEXPLAINED)


def _on_the_state(found: Comparison) -> Iterator[Doubt]:
    if found.evidence.name != "Xa":
        return
    if found.grade is not Grade.EXACT and (parts := far_off_parts(found)):
        yield Doubt(Oddity.PART_FITS_WORSE, tuple(parts))
    unchanged = found.evidence.unchanged
    untouched = tuple(name for name, share in unchanged.items() if share == 1)
    if 0 < len(untouched) < len(unchanged):
        yield Doubt(Oddity.VARIABLE_NOT_UPDATED, untouched)


def _on_the_settings(model: FoundModel) -> Iterator[Doubt]:
    """Yield a doubt on fitted settings that a filter is unlikely to have been given."""
    scheme, given, grade = model.found.scheme, model.given, model.found.grade
    if grade is Grade.NO or model.causes:
        return
    lows = {each.name: each.low for each in model.ranges}
    highs = {each.name: each.high for each in model.ranges if each.name.endswith("inflation")}
    is_below_one = scheme.inflation < min(given.inflation, 1)
    if deflates(with_values(scheme, highs), given):
        yield Doubt(Oddity.DEFLATION)
    elif scheme.filter_variant == PERTURBED and lows.get("posterior_inflation", 0) > _AMPLE:
        yield Doubt(Oddity.AMPLE_POSTERIOR_INFLATION)
    elif scheme.filter_variant == ROTATION != given.filter_variant and grade is Grade.CLOSE:
        yield Doubt(Oddity.ONLY_SPREADS_FIT)
    elif is_below_one and scheme.posterior_inflation > given.posterior_inflation:
        yield Doubt(Oddity.R_FACTOR_LIKELIER)
