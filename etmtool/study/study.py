"""A dump, a scheme and the analyses to make of them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints, seeded_sample
from etmtool.bundles import bundle
from etmtool.local.engine import Drain, Kernel, Result, analyse
from etmtool.local.problem import Problem
from etmtool.study.analysis_points import AnalysisPoints, At
from etmtool.study.case import Case
from etmtool.study.filters import filter_type
from etmtool.study.filters.letkf import Filter
from etmtool.study.match.outcome import Match as Match
from etmtool.study.modulated import Modulated


@bundle
class Study(Case):
    analysis_points: AnalysisPoints
    problem: Problem
    numbers: Ints  # the indices of the analyses that are made, out of `population`
    population: int
    modulated: Modulated | None = None
    match: Match | None = None  # None if the dump has no Xa, T or Ya of this analysis

    @property
    def filter(self) -> Filter:
        return filter_type(self, is_global=self.is_global)(self, self.problem, self.modulated)

    @property
    def at(self) -> At:
        return self.analysis_points.at

    @property
    def is_global(self) -> bool:
        return self.at is At.GLOBAL

    @property
    def has_tapers(self) -> bool:
        """True if localization and analysis centres can be chosen.

        It is False for a dump that stores each local analysis' inputs, already localized.
        """
        return self.at is not At.MATRICES

    @property
    def is_sample(self) -> bool:
        return len(self.numbers) < self.population

    @property
    def is_planned_local(self) -> bool:
        """True for local analyses, and for the global one that replaces them if there are none."""
        return self.scheme.is_local or not self.is_global

    @property
    def is_sample_asked(self) -> bool:
        """True if --sample applies, even where there are too few analyses to leave any out."""
        return self.is_planned_local and bool(self.options.get("sample"))

    @property
    def position_columns(self) -> dict[str, Floats]:
        """Each coordinate of the analyses. They are NaN if no observation is there to centre on."""
        if self.is_global and self.is_planned_local:
            return dict.fromkeys(self.dump.positions.columns(), np.array([np.nan]))
        return self.analysis_points.positions.columns()

    def on_best_path(self, analyses: int, *, is_taper_known: bool = True) -> "Study":
        """Return the study set to use Numba kernels instead of NumPy, if that suits the job's size.

        `analyses` is how many will be computed. `is_taper_known` is False if the localization is
        only a placeholder for others that will be tried.
        """
        if not analyses:
            return self
        problem = self.filter.on_best_path(analyses, is_taper_known=is_taper_known)
        return replace(self, problem=problem)

    def sample(self, size: int) -> "Study":
        """Return the study reduced to `size` analyses, drawn at random with its seed.

        It is returned unchanged if it has no more than that, or is a sample already.
        """
        if size >= len(self.numbers) or self.is_sample:
            return self
        return self.only(seeded_sample(self.population, size, self.seed))

    def only(self, numbers: Ints) -> "Study":
        """Return the study reduced to the analyses with the indices `numbers`.

        The study must still have all its analyses, and not be a sample.
        """
        positions = self.analysis_points.positions.take(numbers)
        analysis_points = replace(self.analysis_points, positions=positions, of_state_row=None)
        return replace(
            self, analysis_points=analysis_points, problem=self.problem.at(numbers), numbers=numbers
        )

    def run(
        self,
        kernel: Kernel,
        *,
        problem: Problem | None = None,
        inputs: Mapping[str, Array] | None = None,
        drain: Drain | None = None,
        matrices: float = 0,
    ) -> Result:
        problem = self.problem if problem is None else problem
        return analyse(
            problem, kernel, self.executor, inputs=inputs, drain=drain, matrices=matrices
        )
