"""One analysis of a state that is observed directly, by the transforms that the reports use."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.information import information
from etmtool.ensemble.posterior import mean_weights
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.local.geometry import Plane
from etmtool.local.localization import Places
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.local.serial import recorded, serial_transforms
from etmtool.scheme.scheme import Scheme


@bundle
class Analysis:
    members: Floats
    transforms: Floats  # (analyses, k, k)
    dfs: Floats
    gamma_last: Floats
    choices: Choices


@bundle
class Filter:
    """A filter that observes the rows `observed` of a state whose rows are at `places`."""

    observed: Ints
    error_std: Floats  # as the filter takes it, with its factors on R
    places: Places
    scheme: Scheme
    plane: Plane | None = None  # None for the sphere
    types: Ints | None = None
    stretch: Floats | None = None  # a factor on each observation's horizontal length

    def observations(self, members: Floats, values: Floats) -> Observations:
        seen = members[self.observed]
        mean = seen.mean(axis=1)
        scale = np.sqrt(self.scheme.inflation / (members.shape[1] - 1)) / self.error_std
        return Observations(
            (seen - mean[:, None]) * scale[:, None],
            (values - mean) / self.error_std,
            np.zeros(len(values), int) if self.types is None else self.types,
            places=replace(self.places.take(self.observed), stretch=self.stretch),
        )

    def analyse(self, members: Floats, values: Floats, choices: Choices) -> Analysis:
        problem, scheme = Problem(self.observations(members, values)), self.scheme
        if scheme.is_local:
            problem = Problem(problem.observations, scheme.localization(self.plane), self.places)
        if scheme.thinning:
            problem = replace(problem.placed(), thinning=scheme.thinning)
        if scheme.is_serial:
            problem = recorded(problem)
        count, k = len(problem), members.shape[1]
        transforms, weights = np.empty((count, k, k)), np.empty((count, k, 1))
        dfs, gamma_last = np.empty((2, count))
        for rows, stack in problem.stacks():
            spectrum = Spectrum(stack, vectors=not scheme.is_serial)
            if scheme.is_serial:
                made = serial_transforms(stack, problem.observations)
            else:
                made = VARIANTS[scheme.variant].build(spectrum, choices), mean_weights(spectrum)
            transforms[rows], weights[rows, :, 0] = made
            figures = information(spectrum)
            dfs[rows], gamma_last[rows] = figures["dfs"], figures["gamma_last"]
        mean = members.mean(axis=1, keepdims=True)
        background = np.sqrt(self.scheme.inflation) * (members - mean)[:, None]
        after = scheme.relaxation.apply(background @ transforms, background, scheme.inflation)
        return Analysis(
            mean + (background @ weights + after)[:, 0], transforms, dfs, gamma_last, choices
        )
