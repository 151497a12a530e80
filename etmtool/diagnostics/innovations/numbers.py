"""The sums behind the statistics of the innovations, from one pass over Yb."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, spans
from etmtool.diagnostics.innovations.analysis import Analysis
from etmtool.dumps.dump import Dump
from etmtool.ensemble.innovations import MOMENTS, moments, ranks
from etmtool.study.case import Case
from etmtool.study.groups import GROUPINGS, Groups
from etmtool.study.scaling import in_range

Group = tuple[str, str]  # a type, and its layer, band or time
Sums = dict[Group, Floats]  # the observations possible, and then `MOMENTS`


@dataclass(frozen=True)
class InnovationNumbers:
    """They add up over cycles."""

    sums: dict[str, Sums]  # for each grouping that the dump allows
    ranks: dict[str, Ints]  # for each type, how often each rank occurs
    orders: dict[str, dict[str, Any]]  # of each grouping's names
    notes: Sequence[str] = ()  # on what the figures rest on, and what is left out


@dataclass(frozen=True)
class _Groups:
    names: list[Group]
    possible: Ints
    of_used: Array
    order: dict[str, Any]


def compute(case: Case, analysis: Analysis, groupings: Iterable[str]) -> InnovationNumbers:
    dump, size = case.dump, case.dump.members + 1
    groups = {name: each for name in groupings if (each := _groups(dump, name))}
    sums = {name: np.zeros((len(each.names), len(MOMENTS))) for name, each in groups.items()}
    histograms = np.zeros((len(dump.types.names), size), np.intp)
    unknown = np.broadcast_to(np.nan, dump.used)
    innovations = unknown if dump.innovations is None else dump.innovations
    residuals = unknown if analysis.residuals is None else analysis.residuals
    is_ranked = dump.innovations is not None and not dump.file.has_only_moments
    # Each cycle needs noise of its own, or a fixed network would repeat it in a pooled histogram.
    rng = np.random.default_rng([case.seed, crc32(innovations[:64].round(3).tobytes())])
    rho = case.field.at(dump.positions) if case.field else case.scheme.inflation
    root = np.broadcast_to(np.sqrt(rho), dump.used)
    for rows in spans(dump.used, dump.members):
        perturbations, errors = dump.background[rows] * root[rows, None], dump.error_std[rows]
        variances = np.einsum("ik,ik->i", perturbations, perturbations) / (dump.members - 1)
        in_range(np.sqrt(variances) / errors, "the spread of Yb")
        terms = moments(variances, errors**2, innovations[rows], residuals[rows])
        for name, each in groups.items():
            for column, values in enumerate(terms):
                sums[name][:, column] += np.bincount(each.of_used[rows], values, len(each.names))
        if is_ranked:
            cells = dump.types.codes[rows] * size
            cells = cells + ranks(perturbations, errors, innovations[rows], rng)
            histograms += np.bincount(cells, minlength=histograms.size).reshape(-1, size)
        progress.advance("Summing innovations", rows.stop, dump.used)
    by_group = {
        name: dict(zip(each.names, np.column_stack([each.possible, sums[name]]), strict=True))
        for name, each in groups.items()
    }
    by_type = dict(zip(dump.types.names, histograms, strict=True))
    orders = {name: each.order for name, each in groups.items()}
    return InnovationNumbers(by_group, by_type if is_ranked else {}, orders)


def _groups(dump: Dump, grouping: str) -> _Groups | None:
    """Possible are all the observations that the options select, whatever their QC says."""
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
