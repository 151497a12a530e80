"""Whether each variant's transforms are square roots that keep the mean."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from etmtool.diagnostics.transform.rounding import promised_errors
from etmtool.ensemble.variants import VARIANTS
from etmtool.report.statistics import counted, median
from etmtool.report.tables import Scalar, Summary, Table

ERRORS = ("sqrt_error", "mean_error")
_DESTROYED_FROM = 0.1  # a relative error that leaves T one right digit at most
# Under this share of the background's effective members, the spread counts as piled up.
_PILED_BELOW = 0.6
_NEAREST_WITHIN = 1e-6


class Standing(Enum):
    """What a variant's transform is, in the worst of its analyses."""

    VALID = auto()
    ROUNDED = auto()  # it would be valid, but for rounding
    DESTROYED = auto()  # by rounding, so that nothing else can be said of it
    NO_ROOT = auto()
    SHIFTS_MEAN = auto()
    UNDEFINED = auto()  # the filter has no covariance of which T should be a square root


@dataclass(frozen=True)
class Judged:
    name: str
    standing: Standing
    failures: int  # how many analyses are DESTROYED, NO_ROOT or SHIFTS_MEAN, as `standing` says
    figures: Summary  # medians over the analyses, after `valid`, `is_root` and `keeps_mean` of all
    worst: Summary  # the largest of each of the `ERRORS`
    biases_mean: bool = False
    piles_spread: bool = False
    is_minimum_norm: bool = False  # no square root is nearer to I

    @property
    def is_root_that_keeps_mean(self) -> bool:
        return self.standing in (Standing.VALID, Standing.ROUNDED)


def of_variant(metrics: Table, name: str) -> Table:
    """Return the figures `<name>.<key>` by their keys."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in metrics.items() if key.startswith(prefix)}


def judge(name: str, metrics: Table, tolerance: float, summary: Summary) -> Judged:
    """Judge a variant by its `metrics` in each analysis. Errors under `tolerance` are valid.

    `summary` has the medians of the background's figures, and of the variant that it names. It
    may give another's as `<variant>.<key>`, where that is the median of a sample.
    """
    own, variant = of_variant(metrics, name), VARIANTS[name]
    is_valid = bool(own.pop("valid").all())
    no_root, shifted = (int(np.sum(~(own[key] < tolerance))) for key in ERRORS)
    figures: dict[str, Scalar] = {"variant": name, "valid": is_valid}
    figures |= {"is_root": not no_root, "keeps_mean": not shifted}
    if name == summary["variant"]:
        figures |= {key: summary[key] for key in own}
    else:
        chosen = counted(metrics["n_obs"])
        figures |= {key: median(values[chosen]) for key, values in own.items()}
        figures |= {key: summary[f"{name}.{key}"] for key in own if f"{name}.{key}" in summary}
    worst = {key: float(own[key].max()) for key in ERRORS}
    if destroyed := np.count_nonzero(promised_errors(metrics, name) >= _DESTROYED_FROM):
        return Judged(name, Standing.DESTROYED, int(destroyed), figures, worst)
    biases_mean = bool(shifted and not variant.keeps_mean)
    if is_valid:
        standing, failures = Standing.VALID, 0
    elif no_root and not variant.is_root:
        standing, failures = Standing.NO_ROOT, no_root
    elif biases_mean:
        standing, failures = Standing.SHIFTS_MEAN, shifted
    else:
        standing, failures = Standing.ROUNDED, 0
    background = float(summary["effective_members_background"])
    # Rounding can spoil what T does to the constant vector, on which validity does not depend.
    is_nearest = np.abs(own["excess_identity"]).max() < _NEAREST_WITHIN
    return Judged(
        name,
        standing,
        failures,
        figures,
        worst,
        biases_mean=biases_mean,
        piles_spread=float(figures["effective_members"]) < _PILED_BELOW * background,
        is_minimum_norm=bool(is_valid and variant.is_symmetric and is_nearest),
    )


def without_verdict(judged: Judged) -> Judged:
    """Keep only the figures, for a filter that tapers increments."""
    figures = {**judged.figures, "valid": np.nan, "is_root": np.nan}
    return Judged(judged.name, Standing.UNDEFINED, 0, figures, judged.worst)
