"""Factor the weights of each batch of peers, and make stacks of those that gain by it."""

from collections.abc import Iterator

import numpy as np

from etmtool.arrays import Ints, Mask
from etmtool.ensemble.stack import Stack
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.pairs import unsplit_pairs
from etmtool.local.shared import FactoredWeights, SharedStack
from etmtool.local.sharing import Sharing, runs


def shared_stacks(
    sharing: Sharing,
    localization: Localization,
    analysis_points: Places,
    observations: Observations,
    candidates: Ints | None,
    reached: Mask,
) -> Iterator[tuple[Ints, Stack]]:
    """Yield (indices, batch) for those analyses that gain by sharing sums.

    Only the `candidates` are searched, if given. Used observations are marked in `reached`.
    """
    assert observations.places is not None
    kind = SharedStack
    if sharing.is_compiled:
        from etmtool.local.shared_compiled import CompiledSharedStack as kind
    candidates = np.arange(len(observations)) if candidates is None else candidates
    groups = _Groups(sharing, localization, observations.places, candidates)
    for rows in sharing.batches(localization, analysis_points, len(candidates)):
        weights = groups.weights(analysis_points.take(rows))
        n_obs = weights.n_obs
        dense = np.flatnonzero(n_obs >= observations.members)
        weights = weights.of(dense)
        if sharing.pays(n_obs[dense], weights.sizes, weights.across):
            reached[weights.obs] = True
            yield rows[dense], kind(observations, weights)


class _Groups:
    """The `candidates` among the observations, in groups that agree in the varying factor."""

    def __init__(
        self, sharing: Sharing, localization: Localization, places: Places, candidates: Ints
    ) -> None:
        self._common, self._varying = sharing.factors(localization)
        self._is_compiled = sharing.is_compiled
        order, self._starts = runs(self._varying.observation_keys(places.take(candidates)))
        self._obs = candidates[order]
        self._places = places.take(self._obs)
        self._firsts = self._places.take(self._starts)

    def weights(self, peers: Places) -> FactoredWeights:
        within = unsplit_pairs(self._common, peers.take(slice(1)), self._places, self._is_compiled)
        sizes = np.diff(np.searchsorted(within.obs, self._starts), append=len(within.obs))
        is_near = self._varying.nearby(peers, self._firsts)[0] & (sizes > 0)
        firsts = self._firsts.take(np.flatnonzero(is_near))
        seen = unsplit_pairs(self._varying, peers, firsts, self._is_compiled)
        across = np.zeros((len(peers), len(firsts)))
        across[np.arange(len(peers)).repeat(seen.counts), seen.obs] = seen.weights
        kept = is_near.repeat(sizes)
        obs = self._obs[within.obs[kept]]
        return FactoredWeights(obs, within.weights[kept], sizes[is_near], across)
