"""What the analysis centred on an observation, or the global one, does at that observation."""

from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from etmtool.arrays import Array, Floats, Ints, scratch
from etmtool.ensemble.low_rank import formed
from etmtool.ensemble.posterior import mean_increments, mean_weights, share_of, shares_in, solve
from etmtool.ensemble.relaxation import Relaxation
from etmtool.ensemble.sensitivity import gain_rows
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.variants import VARIANTS, Choices, filter_transforms
from etmtool.errors import UsageError
from etmtool.local.engine import Batch, Result, analyse
from etmtool.local.executors import Executor
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Scheme


class AtObs(Flag):
    """Flags for the diagnostics to compute at each observation.

    Rows of perturbations are divided by σ√(k − 1), for an observation error σ and k members.
    """

    NOTHING = 0
    DFS_SELF = auto()  # also gives the `weight_sum` of a local analysis
    INCREMENT = auto()  # (ȳᵃ − ȳᵇ)/σ
    POSTERIOR = auto()  # the row of Yᵃ that the scheme makes
    VARIANCE = auto()  # the variance of that row of Yᵃ, over R
    GAIN = auto()  # the row that stands for Yᵃ in EFSO, and the `factor` of RTPS and inflation


_TEXTBOOK = Scheme()
_OF_THE_SCHEME = AtObs.POSTERIOR | AtObs.VARIANCE | AtObs.GAIN


def spectrum_figures(spectrum: Spectrum) -> dict[str, Array]:
    """Return each analysis' `rank` and largest ensemble-space eigenvalue, `gamma_max`."""
    return {"rank": spectrum.rank, "gamma_max": spectrum.leading[:, 0]}


class _RowFigures:
    """Computes increments and analysis perturbations at observations, in a batch of B analyses.

    `of` takes the background perturbations (B, n observations, k members), inflated and divided by
    √(k − 1) times the observation error, without localization weights. It returns the diagnostics
    that `wanted` flags, by name. `field` (B,) is each analysis' factor on the scheme's inflation.
    """

    def __init__(self, spectrum: Spectrum, wanted: AtObs, scheme: Scheme, field: Floats) -> None:
        self._spectrum, self._wanted, self._scheme = spectrum, wanted, scheme
        self._inflation = scheme.inflation * field[:, None, None]
        if AtObs.INCREMENT in wanted:
            self._weights = mean_weights(spectrum)
        if wanted & _OF_THE_SCHEME:
            self._transforms = filter_transforms(
                spectrum, scheme.variant, Choices(span_fraction=scheme.span_fraction or 1)
            )

    def of(self, rows: Floats, latitudes: Floats | None) -> dict[str, Floats]:
        relaxation = self._scheme.relaxation.at(latitudes)
        wanted, figures = self._wanted, dict[str, Floats]()
        if AtObs.INCREMENT in wanted:
            figures["increment"] = mean_increments(rows, self._weights)
        if wanted & (AtObs.POSTERIOR | AtObs.VARIANCE):
            after = relaxation.apply(rows @ self._transforms, rows, self._inflation)
            after -= after.mean(axis=2, keepdims=True)
            is_whole = AtObs.POSTERIOR in wanted
            figures |= {"posterior": after} if is_whole else {"variance": (after**2).sum(axis=2)}
        return figures | (self._gain(rows, relaxation) if AtObs.GAIN in wanted else {})

    def _gain(self, rows: Floats, relaxation: Relaxation) -> dict[str, Floats]:
        if self._scheme.rtpp_by_latitude and rows.shape[1] > 1:
            raise UsageError("RTPP by latitude needs localization here; --rtpp makes it constant")
        k = rows.shape[2]
        mixed = relaxation.mixed(formed(self._transforms), np.eye(k), self._inflation)
        after = rows @ mixed
        spreads = (values.std(axis=2, keepdims=True) for values in (after, rows))
        factor = relaxation.factor(next(spreads), next(spreads), self._inflation)
        gain: Floats
        if VARIANTS[self._scheme.variant].is_root and not relaxation.has_rtpp:
            gain = after / np.where(factor != 0, factor, np.inf)  # as P̃T⁻ᵀ = T
        else:
            gain = gain_rows(solve(self._spectrum, rows.mT).mT, mixed, factor)
        return {"gain": gain, "factor": factor[:, :, 0]}


def local_figures(
    batch: Batch, spectrum: Spectrum, wanted: AtObs, scheme: Scheme = _TEXTBOOK
) -> dict[str, Array]:
    """Compute diagnostics at the observation on which each local analysis of a batch is centred.

    `wanted` flags which, such as self-sensitivity or mean increment. They are returned by name,
    with a row for each analysis. `batch.inputs["centre"]` holds the central observations' indices,
    and `spectrum` is the eigendecomposition of the batch's analyses.
    """
    centre, figures = batch.local_number(batch.inputs["centre"]), {}
    if AtObs.DFS_SELF in wanted:
        figures = {"dfs_self": share_of(spectrum, centre), "weight_sum": batch.stack.weight_sum}
    rows = _RowFigures(spectrum, wanted, scheme, batch.inflation)
    found = rows.of(centre_rows(batch), latitudes_at(batch.observations, centre[:, None]))
    return figures | {key: values[:, 0] for key, values in found.items()}


def latitudes_at(observations: Observations | None, chosen: Ints) -> Floats | None:
    """Return these observations' latitudes, which they carry if the relaxation needs them."""
    if observations is None or "latitude" not in observations.extras:
        return None
    return observations.extras["latitude"][chosen]


def centre_rows(batch: Batch) -> Floats:
    """Return the background perturbations at the observation in the centre of each analysis.

    The shape is (analyses, 1, k members). They are inflated and divided by √(k − 1) times the
    observation error, and carry no localization weight.
    """
    rows = batch.observations.matrix[batch.local_number(batch.inputs["centre"])]
    return (rows * np.sqrt(batch.inflation)[:, None])[:, None]


def global_figures(
    spectrum: Spectrum,
    wanted: AtObs,
    scheme: Scheme = _TEXTBOOK,
    observations: Observations | None = None,
) -> dict[str, Floats]:
    """Compute diagnostics at every observation of one unlocalized analysis, in a single pass.

    `wanted` flags which, such as self-sensitivity or mean increment. They are returned by name,
    with a row for each observation. `spectrum` is the analysis' eigendecomposition.
    """
    count, figures = int(spectrum.stack.n_obs[0]), dict[str, Floats]()
    rows = _RowFigures(spectrum, wanted, scheme, np.ones(1))
    for block in spectrum.stack.blocks():
        found = {"dfs_self": shares_in(spectrum, block)} if AtObs.DFS_SELF in wanted else {}
        found |= rows.of(block.plain, latitudes_at(observations, block.obs))
        for key, values in found.items():
            if key not in figures:
                figures[key] = (
                    np.empty(count) if values.ndim == 2 else scratch((count, spectrum.members))
                )
            figures[key][block.obs[0]] = values[0]
    return figures


@dataclass(frozen=True)
class _Kernel:
    wanted: AtObs
    scheme: Scheme

    def __call__(self, batch: Batch) -> Result:
        needs_transform = bool(self.wanted & _OF_THE_SCHEME)
        needs_vectors = needs_transform and not VARIANTS[self.scheme.variant].is_symmetric
        stack = batch.stack.with_innovations() if AtObs.INCREMENT in self.wanted else batch.stack
        spectrum = Spectrum(stack, vectors=needs_vectors, root=needs_transform)
        if batch.is_global:
            figures = global_figures(spectrum, self.wanted, self.scheme, batch.observations)
            return Result(observations=figures)
        return Result(local_figures(batch, spectrum, self.wanted, self.scheme))


def at_observations(
    problem: Problem, executor: Executor, wanted: AtObs, scheme: Scheme, chosen: Ints | None = None
) -> dict[str, Array]:
    """Compute an LETKF's figures that `wanted` flags, such as mean increments, at observations.

    They are returned by name, with a row for each observation index in `chosen` (default: all).
    Local analyses are centred on those observations, whatever centres the problem has.
    """
    problem = problem.centred_on_obs() if chosen is None else problem.centred_on_obs().at(chosen)
    inputs = {"centre": np.arange(len(problem)) if chosen is None else chosen}
    result = analyse(problem, _Kernel(wanted, scheme), executor, inputs=inputs)
    del result.analyses["n_obs"]
    return result.observations or result.analyses
