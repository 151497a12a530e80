"""Keep at most so many observations of each type in an analysis."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.ensemble.posterior import shares
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.geometry import for_ranking
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.stacks import TaperedStack

Selection = Literal["nearest", "dfs", "random"]


@dataclass(frozen=True)
class Thinning:
    """Limits each analysis to `most` observations of each type.

    `select` keeps the `nearest`, those with the largest share of the `dfs`, or at `random` those
    with the lowest `extras["priority"]`. In a tie the first observation stays.
    """

    most: int
    select: Selection

    def apply(
        self,
        weights: Floats,
        localization: Localization,
        analysis_points: Places,
        observations: Observations,
        candidates: Ints,
    ) -> None:
        """Zero the `weights` (centres, candidates) of the observations left out, in place."""
        types = observations.types[candidates]
        crowded = [
            np.flatnonzero(types == code) for code in np.flatnonzero(np.bincount(types) > self.most)
        ]
        if not crowded:
            return
        if self.select == "nearest":
            assert observations.places is not None
            # A type without a horizontal taper is ranked by the general one.
            tapers = (each or localization.horizontal for each in localization.horizontal_by_type)
            ranking = replace(localization, horizontal_by_type=tuple(tapers))
            parts = ranking.separations(analysis_points, observations.places.take(candidates))
            cost = for_ranking(np.sum([part**2 for part in parts if part is not None], axis=0))
        elif self.select == "dfs":
            inflated = (
                weights
                if analysis_points.inflation is None
                else weights * analysis_points.inflation[:, None]
            )
            cost = -_shares(inflated, observations, candidates)
        else:
            cost = observations.extras["priority"][candidates]
        # In single precision, rounding does not break a tie.
        cost = np.where(weights > 0, cost.astype(np.float32), np.inf)
        for columns in crowded:
            surplus = np.argsort(cost[:, columns], axis=1, kind="stable")[:, self.most :]
            np.put_along_axis(weights, columns[surplus], 0, axis=1)


def _shares(weights: Floats, observations: Observations, candidates: Ints) -> Floats:
    """Return each candidate's share of the DFS of each analysis, before any is left out."""
    found = np.zeros_like(weights)
    for block, values in shares(Spectrum(TaperedStack(observations, candidates, weights))):
        found[block.analyses[:, None], np.searchsorted(candidates, block.obs)] = values
    return found
