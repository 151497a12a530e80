"""Where rounding keeps a variant from being valid, and how a plain ETKF fares there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.ensemble import routes
from etmtool.ensemble.validity import VALID_BELOW, measure
from etmtool.ensemble.variants import VARIANTS
from etmtool.local.problem import Problem


@dataclass(frozen=True)
class Rounding:
    """The rounding errors that keep some variants from being valid."""

    errors: dict[str, float]  # the largest of each such variant; infinite if it fails outright
    analyses: int  # how many are affected
    plain_error: float  # of an ETKF that decomposes G, in the worst of them
    is_by_svd: bool  # whether `symmetric` is redone by SVD in that one


def rounding_in(
    problem: Problem, metrics: Mapping[str, Array], variants: Iterable[str]
) -> Rounding | None:
    """Return what rounding does to these `variants`, or None if it leaves all within tolerance.

    `metrics` has each variant's `sqrt_error` and `mean_error` in each of the problem's analyses.
    """
    by_variant = {name: promised_errors(metrics, name) for name in variants}
    failing = {name: errors for name, errors in by_variant.items() if errors.max() >= VALID_BELOW}
    if not failing:
        return None
    worst = np.max(list(failing.values()), axis=0)
    spectrum = problem.spectrum_at(int(worst.argmax()))
    plain = routes.eigen_form(routes.Operands(spectrum.stack))
    no_state = np.zeros((1, 0, spectrum.members))
    judged = measure(spectrum, [plain], no_state).measures[0].judged(VALID_BELOW)
    return Rounding(
        errors={name: float(errors.max()) for name, errors in failing.items()},
        analyses=int(np.count_nonzero(worst >= VALID_BELOW)),
        plain_error=float(max(judged["sqrt_error"][0], judged["mean_error"][0])),
        is_by_svd=bool(spectrum.by_svd),
    )


def promised_errors(metrics: Mapping[str, Array], name: str) -> Floats:
    """Return, for each analysis, the larger of the variant's errors that should be zero."""
    variant, errors = VARIANTS[name], [np.zeros(len(metrics["n_obs"]))]
    if variant.is_root:
        errors.append(metrics[f"{name}.sqrt_error"])
    if variant.keeps_mean:
        errors.append(metrics[f"{name}.mean_error"])
    return np.nan_to_num(np.max(errors, axis=0), nan=np.inf, posinf=np.inf)
