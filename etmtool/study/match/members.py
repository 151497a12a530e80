"""What single members of a stored analysis show: that they are stale, repeated or clipped."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Floats, Ints, Mask, squared_distances
from etmtool.dumps.datasets.fields import Labels

_STALE_BELOW = 1e-3  # of the median member's change
_SAME_BELOW = 1e-5  # of the median member's distance from the mean
_FEWEST_ROWS, _MOST_ROWS = 3, 512
_FEWEST_AT_A_BOUND = 3  # values; two may be those of a repeated member


def stale_members(before: Floats, after: Floats) -> tuple[int, ...]:
    """Return the indices of the members that the analysis left unchanged, though it moved most.

    `before` and `after` are the background and the analysis ensembles, as (rows, members).
    """
    spreads = before.std(axis=1, keepdims=True)
    changes = np.linalg.norm((after - before) / np.where(spreads > 0, spreads, np.inf), axis=0)
    is_same = np.isclose(after, before, rtol=1e-6, atol=0).all(axis=0)  # in single precision
    is_stale = is_same & (changes < _STALE_BELOW * np.median(changes))
    return tuple(np.flatnonzero(is_stale).tolist()) if len(before) >= _FEWEST_ROWS else ()


def repeated_members(before: Floats, after: Floats) -> tuple[tuple[int, int], ...]:
    """Return each member that equals another only after the analysis, with that other.

    Both ensembles are perturbations, as (rows, members). Of two equal members, the copy is the
    one that is less like its own background.
    """
    if len(after) < _FEWEST_ROWS:
        return ()
    # Every nth row would be the same few rows of each stored T.
    rows = np.random.default_rng(0).permutation(len(after))[:_MOST_ROWS]
    before, after = before[rows], after[rows]
    moves = np.linalg.norm(after - before, axis=0)
    copies: dict[int, int] = {}
    for pair in _newly_equal(before, after):
        original, copy = sorted(pair, key=lambda member: (moves[member], member))
        if moves[original] < moves[copies.setdefault(copy, original)]:
            copies[copy] = original
    return tuple(sorted(copies.items()))


def _newly_equal(before: Floats, after: Floats) -> Iterator[list[int]]:
    """Yield the pairs of members that are equal only `after`, each pair in both orders."""
    blocks = zip(_are_same(before), _are_same(after), strict=True)
    for (_, were_same), (some, are_same) in blocks:
        if (is_new := are_same & ~were_same).any():
            yield from (np.argwhere(is_new) + np.array([some.start, 0])).tolist()


def _are_same(members: Floats) -> Iterator[tuple[slice, Mask]]:
    least = _SAME_BELOW**2 * np.median((members**2).sum(axis=0))
    return ((some, squares < least) for some, squares in squared_distances(members))


def sides_of_bounds(values: Floats, variables: Labels) -> Ints:
    """Mark each member (rows, members) that may be at a lower bound by -1, or an upper one by 1.

    A bound is a variable's least or largest value, if several members have it. Zero is one
    wherever a row ends there, as one array may hold several quantities.
    """
    sides: Ints = np.zeros_like(values, np.intp)
    for side in (-1, 1):
        turned = side * values
        ends = turned.max(axis=1)
        bounds = np.full(len(variables.names), -np.inf)
        np.maximum.at(bounds, variables.codes, ends)
        is_at = turned == bounds[variables.codes, None]
        counts = np.bincount(variables.codes, is_at.sum(axis=1), len(bounds))
        sides[is_at & (counts >= _FEWEST_AT_A_BOUND)[variables.codes, None]] = side
    sides[(values == 0) & (values.min(axis=1, keepdims=True) == 0)] = -1
    return sides
