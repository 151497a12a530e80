"""How far the update that a filter stored is from the update of a model of that filter.

See "The misfit" in docs/theory.md.
"""

from enum import StrEnum, auto

import numpy as np

from etmtool.arrays import Floats, Ints

EXACT_UP_TO = 1e-4
CLOSE_UP_TO = 0.1
MOST_FROM_INTERPOLATION = 0.65  # the misfit of Ya, under a taper narrower than the grid's layers
MEAN_CLOSE_UP_TO = 0.3  # the misfit of the mean alone, which large perturbations can hide


class Grade(StrEnum):
    """How well a model fits the stored update, from the best grade to the worst."""

    EXACT = auto()
    CLOSE = auto()
    NO = auto()

    @property
    def rank(self) -> int:
        return list(Grade).index(self)


def grade_of(misfit: float, precision: float) -> Grade:
    """Grade a misfit. It is exact up to `EXACT_UP_TO`, or up to what the `precision` explains.

    >>> [grade_of(*pair).value for pair in ((1e-5, 0), (2e-3, 0), (2e-3, 5e-3), (0.2, 0))]
    ['exact', 'close', 'exact', 'no']
    """
    if not misfit > max(EXACT_UP_TO, precision):
        return Grade.EXACT
    return Grade.CLOSE if misfit <= CLOSE_UP_TO else Grade.NO


def group_norms(values: Floats, groups: Ints, count: int) -> Floats:
    """Return the Frobenius norm of the `values` (B, …) in each of `count` groups of analyses."""
    return np.sqrt(
        np.bincount(groups, np.square(values).reshape(len(groups), -1).sum(axis=1), count)
    )


def misfits(
    difference: Floats, stored: Floats, modelled: Floats, rounding: Floats
) -> tuple[Floats, Floats]:
    """Return ‖model − stored‖ over the larger of the two updates, and how much rounding explains.

    All four arguments are norms by group. Both results are NaN for a group that neither update
    moves by more than rounding.
    """
    update = np.maximum(stored, modelled)
    update = np.where(update > rounding, update, np.nan)
    return difference / update, rounding / update


def turned_towards(rows: Floats, model: Floats) -> Floats:
    """Return each analysis' rows (B, n, k), rotated to lie nearest to the model's.

    Single rows can thus differ from the model's only in their spread.
    """
    if rows.shape[1] == 1:
        wanted, given = (np.linalg.norm(v, axis=2, keepdims=True) for v in (rows, model))
        return np.where(given > 0, model * wanted / np.where(given > 0, given, 1), rows)
    left, _, right = np.linalg.svd(rows.mT @ model)
    return rows @ left @ right
