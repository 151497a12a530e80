"""Eigenvalues and eigenvectors of symmetric matrices like G, one in each lane."""

import numpy as np

from etmtool.arrays import Floats, Mask
from etmtool.compiled.arguments import FLAG, INT
from etmtool.compiled.building import filled, given, kernel, require_shapes, step
from etmtool.compiled.lanes import WIDTH, any_above, every, if_above, load, store, workspace
from etmtool.compiled.square_root import LARGEST_GAMMA, TOGETHER, deficit, poles
from etmtool.compiled.sweeps import CONVERGED_SQUARE, diagonalize
from etmtool.compiled.triangles import pack, room_for_triangle, unpack
from etmtool.compiled.tridiagonal import form_basis, normalize, reduce, turn_back

VALUES, VECTORS, DEFICIT = range(3)


def eigen(matrices: Floats, wanted: int) -> tuple[Floats, Floats, Mask]:
    """Decompose symmetric matrices A (B, n, n).

    Returns the descending eigenvalues (B, n), the matrices that are `wanted`, and a mask of the
    analyses that converged with no eigenvalue above `LARGEST_GAMMA`. `VALUES` asks for no matrices,
    `VECTORS` for the eigenvectors as columns, and `DEFICIT` for I − (I + A)^(−1/2).
    """
    count, size = matrices.shape[:2]
    require_shapes(matrices=(matrices, (count, size, size)))
    values, is_sound = np.empty((count, size)), np.empty(count, bool)
    found = np.empty((count * (wanted != VALUES), size, size))
    rules = poles() if wanted == DEFICIT else np.zeros((0, 0, 0))
    rooms = room_for_triangle(size), workspace(6 + 2 * TOGETHER, size)
    second = room_for_triangle(size) if wanted == DEFICIT else workspace(size**2 * bool(wanted))
    _eigen(np.ascontiguousarray(matrices), wanted, rules, *rooms, second, values, found, is_sound)
    return values, found, is_sound & (values[:, 0] <= LARGEST_GAMMA)


@step
def _rank(values: Floats, places: Floats) -> None:
    """Fill `places` with each value's place in descending order. Counting needs no branch."""
    for i in range(len(values)):
        value, place = load(values, i), every(0.0)
        for j in range(i):
            place = if_above(value, load(values, j), place, place + every(1.0))
        for j in range(i + 1, len(values)):
            place = if_above(load(values, j), value, place + every(1.0), place)
        store(places, i, place)


@step
def _rule_for(rules: Floats, values: Floats) -> int:
    """Return the index of the cheapest quadrature rule whose range covers all the eigenvalues.

    `rules` are approximations of the inverse square root, from `poles`. If none covers the
    eigenvalues `values`, the last is chosen.
    """
    rule = 0
    for i in range(len(values)):
        while rule < len(rules) - 1 and any_above(load(values, i), every(rules[rule, 0, 0])):
            rule += 1
    return rule


@kernel(
    *(given(3), INT, given(3), filled(2), filled(3), filled(2)),
    *(filled(2), filled(3), filled(1, FLAG)),
)
def _eigen(
    matrices: Floats,
    wanted: int,
    rules: Floats,
    triangle: Floats,
    work: Floats,
    second: Floats,
    values: Floats,
    found: Floats,
    converged: Mask,
) -> None:
    size, basis = matrices.shape[1], second[: len(second) * (wanted == VECTORS)]
    diagonal, beside, betas, places = work[0], work[1], work[2], work[3]
    for first in range(0, len(matrices), WIDTH):
        pack(matrices, first, triangle)
        scale = normalize(triangle, size)
        reduce(triangle, diagonal, beside, betas, places)
        for i in range(size):
            store(work[4], i, load(diagonal, i) * scale)
            store(work[5], i, load(beside, i) * scale)
        if wanted == VECTORS:
            form_basis(triangle, betas, basis)
        diagonalize(diagonal, beside, basis)
        for i in range(size):
            store(diagonal, i, load(diagonal, i) * scale)
        if wanted == DEFICIT:
            deficit(work[4], work[5], rules[_rule_for(rules, diagonal)], work[6:], second)
            turn_back(triangle, betas, second, places)
            unpack(second, first, found)
        _rank(diagonal, places)
        for lane in range(min(WIDTH, len(matrices) - first)):
            is_sound = True
            for i in range(size):
                is_sound &= beside[i, lane] <= CONVERGED_SQUARE and abs(diagonal[i, lane]) < np.inf
                place = np.uintp(places[i, lane])
                values[first + lane, place] = diagonal[i, lane]
                for m in range(size if wanted == VECTORS else 0):
                    found[first + lane, m, place] = basis[np.uintp(i * size + m), lane]
            converged[first + lane] = is_sound
