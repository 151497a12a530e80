"""ZᵀZ and ZZᵀ for analyses that list their observations, without first gathering each one's Z.

Analysis b has the rows `obs[starts[b]:][:counts[b]]` of Y, under the `weights` at the same places.
"""

import math

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.compiled.arguments import INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import (
    CACHE_LINE,
    WIDTH,
    copy_scaled,
    every,
    load,
    load_block,
    plus_outer,
    plus_scaled,
    prefetch,
    store_block,
    workspace,
)

_LISTS = given(1, INT), given(1), given(1, INT), given(1, INT)
# Rows are copied, under their weights, into a panel that stays in the cache.
_PANEL_VALUES = 250 * WIDTH**2


def _vectors(size: int) -> int:
    return -(-size // WIDTH)


def grams(rows: Floats, obs: Ints, weights: Floats, starts: Ints, counts: Ints) -> Floats:
    """Return each analysis' Gram matrix (B, k, k): Σ w zzᵀ over its observations.

    z is an observation's scaled perturbations in `rows` (m, k), which must sum to zero, and w its
    localization weight. Analysis b has `counts[b]` entries of `obs` and `weights`, from
    `starts[b]`.
    """
    return sums_of(rows, np.zeros(0), obs, weights, starts, counts)[0]


def sums_of(
    rows: Floats, innovations: Floats, obs: Ints, weights: Floats, starts: Ints, counts: Ints
) -> tuple[Floats, Floats]:
    """Return `grams`, and `projected_innovations` unless there are none, from one read of rows."""
    require_shapes(weights=(weights, obs.shape), counts=(counts, starts.shape))
    require_shapes(innovations=(innovations, (len(rows) if len(innovations) else 0,)))
    k = rows.shape[1]
    width = _vectors(k - 1) * WIDTH
    gram, projected = np.empty((len(starts), k, k)), np.zeros((len(starts), k))
    room = _room(max(48, _PANEL_VALUES // width), width)
    innovations = np.ascontiguousarray(innovations)
    _grams(rows, innovations, obs, weights, starts, counts, *room, gram, projected)
    return gram, projected


def projected_innovations(
    rows: Floats, innovations: Floats, obs: Ints, weights: Floats, starts: Ints, counts: Ints
) -> Floats:
    """Return each analysis' innovations in ensemble space (B, k): Σ weight × innovation × row.

    `rows` (m, k) and `innovations` (m,) are scaled by the observation error, but not localized.
    Analysis b sums over `counts[b]` entries of `obs` and `weights`, from `starts[b]`.
    """
    require_shapes(weights=(weights, obs.shape), counts=(counts, starts.shape))
    require_shapes(innovations=(innovations, (len(rows),)))
    projected = np.zeros((len(starts), rows.shape[1]))
    _project(rows, np.ascontiguousarray(innovations), obs, weights, starts, counts, projected)
    return projected


def weights_of(wanted: Ints, obs: Ints, weights: Floats, starts: Ints, counts: Ints) -> Floats:
    """Return the localization weight of observation `wanted[b]` in each analysis b; 0 if unused.

    Analysis b has `counts[b]` entries of `obs` and `weights`, from `starts[b]`.
    """
    require_shapes(weights=(weights, obs.shape), counts=(counts, starts.shape))
    require_shapes(wanted=(wanted, starts.shape))
    found = np.zeros(len(starts))
    _weights_of(np.ascontiguousarray(wanted, np.intp), obs, weights, starts, counts, found)
    return found


def outers(rows: Floats, obs: Ints, weights: Floats, starts: Ints, count: int) -> Floats:
    """Return each analysis' localized background covariance in observation space (B, count, count).

    Analysis b has `count` entries of `obs` and `weights`, from `starts[b]`. The result is ZZᵀ,
    where Z holds their scaled perturbations from `rows`, times the roots of the weights.
    """
    require_shapes(weights=(weights, obs.shape))
    panel, sums = _room(rows.shape[1], _vectors(max(count, 1)) * WIDTH)
    outer = np.empty((len(starts), count, count))
    _outers(rows, obs, weights, starts, panel, sums, outer)
    return outer


def _room(length: int, width: int) -> tuple[Floats, Floats]:
    """Allocate a buffer for `length` rows of perturbations, and one for the sums of their products.

    Both are padded, since SIMD loads and stores run over the edges.
    """
    # Rows that lie a large power of two apart would compete for the same places in the cache.
    stride = width + CACHE_LINE * (width % (4 * CACHE_LINE) == 0)
    panel = workspace(length + WIDTH, stride // WIDTH)
    sums = workspace(width, _vectors(width // WIDTH) * WIDTH)
    return panel.reshape(length + WIDTH, stride), sums.reshape(width, -1)


@step
def _add_products(
    panel: Floats, length: int, size: int, sums: Floats, rows: Floats, coming: Ints
) -> None:
    """Add the lower triangle of PᵀP to `sums`, where P is `panel[:length, :size]`.

    Meanwhile `rows[coming]`, which the next call will need, is prefetched into the CPU cache.
    """
    line, k = 0, rows.shape[1]
    stride, pitch = panel.shape[1] // WIDTH, sums.shape[1] // WIDTH
    across = -(-size // WIDTH)
    # A few last rows are cheaper one by one than as a block that is mostly padding.
    by_rows = size % WIDTH * (pitch // WIDTH) < across
    blocks = size // WIDTH if by_rows else across
    for band in range(blocks):
        for column in range(0, band, 2):
            place = band * WIDTH * pitch + column
            left, right = load_block(sums, place, pitch), load_block(sums, place + 1, pitch)
            for row in range(length):
                start = row * stride
                left = plus_outer(left, panel, start + band, load(panel, start + column))
                right = plus_outer(right, panel, start + band, load(panel, start + column + 1))
                if line < k + CACHE_LINE and row < len(coming):
                    prefetch(rows, coming[row] * k + min(line, k - 1))
            line += CACHE_LINE
            store_block(sums, place, pitch, left)
            store_block(sums, place + 1, pitch, right)
        if band % 2 == 0:
            place = band * WIDTH * pitch + band
            block = load_block(sums, place, pitch)
            for row in range(length):
                start = row * stride + band
                block = plus_outer(block, panel, start, load(panel, start))
            store_block(sums, place, pitch, block)
    for last in range(blocks * WIDTH, size):
        for column in range(0, across, WIDTH):
            place = last * pitch + column
            block = load_block(sums, place, 1)
            for row in range(length):
                block = plus_scaled(
                    block, panel, row * stride + column, every(panel[row, np.uintp(last)])
                )
            store_block(sums, place, 1, block)


@step
def _clear(sums: Floats, rows: int) -> None:
    for row in range(rows):
        for column in range(sums.shape[1]):
            sums[row, column] = 0.0


@step
def _mirror(sums: Floats, size: int, matrix: Floats) -> None:
    for row in range(size):
        for column in range(size):
            matrix[row, column] = sums[row, column]
    for row in range(size):
        for column in range(row):
            matrix[column, row] = sums[row, column]


@step
def _fill(rows: Floats, obs: Ints, weights: Floats, panel: Floats) -> None:
    """Copy the perturbations of `obs`, times the roots of their weights, into the buffer `panel`.

    The last member is left out. A row's final SIMD vector may overlap the one before it.
    """
    k, width = rows.shape[1], panel.shape[1]
    for row in range(len(obs)):
        root, source = math.sqrt(weights[row]), obs[row] * k
        if k <= WIDTH:
            for member in range(k - 1):
                panel[row, member] = root * rows[obs[row], member]
            continue
        for member in range(0, k - 1 - WIDTH, WIDTH):
            copy_scaled(rows, source + member, panel, row * width + member, every(root))
        member = k - 1 - WIDTH
        copy_scaled(rows, source + member, panel, row * width + member, every(root))


@step
def _add_projections(
    rows: Floats, innovations: Floats, obs: Ints, weights: Floats, total: Floats
) -> None:
    for pair in range(0, len(obs), 2):  # two at a time halves the trips to `total`
        other = min(pair + 1, len(obs) - 1)
        a, b = weights[pair] * innovations[obs[pair]], weights[other] * innovations[obs[other]]
        first, second, b = rows[obs[pair]], rows[obs[other]], b if other > pair else 0.0
        for member in range(len(total)):
            total[member] += a * first[member] + b * second[member]


@kernel(given(2), given(1), *_LISTS, filled(2), filled(2), filled(3), filled(2))
def _grams(
    rows: Floats,
    innovations: Floats,
    obs: Ints,
    weights: Floats,
    starts: Ints,
    counts: Ints,
    panel: Floats,
    sums: Floats,
    gram: Floats,
    projected: Floats,
) -> None:
    """Fill `gram` with each analysis' weighted sum of the outer products of its observations' rows.

    Analysis b has `counts[b]` entries of `obs` and `weights`, from `starts[b]`. `panel` and `sums`
    are scratch space. The last row and column are deduced, since each of `rows` sums to zero.
    """
    last, most = rows.shape[1] - 1, len(panel) - WIDTH
    for analysis in range(len(starts)):
        _clear(sums, last)
        end, matrix = starts[analysis] + counts[analysis], gram[analysis]
        # Panels of equal length, so that each has time to fetch the next, also of another analysis.
        share = counts[analysis] // (counts[analysis] // most + 1) + 1
        for first in range(starts[analysis], end, share):
            length = min(share, end - first)
            some = obs[first : first + length]
            _fill(rows, some, weights[first:], panel)
            if len(innovations):  # while the rows are in the cache
                _add_projections(rows, innovations, some, weights[first:], projected[analysis])
            _add_products(panel, length, last, sums, rows, obs[first + length :])
        _mirror(sums, last, matrix)
        for column in range(last + 1):
            matrix[last, column] = 0.0
        for row in range(last):
            for column in range(last):
                matrix[last, column] -= matrix[row, column]
        for row in range(last):
            matrix[row, last] = matrix[last, row]
            matrix[last, last] -= matrix[last, row]


@kernel(given(1, INT), *_LISTS, filled(1))
def _weights_of(
    wanted: Ints, obs: Ints, weights: Floats, starts: Ints, counts: Ints, found: Floats
) -> None:
    for analysis in range(len(starts)):
        for pair in range(starts[analysis], starts[analysis] + counts[analysis]):
            if obs[pair] == wanted[analysis]:
                found[analysis] = weights[pair]
                break


@kernel(given(2), given(1), *_LISTS, filled(2))
def _project(
    rows: Floats,
    innovations: Floats,
    obs: Ints,
    weights: Floats,
    starts: Ints,
    counts: Ints,
    projected: Floats,
) -> None:
    for analysis in range(len(starts)):
        first = starts[analysis]
        some = obs[first : first + counts[analysis]]
        _add_projections(rows, innovations, some, weights[first:], projected[analysis])


@kernel(given(2), given(1, INT), given(1), given(1, INT), filled(2), filled(2), filled(3))
def _outers(
    rows: Floats,
    obs: Ints,
    weights: Floats,
    starts: Ints,
    panel: Floats,
    sums: Floats,
    outer: Floats,
) -> None:
    k, count = rows.shape[1], outer.shape[1]
    for analysis in range(len(starts)):
        for column in range(count):
            pair = np.uintp(starts[analysis] + column)
            source, root = np.uintp(obs[pair]), math.sqrt(weights[pair])
            for member in range(k):
                panel[member, column] = root * rows[source, member]
        _clear(sums, count)
        _add_products(panel, k, count, sums, rows, obs[:0])
        _mirror(sums, count, outer[analysis])
