"""Cut the analyses into groups of neighbours, each with the observations that may reach it.

The centres are halved along their widest axis, as in a k-d tree, and each half keeps only the
candidates within reach of it. That needs no index over the observations, and treats the sphere,
periodic axes and the vertical alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Ints, spans
from etmtool.local.localization import Localization, Places


@dataclass(frozen=True)
class Limits:
    """The sizes at which a group of centres is small enough not to be halved again."""

    analysis_points: int
    pairs: int  # centres × candidates
    # A group much wider than the taper weighs mostly pairs that are out of reach.
    pairs_if_wide: int
    wide_from: float = 0.75  # the radius of the group, in supports


# A tile is one task, and a patch is the part of it that shares one matrix of weights.
TILE = Limits(analysis_points=1024, pairs=8_000_000, pairs_if_wide=2_000_000)
COMPILED_TILE = Limits(analysis_points=16384, pairs=4_000_000, pairs_if_wide=4_000_000)
SHARING_TILE = Limits(analysis_points=2048, pairs=12_000_000, pairs_if_wide=12_000_000)
PATCH = Limits(analysis_points=256, pairs=1_500_000, pairs_if_wide=30_000)
_PAIRS_WORTH_NO_SEARCH = 4096
_PREFERENCE = 64  # for a cut that parts no peers


def split(
    localization: Localization,
    analysis_points: Places,
    others: Places,
    limits: Limits,
    common: Localization | None = None,
) -> Iterator[tuple[Ints, Ints]]:
    """Cut the `analysis_points` into groups of neighbours no larger than the `limits`.

    Yields each group's indices, with the ascending indices of the `others` that may be in reach.
    Analyses that agree in a `common` factor of the weights stay together, as far as they can.
    """
    count = len(analysis_points)
    pending = [(np.arange(count), np.arange(len(others)))] if count else []
    if count <= limits.analysis_points and count * len(others) <= _PAIRS_WORTH_NO_SEARCH:
        yield from pending
        return
    while pending:
        group, candidates = pending.pop()
        places = analysis_points.take(group)
        near, radius = np.empty(len(candidates), bool), 0.0
        # A group that is halved anyway costs more to measure than its few candidates do to keep.
        if len(group) <= max(limits.analysis_points, len(candidates)):
            for span in spans(len(candidates), 2):
                near[span], radius = localization.nearby(places, others.take(candidates[span]))
            candidates = candidates[near]
        most_pairs = limits.pairs_if_wide if radius > limits.wide_from else limits.pairs
        if len(group) == 1 or (
            len(group) <= limits.analysis_points and len(group) * len(candidates) <= most_pairs
        ):
            yield group[_in_quarters(localization, places)], candidates
            continue
        if common:
            halves = _between_peers(localization, common, places)
        else:
            halves = _halves(localization, places)
        pending += [(group[half], candidates) for half in halves]


def _halves(localization: Localization, places: Places) -> tuple[Ints, Ints]:
    axes = [*places.points, np.where(np.isnan(places.levels), 0, places.levels)]
    reaches = [localization.reach] * len(places.points) + [localization.vertical_reach]
    extents = [
        np.ptp(axis) / reach if reach < np.inf else 0
        for axis, reach in zip(axes, reaches, strict=True)
    ]
    along, middle = axes[np.argmax(extents)], len(places) // 2
    # Each half keeps its order, so that memory is read in turn and a grid's neighbours stay so.
    is_low = along < np.partition(along, middle)[middle]
    high = np.flatnonzero(~is_low)
    if missing := middle - (len(places) - len(high)):  # through a tie
        is_low[high[np.argpartition(along[high], missing)[:missing]]] = True
        high = np.flatnonzero(~is_low)
    return high, np.flatnonzero(is_low)


def _between_peers(
    localization: Localization, common: Localization, places: Places
) -> tuple[Ints, Ints]:
    """Halve the places, by choice along an axis of the `common` factor, and never through a tie."""
    axes = localization.in_reaches(places) + _PREFERENCE * common.in_reaches(places)
    along = axes[np.ptp(axes, axis=1).argmax()]
    middle = np.median(along)
    is_low = along < middle if along.min() < middle else along <= middle
    if is_low.all() or not is_low.any():
        return _halves(localization, places)
    return np.flatnonzero(~is_low), np.flatnonzero(is_low)


def _in_quarters(localization: Localization, places: Places) -> Ints:
    """Return an order of the places in which each spatial quarter lies together."""
    if len(places) < 32:
        return np.arange(len(places))
    halves = _halves(localization, places)
    return np.concatenate([h[q] for h in halves for q in _halves(localization, places.take(h))])
