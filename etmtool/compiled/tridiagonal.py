"""Householder's reduction A = QTQᵀ, with one matrix in each lane.

The tridiagonal T has the `diagonal`, and `beside[i]` joins its rows i − 1 and i. Q is the product
of the reflections I − β uuᵀ of the rows n − 1 down to 1. Each u stays in its row of the triangle.
"""

from etmtool.arrays import Floats
from etmtool.compiled.building import step
from etmtool.compiled.lanes import Lanes, every, if_above, load, sqrt, store, with_sign
from etmtool.compiled.triangles import row_start

NEGLIGIBLE_SQUARE = 1e-200  # in a matrix whose trace is 1


@step
def normalize(triangle: Floats, size: int) -> Lanes:
    """Divide each matrix by its trace, so that one tolerance fits all. Returns the divisors."""
    trace = every(0.0)
    for row in range(size):
        trace = trace + load(triangle, row_start(row) + row)
    trace = if_above(trace, every(1e-290), trace, every(1e-290))
    factor = every(1.0) / trace
    for entry in range(row_start(size)):
        store(triangle, entry, load(triangle, entry) * factor)
    return trace


@step
def reduce(triangle: Floats, diagonal: Floats, beside: Floats, betas: Floats, work: Floats) -> None:
    """Reduce the symmetric matrix in the packed `triangle` to tridiagonal form, by Householder.

    The result goes to `diagonal` and the off-diagonal `beside`. Each reflection I − β uuᵀ leaves
    its u in a row of `triangle`, and its β in `betas`. `work` is scratch space.
    """
    zero = every(0.0)
    for row in range(len(diagonal) - 1, 0, -1):
        u = row_start(row)
        squares = zero
        for j in range(row):
            squares = squares + load(triangle, u + j) * load(triangle, u + j)
        last = load(triangle, u + row - 1)
        joint = zero - with_sign(sqrt(squares), last)
        half_norm = squares - last * joint
        beta = if_above(half_norm, every(NEGLIGIBLE_SQUARE), every(1.0) / half_norm, zero)
        store(triangle, u + row - 1, last - joint)
        store(diagonal, row, load(triangle, u + row))
        store(beside, row, joint)
        store(betas, row, beta)
        reflect(triangle, row, triangle[u:], beta, work)
    store(diagonal, 0, load(triangle, 0))
    store(beside, 0, zero)


@step
def reflect(triangle: Floats, size: int, u: Floats, beta: Lanes, w: Floats) -> None:
    """Replace a symmetric A by HAH, for the Householder reflection H = I − `beta` · uuᵀ.

    A is the first `size` rows of the packed lower `triangle`. `w` is scratch space.
    """
    # HAH = A − uwᵀ − wuᵀ, for w = βAu − (β²uᵀAu/2) u. Rows go in pairs, which halves the traffic in
    # u and w and keeps two sums under way.
    odd = size & 1
    store(w, 0, load(triangle, 0) * load(u, 0))
    for i in range(odd, size, 2):
        upper, lower, ui, uj = row_start(i), row_start(i + 1), load(u, i), load(u, i + 1)
        between = load(triangle, lower + i)
        wi = load(triangle, upper + i) * ui + between * uj
        wj = load(triangle, lower + i + 1) * uj + between * ui
        for m in range(i):
            a, b, um = load(triangle, upper + m), load(triangle, lower + m), load(u, m)
            wi, wj = wi + a * um, wj + b * um
            store(w, m, load(w, m) + a * ui + b * uj)
        store(w, i, wi)
        store(w, i + 1, wj)
    along = every(0.0)
    for i in range(size):
        along = along + load(w, i) * load(u, i)
    along = along * beta * every(0.5)
    for i in range(size):
        store(w, i, beta * (load(w, i) - along * load(u, i)))
    if odd:
        store(triangle, 0, load(triangle, 0) - every(2.0) * load(u, 0) * load(w, 0))
    for i in range(odd, size, 2):
        upper, lower = row_start(i), row_start(i + 1)
        ui, uj, wi, wj = load(u, i), load(u, i + 1), load(w, i), load(w, i + 1)
        for m in range(i + 1):
            um, wm = load(u, m), load(w, m)
            store(triangle, upper + m, load(triangle, upper + m) - ui * wm - wi * um)
            store(triangle, lower + m, load(triangle, lower + m) - uj * wm - wj * um)
        store(triangle, lower + i + 1, load(triangle, lower + i + 1) - every(2.0) * uj * wj)


@step
def _reflect_two(
    vectors: Floats, first: int, second: int, u: Floats, size: int, beta: Lanes
) -> None:
    """Apply the reflection I − `beta` · uuᵀ, in place, to two runs of `size` entries in `vectors`.

    They start at `first` and `second`. If those are equal, the run is reflected once.
    """
    a = b = every(0.0)
    for m in range(size):
        a, b = a + load(u, m) * load(vectors, first + m), b + load(u, m) * load(vectors, second + m)
    a, b = a * beta, b * beta
    for m in range(size):
        um, x, y = load(u, m), load(vectors, first + m), load(vectors, second + m)
        store(vectors, first + m, x - a * um)
        store(vectors, second + m, y - b * um)


@step
def form_basis(triangle: Floats, betas: Floats, basis: Floats) -> None:
    """Fill `basis`, column after column, with the orthogonal matrix of a tridiagonal reduction.

    It is the product of the reflections I − β uuᵀ that `reduce` left in `triangle` and `betas`.
    """
    size = len(betas)
    for entry in range(size * size):
        store(basis, entry, every(0.0))
    for column in range(size):
        store(basis, column * (size + 1), every(1.0))
    for row in range(1, size):
        u, beta = triangle[row_start(row) :], load(betas, row)
        for column in range(0, row, 2):  # a column beyond the reflection is 0 there, and stays
            _reflect_two(basis, column * size, (column + 1) * size, u, row, beta)


@step
def turn_back(reflections: Floats, betas: Floats, triangle: Floats, work: Floats) -> None:
    """Undo the tridiagonal reduction's change of basis: replace X in `triangle` by QXQᵀ.

    X is symmetric, and Q is the product of the Householder `reflections`.
    """
    size = len(betas)
    for row in range(1, size):
        u, beta = reflections[row_start(row) :], load(betas, row)
        reflect(triangle, row, u, beta, work)
        for i in range(row, size - 1, 2):
            _reflect_two(triangle, row_start(i), row_start(i + 1), u, row, beta)
        if (size - row) & 1:
            last = row_start(size - 1)
            _reflect_two(triangle, last, last, u, row, beta)
