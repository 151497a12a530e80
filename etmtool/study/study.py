"""A dump, a scheme and the analyses to make of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from etmtool.arrays import Array, Ints, seeded_sample
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Drain, Kernel, Result, analyse
from etmtool.local.problem import Problem
from etmtool.study.case import Case
from etmtool.study.centres import At, Centres
from etmtool.study.modulated import Modulated
from etmtool.study.scaling import scaled_rows


def spectrum_figures(spectrum: Spectrum) -> dict[str, Array]:
    """Return the figures that every report gives for each analysis."""
    return {"rank": spectrum.rank, "gamma_max": spectrum.leading[:, 0]}


@dataclass(frozen=True)
class Match:
    """Whether the scheme reproduces what the filter stored."""

    grade: Grade
    misfit: float
    stored: str  # Xa, T or Ya
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Study(Case):
    centres: Centres
    problem: Problem
    numbers: Ints  # the indices of the analyses that are made, out of `population`
    population: int
    modulated: Modulated | None = None
    match: Match | None = None  # None if the dump has no Xa, T or Ya of this analysis

    @property
    def at(self) -> At:
        return self.centres.at

    @property
    def is_global(self) -> bool:
        return self.at is At.GLOBAL

    @property
    def has_tapers(self) -> bool:
        """True if tapers and points can be chosen; False if the dump came localized."""
        return self.at is not At.MATRICES

    @property
    def is_sample(self) -> bool:
        return len(self.numbers) < self.population

    @property
    def tapers_increments(self) -> bool:
        """True for a tapered serial filter; untapered, it has the ETKF's mean and covariance."""
        return self.scheme.is_serial and not self.is_global

    def sample(self, size: int) -> "Study":
        """Return a seeded sample of `size` analyses, if this is a whole study with more."""
        if size >= len(self.numbers) or self.is_sample:
            return self
        return self.only(seeded_sample(self.population, size, self.seed))

    def only(self, numbers: Ints) -> "Study":
        """Keep the analyses with these numbers, of a study that is not yet a sample."""
        positions = self.centres.positions.take(numbers)
        centres = replace(self.centres, positions=positions, of_state_row=None)
        return replace(self, centres=centres, problem=self.problem.at(numbers), numbers=numbers)

    def problem_of(self, *ensembles: Ensemble) -> Problem:
        """Return the study's problem with `ensembles`, side by side, in place of Yb."""
        observations = replace(
            self.problem.observations, rows=scaled_rows(self.dump, self.scheme, ensembles)
        )
        is_streamed = self.problem.centres is None
        return replace(
            self.problem, observations=observations if is_streamed else observations.loaded()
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
