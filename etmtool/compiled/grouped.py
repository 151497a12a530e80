"""Gram matrices from sums over groups of observations, which a batch of analyses shares.

G is made one square of `WIDTH` × `WIDTH` entries at a time, so that the groups' sums for that
square stay in the cache while every analysis takes its share of them.
"""

import math

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import (
    WIDTH,
    copy_scaled,
    every,
    load,
    load_block,
    plus_outer,
    store_block,
    workspace,
)

_MOST_COPIED_VALUES = 2**20


def grams(rows: Floats, obs: Ints, within: Floats, sizes: Ints, across: Floats) -> Floats:
    """Return each analysis' Σ w zzᵀ (B, k, k), over the `rows` z (m, k) that `obs` lists.

    Group g is the next `sizes[g]` entries of `obs`. In analysis b, the weight w of its entry i is
    `across[b, g]` × `within[i]`.
    """
    require_shapes(within=(within, obs.shape), obs=(obs, (sizes.sum(),)))
    require_shapes(across=(across, (len(across), len(sizes))))
    edges = np.append(0, np.cumsum(sizes))
    most = _MOST_COPIED_VALUES // rows.shape[1]
    gram = _part(rows, obs[:most], within[:most], edges.clip(0, most), across)
    for first in range(most, len(obs), most):
        part = slice(first, first + most)
        gram += _part(rows, obs[part], within[part], (edges - first).clip(0, most), across)
    return gram


def lists(
    obs: Ints, within: Floats, groups: Ints, across: Floats, total: int
) -> tuple[Ints, Floats]:
    """List each analysis' `obs` that have a weight, and those weights: `total` of each, end to end.

    In analysis b, `obs[i]` has the weight `across[b, groups[i]]` × `within[i]`.
    """
    require_shapes(within=(within, obs.shape), groups=(groups, obs.shape))
    listed, weights = np.empty(total + 1, np.intp), np.empty(total + 1)
    _list(obs, within, groups, across, listed, weights)
    return listed[:total], weights[:total]


def _part(rows: Floats, obs: Ints, within: Floats, edges: Ints, across: Floats) -> Floats:
    """Sum over one run of observations, in which group g lies between `edges` g and g + 1."""
    count, k = len(across), rows.shape[1]
    present = np.flatnonzero(np.diff(edges))
    # A team is `WIDTH` analyses. It lists the groups that any of them sees, with all their weights.
    teams = np.zeros((-(-count // WIDTH), WIDTH, len(present)))
    teams.reshape(-1, len(present))[:count] = across[:, present[0] : present[-1] + 1]
    is_seen = teams.any(axis=1)
    groups = np.nonzero(is_seen)[1].copy()
    lists = np.append(0, np.cumsum(is_seen.sum(axis=1))), groups, teams.mT[is_seen]
    panel = workspace(-(-k // WIDTH), len(obs))
    rooms = workspace(len(present) * WIDTH), workspace(WIDTH * WIDTH), workspace(WIDTH)
    gram = np.empty((count, k, k))
    _grams(rows, obs, within, edges[present + 1], *lists, panel, *rooms, gram)
    return gram


@step
def _fill(rows: Floats, obs: Ints, weights: Floats, panel: Floats) -> None:
    """Copy the rows `obs`, times the roots of their weights, to `panel` (vectors, obs, lanes)."""
    k = rows.shape[1]
    for i in range(len(obs)):
        root = math.sqrt(weights[i])
        for vector in range(k // WIDTH):
            place = (vector * len(obs) + i) * WIDTH
            copy_scaled(rows, obs[i] * k + vector * WIDTH, panel, place, every(root))
        for lane in range(k % WIDTH):
            panel[k // WIDTH, i, lane] = root * rows[obs[i], k - k % WIDTH + lane]


@step
def _sum_groups(left: Floats, right: Floats, ends: Ints, zeros: Floats, sums: Floats) -> None:
    """Fill `sums` with a square for each group: its outer products of `left` and `right`."""
    start = 0
    for group in range(len(ends)):
        square = load_block(zeros, 0, 1)
        for i in range(start, ends[group]):
            square = plus_outer(square, left, i, load(right, i))
        store_block(sums, group * WIDTH, 1, square)
        start = ends[group]


@step
def _combine(sums: Floats, groups: Ints, weights: Floats, zeros: Floats, squares: Floats) -> None:
    """Fill `squares`, one for each analysis of a team, with the weighted `sums` of its `groups`."""
    for row in range(0, WIDTH, 2):
        upper = lower = load_block(zeros, 0, 1)
        for i in range(len(groups)):
            place = groups[i] * WIDTH + row
            upper = plus_outer(upper, weights, i, load(sums, place))
            lower = plus_outer(lower, weights, i, load(sums, place + 1))
        store_block(squares, row, WIDTH, upper)
        store_block(squares, row + 1, WIDTH, lower)


@step
def _place(squares: Floats, top: int, left: int, gram: Floats) -> None:
    """Copy a team's `squares` into its matrices, at row `top` and column `left`."""
    k = gram.shape[1]
    for analysis in range(min(WIDTH, len(gram))):
        for row in range(min(WIDTH, k - top)):
            source = analysis * WIDTH + row
            if left + WIDTH <= k:
                place = (analysis * k + top + row) * k + left
                copy_scaled(squares, source * WIDTH, gram, place, every(1.0))
            else:
                for column in range(k - left):
                    gram[analysis, top + row, left + column] = squares[source, column]


@kernel(
    *(given(2), given(1, INT), given(1), given(1, INT)),
    *(given(1, INT), given(1, INT), given(2)),
    *(filled(3), filled(2), filled(2), given(2), filled(3)),
)
def _grams(
    rows: Floats,
    obs: Ints,
    within: Floats,
    group_ends: Ints,
    team_edges: Ints,
    groups: Ints,
    weights: Floats,
    panel: Floats,
    sums: Floats,
    squares: Floats,
    zeros: Floats,
    gram: Floats,
) -> None:
    _fill(rows, obs, within, panel)
    for band in range(len(panel)):
        for column in range(band + 1):
            _sum_groups(panel[band], panel[column], group_ends, zeros, sums)
            for team in range(len(team_edges) - 1):
                start, end = team_edges[team], team_edges[team + 1]
                _combine(sums, groups[start:end], weights[start:end], zeros, squares)
                _place(squares, band * WIDTH, column * WIDTH, gram[team * WIDTH :])
    for analysis in range(len(gram)):
        matrix = gram[analysis]
        for row in range(len(matrix)):
            for column in range(row):
                matrix[column, row] = matrix[row, column]


@kernel(given(1, INT), given(1), given(1, INT), given(2), filled(1, INT), filled(1))
def _list(
    obs: Ints, within: Floats, groups: Ints, across: Floats, listed: Ints, weights: Floats
) -> None:
    kept = np.uintp(0)
    for analysis in range(len(across)):
        for i in range(len(obs)):
            factor = across[analysis, np.uintp(groups[i])]
            listed[kept], weights[kept] = obs[i], factor * within[i]
            kept += np.uintp(factor > 0)
