"""How far the update that a filter stored is from the update of a model of that filter.

See "The misfit" in docs/theory.md.
"""

from enum import StrEnum, auto
from math import prod

import numpy as np

from etmtool.arrays import Floats, Ints

EXACT_UP_TO = 1e-4
DIFFERS_FROM = 0.01  # a misfit that the small liberties of a sound filter do not reach
CLOSE_UP_TO = 0.1
MOST_FROM_INTERPOLATION = 0.65  # the misfit of Ya, under a taper narrower than the grid's layers
MEAN_CLOSE_UP_TO = 0.3  # the misfit of the mean alone, which large perturbations can hide


class Grade(StrEnum):
    """How well a model of a filter reproduces the analysis update that the real filter stored."""

    EXACT = auto()
    CLOSE = auto()
    NO = auto()

    @property
    def rank(self) -> int:
        return list(Grade).index(self)


def grade_of(misfit: float, precision: float) -> Grade:
    """Grade the `misfit`, the relative difference between a modelled and a stored analysis update.

    `precision` is the misfit that rounding alone could cause. Up to that or `EXACT_UP_TO` the grade
    is exact, and up to `CLOSE_UP_TO` it is close.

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
    """Return how far a modelled analysis update is from the stored one, and rounding's allowance.

    The arguments are norms for each group of analyses: of the two updates' difference, of each
    update, and of the rounding error. The results are the first and the last over the larger
    update, or NaN if that does not exceed the rounding error.
    """
    update = np.maximum(stored, modelled)
    update = np.where(update > rounding, update, np.nan)
    return difference / update, rounding / update


def beyond_rescaling(before: Floats, update: Floats) -> Floats:
    """Return the norm of the part of each update (B, …) that is no multiple of `before`.

    Inflation alone leaves none.

    >>> beyond_rescaling(np.array([[1.0, -1], [1, -1]]), np.array([[2.0, -2], [3, 3]])).round(2)
    array([0.  , 4.24])
    """
    before, update = (each.reshape(len(each), prod(each.shape[1:])) for each in (before, update))
    squares = np.square(before).sum(axis=1)
    scales = (update * before).sum(axis=1) / np.where(squares > 0, squares, 1)
    return np.asarray(np.linalg.norm(update - scales[:, None] * before, axis=1))


def turned_towards(rows: Floats, model: Floats) -> Floats:
    """Rotate the perturbations `rows` (B, n, k) in ensemble space to lie nearest to `model`.

    Each analysis gets its own rotation. With n = 1 the result is `model` with the spread of `rows`.
    """
    if rows.shape[1] == 1:
        wanted, given = (np.linalg.norm(v, axis=2, keepdims=True) for v in (rows, model))
        return np.where(given > 0, model * wanted / np.where(given > 0, given, 1), rows)
    left, _, right = np.linalg.svd(rows.mT @ model)
    return rows @ left @ right
