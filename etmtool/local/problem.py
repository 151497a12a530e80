"""The analyses to make, and the stacks that they form."""

from collections.abc import Iterable, Iterator
from dataclasses import field, replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask, is_everything
from etmtool.bundles import bundle
from etmtool.ensemble.caching import cached
from etmtool.ensemble.linalg import RememberingAlgebra
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ScaledStack, Stack
from etmtool.local.factoring import shared_stacks
from etmtool.local.localization import Localization, Places
from etmtool.local.observations import Observations
from etmtool.local.sharing import Sharing, best_sharing
from etmtool.local.stacks import TaperedStack, global_stack, stacks_by_count
from etmtool.local.thinning import Thinning
from etmtool.local.tiles import PATCH, split

_MOST_KEPT_VALUES = 2**17  # in all analyses' Z or G, of a problem that keeps its batches


@bundle
class Problem:
    """The observations, localization and `analysis_points` that define a set of local analyses.

    There is one analysis at each of `analysis_points`, or without them one global analysis.
    """

    observations: Observations
    localization: Localization = field(default_factory=Localization)
    analysis_points: Places | None = None
    thinning: Thinning | None = None
    # Lower bounds (centres, observations) on horizontal distances. They spare repeated searches.
    gaps: Floats | None = None
    is_compiled: bool = False
    candidates: Ints | None = None  # the only observations in reach, if they were not copied out
    sharing: Sharing | None = None  # of sums between neighbouring analyses
    matrices_held: int = 1  # k × k, by the kernel for each analysis; it limits a compiled batch

    def __len__(self) -> int:
        return 1 if self.analysis_points is None else len(self.analysis_points)

    def at(self, analyses: Ints) -> "Problem":
        """Return the problem with only these analyses, in this order."""
        if self.analysis_points is None or is_everything(analyses, len(self)):
            return self
        return replace(self, analysis_points=self.analysis_points.take(analyses))

    def centred_on_obs(self) -> "Problem":
        """Return the problem with an analysis at each observation. A global one stays as it is."""
        if self.analysis_points is None or self.analysis_points is self.observations.places:
            return self
        return replace(self, analysis_points=self.observations.places)

    def without_caches(self) -> "Problem":
        """Return a copy that holds none of what the analyses have computed, to be kept for long."""
        return replace(self, observations=replace(self.observations))

    def stack_at(self, analysis: int) -> Stack:
        """Return one analysis as a batch. Its observations keep their indices in the problem."""
        ((_, stack),) = self.at(np.array([analysis])).stacks()
        return stack

    def spectrum_at(self, analysis: int) -> Spectrum:
        return Spectrum(self.stack_at(analysis), vectors=True)

    def in_random_order(self, seed: int) -> "Problem":
        """Return the problem with a random `priority` for each observation.

        It is drawn here, so that tiles and workers cannot change it.
        """
        return self.carrying(priority=np.random.default_rng(seed).random(len(self.observations)))

    def carrying(self, **extras: Array) -> "Problem":
        """Return the problem with named per-observation arrays attached, for a diagnostic's use."""
        extras = self.observations.extras | extras
        return replace(self, observations=replace(self.observations, extras=extras))

    def placed(self) -> "Problem":
        """Return a global problem as one local analysis that gives every observation weight 1.

        That loads the observations into memory, and lets them be thinned. A local problem is
        returned as it is.
        """
        if self.analysis_points is not None:
            return self
        observations = self.observations.loaded()
        places = Places.on_line(np.zeros(len(observations)))
        return Problem(
            replace(observations, places=places), analysis_points=Places.on_line(np.zeros(1))
        )

    def sharing_sums(self) -> "Problem":
        """Return the problem, set to share sums between neighbouring analyses if that pays."""
        if self.analysis_points is None or not self._can_share:
            return self
        places, members = self.observations.places, self.observations.members
        assert places is not None
        sharing = best_sharing(
            self.localization, self.analysis_points, places, members, self.is_compiled
        )
        return self if sharing is self.sharing else replace(self, sharing=sharing)

    @property
    def _can_share(self) -> bool:
        """Whether an observation's part in an analysis is independent of the other observations."""
        selects = self.thinning or self.localization.selects
        return not selects and self.observations.correlation is None and self.gaps is None

    def patches(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield groups of neighbouring analyses, as (analyses, candidate observations, weights).

        The first two are indices. The localization weights (analyses, candidates) are already
        thinned.
        """
        places = self.observations.places
        assert places is not None
        assert self.analysis_points is not None
        for rows, candidates in self._groups(self.analysis_points, places):
            patch = self.analysis_points.take(rows)
            weights = self.localization.weights(patch, places.take(candidates))
            if self.thinning:
                self.thinning.apply(
                    weights, self.localization, patch, self.observations, candidates
                )
            yield rows, candidates, weights

    def _groups(self, analysis_points: Places, places: Places) -> Iterator[tuple[Ints, Ints]]:
        if self.gaps is None:
            yield from split(self.localization, analysis_points, places, PATCH)
            return
        reach = 1.0001 * self.localization.reaches(places)
        for row, gaps in enumerate(self.gaps):
            yield np.array([row]), np.flatnonzero(gaps <= reach)

    def stacks(self, reached: Mask | None = None) -> Iterator[tuple[Ints, Stack]]:
        """Yield the analyses in batches, none of them empty, as (their indices, the batch).

        The observations that they use are marked in `reached`.
        """
        reached = np.zeros(len(self.observations), bool) if reached is None else reached
        field = None if self.analysis_points is None else self.analysis_points.inflation
        batches: Iterable[tuple[Ints, Stack]]
        if self._is_small:
            batches, used = self._kept
            reached |= used
        else:
            batches = self._stacks(reached)
        for rows, stack in batches:
            yield rows, stack if field is None else ScaledStack(stack, np.sqrt(field[rows]))

    @property
    def _is_small(self) -> bool:
        if self.analysis_points is None or self.is_compiled:
            return False
        members = self.observations.members
        return len(self) * members * max(len(self.observations), members) <= _MOST_KEPT_VALUES

    @cached
    def _kept(self) -> tuple[list[tuple[Ints, Stack]], Mask]:
        """The batches, and the observations that they use. Callers share them, and change none."""
        reached = np.zeros(len(self.observations), bool)
        batches = list(self._stacks(reached))
        for _, stack in batches:
            stack.algebra = RememberingAlgebra()
        return batches, reached

    def inflation_at(self, analyses: Ints) -> Floats:
        """Return these analyses' factors from a field of inflation, which are 1 without a field.

        They come on top of the constant inflation that is already in the perturbations.
        """
        field = None if self.analysis_points is None else self.analysis_points.inflation
        return np.ones(len(analyses)) if field is None else field[analyses]

    def _stacks(self, reached: Mask) -> Iterator[tuple[Ints, Stack]]:
        observations = self.observations
        if self.analysis_points is None:
            reached[:] = True
            yield np.zeros(1, np.intp), global_stack(observations)
            return
        if self.sharing and self._can_share:
            is_left = np.ones(len(self), bool)
            for rows, stack in shared_stacks(
                self.sharing,
                self.localization,
                self.analysis_points,
                observations,
                self.candidates,
                reached,
            ):
                is_left[rows] = False
                yield rows, stack
            if len(left := np.flatnonzero(is_left)):
                for rows, stack in replace(self.at(left), sharing=None)._stacks(reached):
                    yield left[rows], stack
            return
        if self.is_compiled and self.localization.has_kernels:
            from etmtool.local.listing import compiled_stacks

            most = self.thinning.most if self.thinning else None
            yield from compiled_stacks(
                self.localization,
                self.analysis_points,
                observations,
                self.candidates,
                most,
                reached,
                self.matrices_held,
            )
            return
        sparse = []
        for rows, candidates, weights in self.patches():
            seen = weights > 0
            reached[candidates] |= seen.any(axis=0)
            counts = np.count_nonzero(seen, axis=1)
            # With `gaps` each patch is one analysis, so a `TaperedStack` would share nothing.
            few = (counts < observations.members) | (self.gaps is not None)
            if not few.all():
                dense = weights[~few] if few.any() else weights
                yield rows[~few], TaperedStack(observations, candidates, dense, counts[~few])
            analysis, candidate = np.nonzero(seen[few])
            pair_weights = weights[np.flatnonzero(few)[analysis], candidate]
            sparse.append((rows[few], counts[few], candidates[candidate], pair_weights))
        # Analyses with p < k are cheap, so they are pooled over the patches to make long stacks.
        rows, counts, obs, weights = map(np.concatenate, zip(*sparse, strict=True))
        for equal, stack in stacks_by_count(observations, counts, obs, weights):
            yield rows[equal], stack
