"""What a cycle leaves for its run: the modelled analysis at a sample of the observations.

The sample is chosen by place, so that every cycle takes the same stations without knowing the
others. Its size is bounded, so a run's memory does not grow with the observations.
"""

from dataclasses import replace
from enum import Enum, auto
from zlib import crc32

import numpy as np

from etmtool.arrays import Array, Floats, Ints, spans
from etmtool.bundles import bundle
from etmtool.dumps.dump import Dump, MeansAndSpreads
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import Scheme
from etmtool.study.at_observations import AtObs
from etmtool.study.case import Case
from etmtool.study.divergence import field_at_observations
from etmtool.study.study import Study

_SAMPLE = 2000  # observations, unless --sample says otherwise; the types share them equally
_FEWEST_OF_A_TYPE = 50


class Obstacle(Enum):
    """Why a run cannot tell which step to try."""

    NO_INNOVATIONS = auto()
    NO_MEMBERS = auto()
    SUBSET = auto()
    NO_PLACES = auto()
    TOO_LARGE = auto()
    NOT_MODELLED = auto()
    BY_LATITUDE = auto()
    OPEN_TAPER = auto()
    MISMATCH = auto()
    SETTINGS_CHANGE = auto()
    FEW_CYCLES = auto()
    NO_RECURRENCE = auto()
    COLLAPSED = auto()
    DISAGREEMENT = auto()


@bundle
class Trace:
    """A sample of one cycle's observations, in units of their errors."""

    places: Array  # a distinct hash for each
    weights: Array  # how many observations each stands for
    innovations: Array
    increments: Array
    variance_before: float  # summed with the weights
    variance_after: float  # likewise; before relaxation and posterior inflation
    scheme: Scheme
    field_mean: float | None  # of an inflation that varies in space


def obstacle_of(case: Case) -> Obstacle | None:
    """Return what shows, without any analysis, that a cycle can leave no trace."""
    dump = case.dump
    if not dump.used or dump.innovations is None:
        return Obstacle.NO_INNOVATIONS
    if isinstance(dump, MeansAndSpreads):
        return Obstacle.NO_MEMBERS
    if dump.is_subset:
        return Obstacle.SUBSET
    if dump.repeats_observations or case.modulation:
        return Obstacle.NOT_MODELLED
    if case.scheme.rtpp_by_latitude or case.scheme.rtps_by_latitude:
        return Obstacle.BY_LATITUDE
    return None


def trace_of(study: Study) -> Trace | Obstacle:
    dump, scheme, match = study.dump, study.scheme, study.match
    if obstacle := obstacle_of(study):
        return obstacle
    if match and (match.misses or match.is_damaged):
        return Obstacle.MISMATCH
    is_matched = match is not None and match.grade is not Grade.NO
    is_taper_known = is_matched or scheme.is_local or "localize" in study.stated
    if not (dump.positions.count or dump.has("obs_id")):
        return Obstacle.NO_PLACES
    if dump.positions.count and not is_taper_known:
        return Obstacle.OPEN_TAPER
    rows, places, weights = _sample(dump, study.options.get("sample") or _SAMPLE)
    if not len(rows):
        return Obstacle.NO_PLACES
    increments, after = _analysed(study, rows)
    sample = dump.keeping(rows)
    rho = field_at_observations(study.field, sample) if study.field else scheme.inflation
    before = rho * (sample.background.spreads() / sample.error_std) ** 2
    assert sample.innovations is not None
    return Trace(
        places,
        weights,
        sample.innovations / sample.error_std,
        increments,
        float(weights @ before),
        float(weights @ after),
        scheme,
        study.field.mean if study.field else None,
    )


def _analysed(study: Study, rows: Ints) -> tuple[Floats, Floats]:
    """Return the increments and the variances of a plain square-root analysis at these rows."""
    unrelaxed = replace(study.scheme, rtpp=0.0, rtps=0.0, rtps_bounds=(), posterior_inflation=1.0)
    plain = replace(unrelaxed, filter_variant="symmetric")
    model, wanted = replace(study, scheme=plain).filter, AtObs.INCREMENT | AtObs.VARIANCE
    if study.is_global:
        figures = model.at_observations(wanted)
        return figures["increment"][rows], figures["variance"][rows]
    figures = model.at_observations(wanted, rows)
    return figures["increment"], figures["variance"]


def _sample(dump: Dump, size: int) -> tuple[Ints, Array, Floats]:
    """Return the rows whose place has a low hash for its type, their places, and their weights."""
    codes, counts = dump.types.codes, dump.types.counts()
    share = max(size // int(np.count_nonzero(counts)), _FEWEST_OF_A_TYPE)
    quota = size if dump.used <= size else share
    chances = np.minimum(quota / np.maximum(counts, 1), 1)
    of_types = np.array([crc32(ascii(name).encode()) for name in dump.types.names], np.uint64)
    columns = list(dump.positions.columns().values()) or [_identities(dump)]
    found = []
    for block in spans(dump.used, len(columns)):
        hashes, is_placed = of_types[codes[block]], np.zeros(len(codes[block]), bool)
        for column in columns:
            is_known = np.isfinite(column[block])
            # Adding zero makes −0 the same place as 0.
            bits = (np.where(is_known, column[block], np.inf).astype(float) + 0.0).view(np.uint64)
            hashes = _mixed(hashes ^ bits)
            is_placed |= is_known
        taken = np.flatnonzero(is_placed & (hashes / 2.0**64 <= chances[codes[block]]))
        found.append((block.start + taken, hashes[taken]))
    rows, hashes = map(np.concatenate, zip(*found, strict=True))
    turns = _turns(hashes)
    rows, places = rows[turns < quota], _mixed(hashes + turns.astype(np.uint64))[turns < quota]
    sampled = np.bincount(codes[rows], minlength=len(counts))
    return rows, places, counts[codes[rows]] / sampled[codes[rows]]


def _identities(dump: Dump) -> Floats:
    ids = dump.values("obs_id")
    if ids.dtype.kind in "iuf":
        return ids.astype(float)
    return np.array([crc32(ascii(str(name)).encode()) for name in ids], float)


def _turns(hashes: Array) -> Ints:
    """Number from 0 the observations that share a place, in the order of the file."""
    order = np.argsort(hashes, kind="stable")
    turns = np.empty(len(hashes), np.intp)
    turns[order] = np.arange(len(hashes)) - np.searchsorted(hashes[order], hashes[order])
    return turns


def _mixed(bits: Array) -> Array:
    """Scramble 64-bit integers, as SplitMix64 does (Steele et al. 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))
