"""A seeded sample of what the filter stored: rows before and after its analysis, or matrices T."""

from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Array, Floats, Ints, Mask, seeded_sample, spans
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import Ensemble, centre
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.errors import InputError
from etmtool.local.geometry import Plane, Sphere
from etmtool.study.match.coverage import covering
from etmtool.study.match.members import repeated_members, sides_of_bounds, stale_members
from etmtool.study.match.stored_posterior import stored_increment
from etmtool.study.match.stored_transforms import (
    read_transforms,
    transform_count,
    transform_positions,
)
from etmtool.study.scaling import in_range
from etmtool.study.study import Study

_MOST_SORTED = 100_000
_FEWEST_MATRICES, _SAMPLED_MATRIX_VALUES = 32, 200_000
_MOST_MATRIX_VALUES = 20_000_000
_ANCHORS, _NEAR_EACH_ANCHOR = 2, 60


@bundle
class StoredSample:
    """A sample of a filter's stored input and output, for checking its supposed settings.

    In B analyses of n rows and k members, the perturbations `before` became `after` + `offsets`.
    `name` is the source. For Ya (analysis at observations) n is 1, in units of observation error;
    for Xa (analysis state) n is 1, in units of background spread. For T (transform matrices),
    `before` is the k × k centring matrix I − 11ᵀ/k.
    """

    name: Literal["Xa", "T", "Ya"]
    before: Floats  # (B, n, k); any modulated members come first, and widen the last axis
    after: Floats  # (B, n, k), centred
    offsets: Floats  # (B, n)
    has_increments: bool  # whether `offsets` are those of the mean
    rounding: Floats  # (B,) the error that storing leaves in a value
    types: Labels
    numbers: Ints  # indices of the sampled used observations, matrices or state rows
    population: int
    positions: Positions | None = None  # None for Ya
    stale: tuple[int, ...] = ()  # the members that the filter left as they were, from 0
    # For each variable of Xa, the share of rows that the filter left unchanged; they are set aside.
    unchanged: Mapping[str, float] = field(default_factory=dict)
    levels: Array | None = None  # (B,) the name of each row's level, for Xa
    sides: Ints | None = None  # (B, k): -1 or 1 for a member at a lower or an upper bound
    share: float = 1.0  # of the rows that were looked at, for which this sample stands
    # Samples of the rows that are not compared.
    set_aside: "StoredSample | None" = None  # left as they were, or only rescaled
    clipped: "StoredSample | None" = None
    missing: "StoredSample | None" = None  # with the background in place of the analysis

    @cached_property
    def repeated(self) -> tuple[tuple[int, int], ...]:
        """Each member that repeats another only after the analysis, with that other, from 0."""
        k = self.after.shape[2]
        return repeated_members(self.before[:, :, -k:].reshape(-1, k), self.after.reshape(-1, k))

    @property
    def is_at_a_bound(self) -> Mask:
        if self.sides is None:
            return np.zeros(len(self.numbers), bool)
        return np.asarray(self.sides.any(axis=1))

    @property
    def is_diagonal(self) -> bool:
        """True if the sample is of stored transforms, and each only rescales the members."""
        if self.name != "T":
            return False
        columns = self.after + self.offsets[:, :, None]  # Π T
        scales = np.diagonal(columns, axis1=1, axis2=2) / (1 - 1 / columns.shape[2])
        return bool(norm(columns - self.before * scales[:, None]) < 1e-6 * norm(columns))

    def take(self, chosen: Ints) -> "StoredSample":
        arrays: dict[str, Any] = {
            n: v[chosen] for n, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        positions = self.positions and self.positions.take(chosen)
        return replace(self, **arrays, types=self.types.take(chosen), positions=positions)


def posterior_evidence(study: Study, size: int, *, clustered: bool = False) -> StoredSample | None:
    dump, posterior = study.dump, study.dump.posterior
    if posterior is None:
        return None
    size, population = affordable(study, size), dump.used
    pool = near_anchors(study, dump.positions) if clustered else None
    points = _points_of(dump)
    sample = _sample_among(pool, dump.types, points, size, study.seed)
    if np.isnan(posterior.keeping(sample).values(np.s_[:])).any():
        whole = [
            np.isfinite(posterior.values(rows)).all(axis=1) for rows in spans(*posterior.shape)
        ]
        usable = np.flatnonzero(np.concatenate(whole))
        pool = usable if pool is None else np.intersect1d(pool, usable)
        sample, population = _sample_among(pool, dump.types, points, size, study.seed), len(usable)
    if not len(sample):
        return None
    part, posterior = dump.keeping(sample), posterior.keeping(sample)
    stored = [ensemble.values(np.s_[:]) for ensemble in (part.background, posterior)]
    errors = part.error_std
    rounding = (
        np.hypot(rounding_of(stored[0], part.background), rounding_of(stored[1], posterior))
        / errors
    )
    stale, sides = stale_members(*stored), sides_of_bounds(stored[1], part.types)
    before, (means, after) = centre(stored[0])[1], centre(stored[1])
    before = np.hstack([*(each.keeping(sample)[:] for each in study.filter.extra_members), before])
    increments = stored_increment(part, posterior)
    # Perturbations whose transform shifts the mean can pass for members, which lie elsewhere.
    is_near_zero = (np.abs(means) <= 1.01 * np.linalg.norm(after, axis=1)).all()
    if increments is not None and is_near_zero and 5 * norm(means / errors) < norm(increments):
        increments = None
    whole_sample = StoredSample(
        name="Ya",
        before=in_range(before / errors[:, None], "the spread of Yb")[:, None],
        after=in_range(after / errors[:, None], "the spread of Ya")[:, None],
        offsets=(means / errors if increments is None else increments)[:, None],
        has_increments=increments is not None,
        # The rounding of the other observations reaches a row through its analysis.
        rounding=np.hypot(rounding, np.sqrt(np.mean(rounding**2)) / 2),
        types=part.types,
        numbers=sample,
        population=population,
        stale=stale,
        sides=sides,
    )
    return _without_clipped(whole_sample)


def _without_clipped(sample: StoredSample) -> StoredSample:
    is_clipped = sample.is_at_a_bound
    if is_clipped.all() or not is_clipped.any():
        return sample
    share = float(is_clipped.mean())
    clipped = replace(sample.take(np.flatnonzero(is_clipped)), share=share)
    return replace(sample.take(np.flatnonzero(~is_clipped)), share=1 - share, clipped=clipped)


def transform_evidence(
    study: Study,
    size: int,
    *,
    at_analysis_points: bool,
    transposed: bool = False,
    clustered: bool = False,
) -> StoredSample | None:
    """Sample up to `size` of the filter's stored transform matrices, to check its settings against.

    Return None if there are none, or the filter has none. `at_analysis_points` lets matrices
    without positions be placed at the study's points, if as many. `transposed` transposes each,
    and `clustered` draws them from near a few observations.
    """
    dump, k, count = study.dump, study.dump.members, transform_count(study.dump)
    if not (count and study.filter.has_transform):
        return None
    at_analysis_points = at_analysis_points and not dump.has("transform_lat", "transform_coords")
    if count == study.population and (
        at_analysis_points or study.is_global or not study.has_tapers
    ):
        numbers, positions = study.numbers, study.analysis_points.positions
    elif count == 1:  # one analysis served everywhere
        numbers, positions = np.zeros(dump.used, np.intp), dump.positions
    else:
        numbers, positions = np.arange(count), transform_positions(dump, count)
    if count == 1 and not positions.count:
        numbers = numbers[:1]
    types = Labels(np.zeros(len(numbers), np.int32), ("all",))
    pool = near_anchors(study, positions) if clustered else None
    size = min(affordable(study, size), max(_FEWEST_MATRICES, _SAMPLED_MATRIX_VALUES // k**2))
    points = positions.horizontal if positions.count == len(numbers) else None
    sample = _sample_among(pool, types, points, size, study.seed)
    matrices, centring = read_transforms(dump, numbers[sample]), np.eye(k) - 1 / k
    stored = centring @ (matrices.mT if transposed else matrices)
    precision = np.finfo("f4" if dump.file.fields["T"].is_single else "f8").eps
    return StoredSample(
        name="T",
        before=np.broadcast_to(centring, stored.shape),
        after=stored @ centring,
        offsets=stored.mean(axis=2),
        has_increments=False,
        rounding=precision * np.sqrt(np.mean(matrices**2, axis=(1, 2))),
        types=types.take(sample),
        numbers=numbers[sample],
        population=count,
        positions=positions.take(sample),
    )


def near_anchors(study: Study, positions: Positions) -> Ints:
    """Return the indices of the `positions` that cluster around a few random observations.

    Sampling among these saves time, as a serial filter need then be rerun only near the clusters.
    All indices are returned if horizontal coordinates are lacking.
    """
    observed = study.dump.positions
    if positions.horizontal is None or observed.horizontal is None:
        return np.arange(positions.count)
    geometry = Sphere() if observed.on_sphere else Plane(observed.period)
    anchors = geometry.embed(
        observed.horizontal[seeded_sample(observed.count, _ANCHORS, study.seed)]
    )
    gaps = geometry.distances(anchors, geometry.embed(positions.horizontal))
    return np.unique(np.argsort(gaps, axis=1, kind="stable")[:, :_NEAR_EACH_ANCHOR])


def _sample_among(
    pool: Ints | None, types: Labels, points: Floats | None, size: int, seed: int
) -> Ints:
    if pool is None:
        return covering(types, points, size, seed)
    return pool[covering(types.take(pool), None if points is None else points[pool], size, seed)]


def _points_of(dump: Dump) -> Floats | None:
    """Return the observations' horizontal positions, if they are few enough to sort."""
    try:
        return dump.positions.horizontal if dump.used <= _MOST_SORTED else None
    except InputError:  # a global analysis does not need them
        return None


def affordable(study: Study, size: int) -> int:
    """Return `size`, reduced so that the eigenvectors of that many analyses fit in memory."""
    width = study.filter.width
    return min(size, max(4, _MOST_MATRIX_VALUES // width**2))


def rounding_of(values: Floats, ensemble: Ensemble) -> Floats:
    """Estimate the root mean square rounding error in each row of `values` (rows, members).

    `ensemble` is where they were read from, and gives the precision and packing step of its file.
    """
    with np.errstate(over="ignore"):
        single = values.astype("f4")
    # A filter may work in single precision and save in double.
    is_single = ensemble.is_single or np.array_equal(values, single)
    gaps = np.spacing(np.abs(single if is_single else values)).astype(float)
    return np.hypot(np.sqrt(np.mean(gaps**2, axis=1)), ensemble.step) / np.sqrt(12)
