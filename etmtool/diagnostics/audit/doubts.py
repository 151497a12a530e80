"""What is odd about a filter, beside the settings that were found for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np

from etmtool.diagnostics.audit.causes import HARMLESS, Cause, mean_misfits
from etmtool.diagnostics.audit.fitting import with_values
from etmtool.diagnostics.audit.model import FoundModel
from etmtool.diagnostics.audit.simplest import deflates
from etmtool.ensemble.misfit import Grade
from etmtool.study.match.outcome import Match

_MOST_CAUSES = 3
_FAR_BETTER = 5


class Oddity(StrEnum):
    STATED_SETTING_FAILS = auto()  # `names` has the setting
    NO_TAPER_TRIED = auto()  # nothing fits, and the dump has no positions
    UNEXPLAINED = auto()  # nothing fits, and no known fault is the cause
    ONLY_MEAN_FITS = auto()  # nothing fits, and the misfit lies in the perturbations
    PART_FITS_WORSE = auto()  # `names` has the variables, or else the layers, of Xa
    VARIABLE_NOT_UPDATED = auto()  # `names` has the variables of Xa
    DEFLATION = auto()  # more spread is lost than in a Kalman filter
    ONLY_SPREADS_FIT = auto()  # and the mean, but not the members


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
        *_on_the_state(model.match),
        *_on_the_settings(model),
    )


def _on_a_failure(model: FoundModel, *, is_global: bool) -> Iterator[Doubt]:
    found, causes = model.found, model.causes
    if found.grade is not Grade.NO or any(cause.fault not in HARMLESS for cause in causes):
        return
    if model.match.differing or model.match.odd_groups:  # which say where the misfit lies
        return
    if is_global:
        yield Doubt(Oddity.NO_TAPER_TRIED)
    if _FAR_BETTER * np.fmax.reduce(mean_misfits(found)) < found.misfit:
        yield Doubt(Oddity.ONLY_MEAN_FITS)
    # Only between levels can interpolation alone make so large a misfit.
    if not (causes and found.scheme.localize_vertical):
        yield Doubt(Oddity.UNEXPLAINED)


def _on_the_state(match: Match) -> Iterator[Doubt]:
    if match.odd_groups:
        yield Doubt(Oddity.PART_FITS_WORSE, match.odd_groups)
    if match.idle_groups:
        yield Doubt(Oddity.VARIABLE_NOT_UPDATED, match.idle_groups)


def _on_the_settings(model: FoundModel) -> Iterator[Doubt]:
    """Yield a doubt on fitted settings that a filter is unlikely to have been given."""
    scheme, given, grade = model.found.scheme, model.given, model.found.grade
    if grade is Grade.NO or model.causes:
        return
    highs = {each.name: each.high for each in model.ranges if each.name.endswith("inflation")}
    if deflates(with_values(scheme, highs), given):
        yield Doubt(Oddity.DEFLATION)
    elif model.rotation and not model.rotation.is_exact:
        yield Doubt(Oddity.ONLY_SPREADS_FIT)
