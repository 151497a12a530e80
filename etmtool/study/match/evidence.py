"""A seeded sample of what the filter stored: rows before and after its analysis, or matrices T."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Ints, seeded_sample, spans
from etmtool.dumps.datasets.ensembles import Ensemble, centre
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.positions import Positions
from etmtool.local.geometry import Plane, Sphere
from etmtool.study.match.stored_posterior import stored_increment
from etmtool.study.match.stored_transforms import (
    read_transforms,
    transform_count,
    transform_positions,
)
from etmtool.study.scaling import in_range
from etmtool.study.study import Study

_MOST_OF_A_TYPE = 128
_MOST_MATRIX_VALUES = 20_000_000
_ANCHORS, _NEAR_EACH_ANCHOR = 2, 60
_STALE_BELOW = 1e-3  # of the median member's change


@dataclass(frozen=True)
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
    set_aside: "StoredSample | None" = None  # some of those rows, of variables that it did update
    lost: float = 0.0  # the share of the rows of Xb that lack a member in Xa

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
    sample = _sample_among(pool, dump.types, size, study.seed)
    if np.isnan(posterior.keeping(sample).values(np.s_[:])).any():
        whole = [
            np.isfinite(posterior.values(rows)).all(axis=1) for rows in spans(*posterior.shape)
        ]
        usable = np.flatnonzero(np.concatenate(whole))
        pool = usable if pool is None else np.intersect1d(pool, usable)
        sample, population = _sample_among(pool, dump.types, size, study.seed), len(usable)
    if not len(sample):
        return None
    part, posterior = dump.keeping(sample), posterior.keeping(sample)
    stored = [ensemble.values(np.s_[:]) for ensemble in (part.background, posterior)]
    errors = part.error_std
    rounding = (
        np.hypot(rounding_of(stored[0], part.background), rounding_of(stored[1], posterior))
        / errors
    )
    stale = stale_members(*stored)
    before, (means, after) = centre(stored[0])[1], centre(stored[1])
    before = np.hstack([*(each.keeping(sample)[:] for each in study.filter.extra_members), before])
    increments = stored_increment(part, posterior)
    # Perturbations whose transform shifts the mean can pass for members, which lie elsewhere.
    is_near_zero = (np.abs(means) <= 1.01 * np.linalg.norm(after, axis=1)).all()
    if increments is not None and is_near_zero and 5 * norm(means / errors) < norm(increments):
        increments = None
    return StoredSample(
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
    )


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
    sample = _sample_among(pool, types, min(affordable(study, size), 32), study.seed)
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


def stale_members(before: Floats, after: Floats) -> tuple[int, ...]:
    """Return the indices of the members that the analysis left unchanged, though it moved most.

    `before` and `after` are the background and the analysis ensembles, as (rows, members).
    """
    spreads = before.std(axis=1, keepdims=True)
    changes = np.linalg.norm((after - before) / np.where(spreads > 0, spreads, np.inf), axis=0)
    is_same = np.isclose(after, before, rtol=1e-6, atol=0).all(axis=0)  # in single precision
    is_stale = is_same & (changes < _STALE_BELOW * np.median(changes))
    return tuple(np.flatnonzero(is_stale).tolist()) if len(before) > 2 else ()


def _sample_among(pool: Ints | None, types: Labels, size: int, seed: int) -> Ints:
    if pool is None:
        return of_every_type(types, size, seed)
    return pool[of_every_type(types.take(pool), size, seed)]


def of_every_type(types: Labels, size: int, seed: int) -> Ints:
    """Draw a stratified sample of about `size` row indices, ascending; `types` labels each row.

    Each type is drawn in proportion to its count, but even the rarest gets a few rows.
    """
    counts, chosen = types.counts(), [np.zeros(0, np.intp)]
    order, starts = np.argsort(types.codes, kind="stable"), np.cumsum(counts) - counts
    fewest = np.clip(2 * size // max(len(counts), 1), 1, size // 4 + 1)
    for code, count in enumerate(counts):
        drawn = np.random.default_rng([seed, code]).choice(
            count, min(count, _MOST_OF_A_TYPE), replace=False
        )
        chosen.append(order[starts[code] + drawn[: max(fewest, round(size * count / len(order)))]])
    return np.sort(np.concatenate(chosen))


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
