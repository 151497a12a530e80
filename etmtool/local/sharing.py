"""Choose which sums neighbouring analyses share.

A weight is the product of a `common` and a `varying` factor. Analyses that agree in the first are
peers, and observations that agree in the second are a group. A group's part of G is summed once
for a batch of peers:

| peers share | a group shares | as with |
|---|---|---|
| a column | a level, or has none | soundings |
| a level | a site | a radiance's channels |
| nothing | a point | an aircraft's wind and temperature, also under a radial taper |
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.local.localization import Localization, Places
from etmtool.local.pairs import pairs_between

_WORTHWHILE = 0.7  # of the plain cost
_PROBES = 8
_PROBED_FROM_ANALYSES, _PROBED_FROM_PAIRS = 256, 4_000_000  # a smaller job would not repay it
_MOST_MATRIX_VALUES = 1_300_000  # entries of G in one batch
_MOST_PAIRS = 2**22  # analyses × candidates in one batch
_LEAST_BATCH, _MOST_BATCH = 8, 256


class Peers(Enum):
    COLUMN = auto()
    LEVEL = auto()
    ANY = auto()


@dataclass(frozen=True)
class Sharing:
    """A way to share sums among analyses with so many `members`, and what it costs."""

    peers: Peers
    members: int
    is_compiled: bool

    def factors(self, localization: Localization) -> tuple[Localization, Localization]:
        """Return the common and the varying factor of the weights."""
        horizontal = replace(localization, vertical=None)
        vertical = replace(localization, horizontal=None)
        if self.peers is Peers.ANY or not localization.is_product:
            return replace(horizontal, horizontal=None), localization
        return (horizontal, vertical) if self.peers is Peers.COLUMN else (vertical, horizontal)

    def cost(self, analyses: int, n_obs: float, groups: float, group_pairs: int) -> float:
        """Estimate a batch's cost, in units of adding one observation to one analysis.

        Together its `analyses` see `n_obs` observations in so many `groups`. `group_pairs` is the
        sum of the numbers of groups that each one sees.
        """
        overhead = 60_000 / (1 + (self.members / 28) ** 2) + 60 * analyses
        summing = 2 * n_obs + (2 if self.is_compiled else 40) * groups
        return overhead + summing + 1.3 * group_pairs

    def pays(self, n_obs: Ints, sizes: Ints, across: Floats) -> bool:
        """Whether analyses of `n_obs` gain, which weight groups of these `sizes` by `across`."""
        cost = self.cost(len(n_obs), sizes.sum(), len(sizes), int(np.count_nonzero(across)))
        return bool(cost < _WORTHWHILE * n_obs.sum())

    def batch_size(self, candidates: int) -> int:
        """Return a power of two, or 0 if too few analyses fit in memory at once."""
        fitting = max(_MOST_MATRIX_VALUES // self.members**2, _LEAST_BATCH)
        most = min(fitting, _MOST_BATCH, _MOST_PAIRS // max(candidates, 1))
        return 1 << (most.bit_length() - 1) if most >= _LEAST_BATCH else 0

    def batches(
        self, localization: Localization, analysis_points: Places, candidates: int
    ) -> Iterator[Ints]:
        """Yield batches of neighbouring peers. Those that are next to each other lie closest."""
        common, varying = self.factors(localization)
        order, starts = runs(common.analysis_keys(analysis_points))
        axes = varying.in_reaches(analysis_points)
        size = self.batch_size(candidates)
        for peers in np.split(order, starts[1:]):
            if min(len(peers), size) >= _LEAST_BATCH:
                peers = peers[_halving_order(axes[:, peers])]
                yield from np.split(peers, range(size, len(peers), size))


def best_sharing(
    localization: Localization,
    analysis_points: Places,
    places: Places,
    members: int,
    is_compiled: bool,
) -> Sharing | None:
    """Return the sharing that a count at a few analyses finds cheapest, or None if none pays."""
    count = len(analysis_points)
    if count < _PROBED_FROM_ANALYSES or count * len(places) < _PROBED_FROM_PAIRS:
        return None
    # Steps of the golden ratio, since even ones could stay in one column or level of a grid.
    fractions = np.arange(1, _PROBES + 1) * (5**0.5 - 1) / 2 % 1
    probes = (fractions * count).astype(np.intp)
    ways = Peers if localization.is_product else [Peers.ANY]
    costs = {Sharing(peers, members, is_compiled): 0.0 for peers in ways}
    plain = 0
    for probe in probes:
        seen = pairs_between(localization, analysis_points.take(probe[None]), places, is_compiled)
        if len(seen.obs) >= members:
            plain += len(seen.obs)
            local = places.take(seen.obs)
            for way in costs:
                costs[way] += _cost_at(way, localization, analysis_points, probe, local)
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < _WORTHWHILE * plain else None


def _cost_at(
    way: Sharing, localization: Localization, analysis_points: Places, probe: int, local: Places
) -> float:
    """Estimate the cost of the analysis numbered `probe`, which sees the observations `local`."""
    common, varying = way.factors(localization)
    keys = common.analysis_keys(analysis_points)
    peers = np.flatnonzero((keys == keys[:, probe, None]).all(axis=0))
    count = min(len(peers), way.batch_size(2 * len(local)))
    if count < _LEAST_BATCH:
        return len(local)
    # The fewer peers in reach of each other, the more a batch sees beyond what each one does.
    centre = analysis_points.take(np.array([probe]))
    in_reach, _ = varying.nearby(centre, analysis_points.take(peers))
    extent = 1.5 + count / max(in_reach.sum(), 1)
    groups = len(runs(varying.observation_keys(local))[1])
    return way.cost(count, extent * len(local), extent * groups, count * groups) / count


def runs(keys: Floats) -> tuple[Ints, Ints]:
    """Return a stable order that brings equal columns of `keys` together, and each run's start."""
    order = np.lexsort(keys)
    keys = keys[:, order]
    is_first = np.ones(len(order), bool)
    is_first[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    return order, np.flatnonzero(is_first)


def _halving_order(axes: Floats) -> Ints:
    """Return the order of a k-d tree's leaves, in which runs of 8, 16, 32... points are compact."""
    order = place = np.arange(axes.shape[1])
    size = 1 << (len(order) - 1).bit_length()
    while size > _LEAST_BATCH:
        ordered, starts, run = axes[:, order], place[::size], place // size
        extents = np.maximum.reduceat(ordered, starts, 1) - np.minimum.reduceat(ordered, starts, 1)
        order = order[np.lexsort((ordered[extents.argmax(axis=0)[run], place], run))]
        size //= 2
    return order
