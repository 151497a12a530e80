"""The dump's T, and the points that it belongs to."""

from math import prod

import numpy as np

from etmtool.arrays import Floats, Ints, cheap_gap, picked
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.errors import InputError
from etmtool.study.analysis_points import distinct_rows, matching


def transform_count(dump: Dump) -> int | None:
    """Return how many ensemble transform matrices the dump stores in its dataset T.

    Return None if there is no T, or its matrices are not k × k for the k members in use.
    """
    shape, k = dump.file.fields["T"].shape if dump.has("T") else (), dump.members
    if len(shape) in (2, 3) and (k, k) in (shape[-2:], shape[:2]):
        return prod(shape) // k**2
    return None


def read_transforms(dump: Dump, chosen: Ints) -> Floats:
    """Read the stored ensemble transforms with indices `chosen`, as (chosen, members, members).

    The others are not read, since the whole dataset may not fit in memory.
    """
    stored, k = dump.file.fields["T"], dump.members

    def read(analyses: slice) -> Floats:
        if len(stored.shape) == 2:
            return stored.numbers()[None]
        if stored.shape[-2:] == (k, k):
            return stored.numbers(np.s_[analyses, :, :])
        return stored.numbers(np.s_[:, :, analyses]).T  # as Fortran stores (N, k, k)

    matrices = picked(read, chosen, k * k, cheap_gap(k * k)).reshape(-1, k, k)
    if np.isnan(matrices).any():
        analysis = chosen[np.argwhere(np.isnan(matrices))[0, 0]]
        raise InputError(f"T has missing values in analysis {analysis}")
    return matrices.mT if stored.holds_transposes(k) else matrices


def is_at(dump: Dump, analysis_points: Positions) -> bool:
    """True if the stored transforms lie at `analysis_points` horizontally, or have no positions."""
    own = dump.positions_of("transform", None)
    if own.horizontal is None or analysis_points.horizontal is None:
        return own.horizontal is None
    return np.array_equal(own.horizontal, analysis_points.horizontal)


def transform_positions(dump: Dump, count: int) -> Positions:
    """Return the positions of the `count` stored transform matrices; raise InputError if unknown.

    If none are stored with them, the first of these sets that has `count` positions is used: the
    state's points, the state's columns, the observations.
    """
    if (own := dump.positions_of("transform", None)).count == count:
        return own
    if own.count:
        raise InputError(f"T holds {count:,} analyses, but has {own.count:,} positions")
    state = dump.positions_of("state", dump.ensemble("Xb"))
    if state.horizontal is not None and dump.positions.horizontal is not None:
        state = matching(state, "state", dump.positions)
    for levels in (("pressure", "height"), ()):
        kept = state.with_levels(*levels)
        if kept.count and (distinct := distinct_rows(kept)[0]).count == count:
            return distinct
    if dump.positions.count == count:
        return dump.positions
    raise InputError(
        f"T holds {count:,} analyses, but neither the state nor the observations have so many "
        "positions; --grid or --point says where they are"
    )
