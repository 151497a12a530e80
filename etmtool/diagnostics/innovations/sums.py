"""The sums behind the statistics of the innovations, from one pass over Yb."""

from collections.abc import Iterable, Iterator
from typing import Any
from zlib import crc32

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, spans
from etmtool.bundles import bundle
from etmtool.diagnostics.innovations.analysis import Analysis
from etmtool.dumps.dump import Dump, MeansAndSpreads
from etmtool.ensemble.consistency import Overlaps, Totals
from etmtool.ensemble.innovations import MOMENTS, is_silent, moments, ranks
from etmtool.study.case import Case, with_r_factors
from etmtool.study.divergence import field_at_observations
from etmtool.study.groups import GROUPINGS, Groups
from etmtool.study.scaling import in_range

_DART_OUTLIER = 7  # its QC flag

Group = tuple[str, str]  # a type, and its layer, band, time or flag
Sums = dict[Group, Floats]  # the observations possible, and then `MOMENTS`


@bundle
class InnovationSums:
    """Sums over observations from which innovation statistics follow; they add up over cycles."""

    by_grouping: dict[str, Sums]  # for each grouping that the dump allows
    overlaps: dict[str, Floats]  # for each type, F of `ensemble.consistency`
    overlap_of_all: float  # F of all types together
    ensemble_size: float  # the least of any cycle; infinite if only mean and spread are known
    ranks: dict[str, Ints]  # for each type, how often each rank occurs
    members: dict[int, Floats]  # by member, in units of the errors: Σx², Σ(O−B) and Σ(O−B)²
    flags: dict[Group, Floats]  # by type and QC flag: all rows, used, with an O−B, its sum, Σ(O−B)²
    outliers: dict[str, Floats]  # for each type, the `MOMENTS` of the rows that the filter rejected
    orders: dict[str, dict[str, Any]]  # for each grouping, the sort keys of its names

    def of_all_types(self) -> Floats:
        """Return the `MOMENTS` of all the observations."""
        return sum((sums[1:] for sums in self.by_grouping["type"].values()), np.zeros(len(MOMENTS)))

    def totals(self, scatter: float = np.nan) -> Totals:
        sums = dict(zip(MOMENTS, self.of_all_types().tolist(), strict=True))
        return Totals(
            count=sums["n_heard"],
            trace=sums["variance_over_r"],
            squares=sums["dd_over_r"],
            overlap=self.overlap_of_all,
            members=self.ensemble_size,
            scatter=scatter,
        )


@bundle
class _Groups:
    names: list[Group]
    possible: Ints
    of_used: Array
    order: dict[str, Any]


def sum_up(case: Case, analysis: Analysis, groupings: Iterable[str]) -> InnovationSums:
    dump, size = case.dump, case.dump.members + 1
    groups = {name: each for name in groupings if (each := _groups(dump, name))}
    sums = {name: np.zeros((len(each.names), len(MOMENTS))) for name, each in groups.items()}
    histograms = np.zeros((len(dump.types.names), size), np.intp)
    unknown = np.broadcast_to(np.nan, dump.used)
    innovations = unknown if dump.innovations is None else dump.innovations
    residuals = unknown if analysis.residuals is None else analysis.residuals
    has_members = not isinstance(dump, MeansAndSpreads)
    is_ranked = has_members and dump.innovations is not None
    # Each cycle needs noise of its own, or a fixed network would repeat it in a pooled histogram.
    rng = np.random.default_rng([case.seed, crc32(innovations[:64].round(3).tobytes())])
    overlaps, by_member = Overlaps(dump.types.counts(), dump.members), np.zeros((3, dump.members))
    unshared = np.zeros(len(dump.types.names))  # F, if only the spreads are known
    for rows, perturbations, variances in _blocks(case, dump):
        errors, codes, d = dump.error_std[rows], dump.types.codes[rows], innovations[rows]
        in_range(np.sqrt(variances) / errors, "the spread of Yb")
        terms = moments(variances, errors**2, d, residuals[rows])
        scaled = perturbations / errors[:, None]
        overlaps.add(codes, scaled)
        unshared += np.bincount(codes, (variances / errors**2) ** 2, len(unshared))
        by_member += _of_members(scaled, d / errors)
        for name, each in groups.items():
            for column, values in enumerate(terms):
                sums[name][:, column] += np.bincount(each.of_used[rows], values, len(each.names))
        if is_ranked:
            cells = (codes * size + ranks(perturbations, errors, d, rng))[~is_silent(variances, d)]
            histograms += np.bincount(cells, minlength=histograms.size).reshape(-1, size)
        progress.advance("Summing innovations", rows.stop, dump.used)
    by_group = {
        name: dict(zip(each.names, np.column_stack([each.possible, sums[name]]), strict=True))
        for name, each in groups.items()
    }
    by_type = dict(zip(dump.types.names, histograms, strict=True))
    orders = {name: each.order for name, each in groups.items()}
    overlap = overlaps.totals() / (dump.members - 1) ** 2 if has_members else unshared
    of_all = overlaps.of_all() / (dump.members - 1) ** 2 if has_members else unshared.sum()
    if dump.correlation is not None:
        of_all += np.vdot(dump.correlation, dump.correlation) - dump.used
    columns = dump.background.columns
    numbers = 1 + (np.arange(dump.members) if columns is None else columns)
    return InnovationSums(
        by_grouping=by_group,
        overlaps=dict(zip(dump.types.names, overlap + _overlaps_in_r(dump), strict=True)),
        overlap_of_all=float(of_all),
        ensemble_size=dump.members if has_members else np.inf,
        ranks=by_type if is_ranked else {},
        members=dict(zip(numbers.tolist(), by_member.T, strict=True)) if has_members else {},
        flags=_by_flag(dump),
        outliers=_outliers(case),
        orders=orders,
    )


def _blocks(case: Case, dump: Dump) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield slices of the dump's rows, with their inflated perturbations and their variances."""
    rho = field_at_observations(case.field, dump) if case.field else case.scheme.inflation
    root = np.broadcast_to(np.sqrt(rho), dump.used)
    for rows in spans(dump.used, dump.members):
        perturbations = dump.background[rows] * root[rows, None]
        squares = np.einsum("ik,ik->i", perturbations, perturbations)
        yield rows, perturbations, squares / (dump.members - 1)


def _of_members(perturbations: Floats, d: Floats) -> Floats:
    squares = np.einsum("ik,ik->k", perturbations, perturbations)
    departures = d @ d - 2 * d @ perturbations + squares
    return np.array([squares, d.sum() - perturbations.sum(axis=0), departures])


def _overlaps_in_r(dump: Dump) -> Floats:
    """Return each type's sum of squared error correlations between its different observations.

    With a full R, this adds to the standard error of the type's consistency.
    """
    found = np.zeros(len(dump.types.names))
    if dump.correlation is None:
        return found
    for code in range(len(found)):
        rows = np.flatnonzero(dump.types.codes == code)
        found[code] = np.square(dump.correlation[np.ix_(rows, rows)]).sum() - len(rows)
    return found


def _by_flag(dump: Dump) -> dict[Group, Floats]:
    found = {}
    for part in (dump, dump.of_rejected()) if dump.has("obs_qc") else ():
        flags, d = part.flags(), part.innovations
        d = np.full(part.used, np.nan) if d is None else d
        cells = part.types.codes * np.intp(len(flags.names)) + flags.codes
        known = np.isfinite(d)
        used = np.full(part.used, float(part is dump))
        terms = [None, used, known, *np.where(known, [d, d * d], 0)]
        sums = np.array([np.bincount(cells, term) for term in terms], float).T
        for cell in np.unique(cells).tolist():
            code, flag = divmod(cell, len(flags.names))
            found[part.types.names[code], flags.names[flag]] = sums[cell]
    return found


def _outliers(case: Case) -> dict[str, Floats]:
    """Return, by type, the sums behind the innovation statistics of the rejected outliers.

    The sums are in the order of `MOMENTS`. Only DART says which observations were outliers.
    """
    dump = case.dump
    if dump.file.system != "DART" or not dump.has("obs_qc") or dump.innovations is None:
        return {}
    rejected = dump.of_rejected()
    assert rejected.innovations is not None
    is_whole = np.isfinite(rejected.error_std * rejected.innovations)
    is_outlier = is_whole & (rejected.values("obs_qc") == _DART_OUTLIER)
    dump = with_r_factors(rejected.keeping(np.flatnonzero(is_outlier)), case.declared)[0]
    assert dump.innovations is not None
    sums = np.zeros((len(MOMENTS), len(dump.types.names)))
    for rows, _, variances in _blocks(case, dump):
        d = dump.innovations[rows]
        terms = moments(variances, dump.error_std[rows] ** 2, d, np.full(len(d), np.nan))
        sums += [np.bincount(dump.types.codes[rows], term, sums.shape[1]) for term in terms]
    return dict(zip(dump.types.names, sums.T, strict=True))


def _groups(dump: Dump, grouping: str) -> _Groups | None:
    """Group the observations by type and `grouping` (such as "level"); None if the dump cannot.

    The result has the groups' names, the group of each used observation, and each group's count of
    the observations that the options select, including those that quality control rejected.
    """
    listed = dump.listing(dump.is_possible)
    whole, types = Groups(np.zeros(0, np.intp), ("",), [0]), listed.types
    if (within := whole if grouping == "type" else GROUPINGS[grouping].groups(listed)) is None:
        return None
    width = len(within.names)
    codes = types.codes * np.intp(width) + within.codes if width > 1 else types.codes
    counts = np.bincount(codes)
    present, is_used = np.flatnonzero(counts), np.zeros_like(dump.is_possible)
    is_used[dump.index] = True
    names = [(types.names[code // width], within.names[code % width]) for code in present.tolist()]
    renumbered = np.cumsum(counts > 0, dtype=np.int32) - 1
    return _Groups(
        names, counts[present], renumbered[codes[is_used[dump.is_possible]]], within.order
    )
