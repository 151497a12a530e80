"""The QR method on tridiagonal matrices whose trace is 1, one in each lane.

All lanes sweep in step, until each has converged. A further sweep does a converged lane no harm.
"""

from etmtool.arrays import Floats
from etmtool.compiled.building import step
from etmtool.compiled.lanes import Lanes, any_above, every, if_above, load, sqrt, store, with_sign

CONVERGED_SQUARE = 1e-33  # an off-diagonal entry whose square is this small counts as zero
_MOST_SWEEPS = 40
_VANISHING = 1e-140


@step
def diagonalize(diagonal: Floats, beside: Floats, basis: Floats) -> None:
    """Replace the `diagonal` of a symmetric tridiagonal matrix by its eigenvalues, by QR sweeps.

    `beside` holds the off-diagonal, and is left with the squares of what remains of it. Unless
    `basis` is empty, the same rotations turn its columns into eigenvectors.
    """
    for i in range(len(diagonal) if len(basis) == 0 else 0):
        store(beside, i, load(beside, i) * load(beside, i))
    for last in range(len(diagonal) - 1, 0, -1):
        for sweep in range(_MOST_SWEEPS + 1):
            square = load(beside, last) * load(beside, last) if len(basis) else load(beside, last)
            if sweep == _MOST_SWEEPS or not any_above(square, every(CONVERGED_SQUARE)):
                store(beside, last, square)
                break
            shift = _wilkinson_shift(diagonal, square, last)
            if len(basis):
                _sweep_turning(diagonal, beside, last, shift, basis)
            else:
                _sweep_of_squares(diagonal, beside, last, shift)


@step
def _wilkinson_shift(diagonal: Floats, square: Lanes, last: int) -> Lanes:
    corner = load(diagonal, last)
    half_gap = (load(diagonal, last - 1) - corner) * every(0.5)
    divisor = half_gap + with_sign(sqrt(half_gap * half_gap + square), half_gap)
    return corner - if_above(square, every(CONVERGED_SQUARE), square / divisor, every(0.0))


@step
def _sweep_turning(
    diagonal: Floats, beside: Floats, last: int, shift: Lanes, basis: Floats
) -> None:
    size, zero, one = len(diagonal), every(0.0), every(1.0)
    pivot, cosine, sine = load(diagonal, 0) - shift, one, zero
    for i in range(last):
        joint, following = load(beside, i + 1), load(diagonal, i + 1) - shift
        joint = if_above(joint * joint, every(CONVERGED_SQUARE), joint, zero)
        turned_joint, turned_pivot = cosine * joint, cosine * pivot
        square = pivot * pivot + joint * joint
        radius = sqrt(square)
        store(beside, i, sine * radius)
        inverse = radius * (one / square)  # so that the division need not wait for the root
        sine = if_above(square, every(_VANISHING), joint * inverse, zero)
        cosine = if_above(square, every(_VANISHING), pivot * inverse, one)
        pivot = cosine * following - sine * turned_joint
        store(diagonal, i, turned_pivot + sine * (cosine * turned_joint + sine * following) + shift)
        for m in range(i * size, (i + 1) * size):
            x, y = load(basis, m), load(basis, m + size)
            store(basis, m, cosine * x + sine * y)
            store(basis, m + size, cosine * y - sine * x)
    store(beside, last, sine * pivot)
    store(diagonal, last, cosine * pivot + shift)


@step
def _sweep_of_squares(diagonal: Floats, squares: Floats, last: int, shift: Lanes) -> None:
    """Make one shifted QR sweep, in place, on rows 0 to `last` of a symmetric tridiagonal matrix.

    `squares` holds its squared off-diagonal. This is the root-free form of Pal, Walker and Kahan,
    as in LAPACK's dsterf.
    """
    # Each step waits for only one division. `pivot`, `joint`, `cosine` and `sine` are the squares
    # of their namesakes in `_sweep_turning`.
    zero, one, least = every(0.0), every(1.0), every(_VANISHING)
    turned = load(diagonal, 0) - shift
    pivot, cosine, sine = turned * turned, one, zero
    for i in range(last):
        joint, following = load(squares, i + 1), load(diagonal, i + 1) - shift
        joint = if_above(joint, every(CONVERGED_SQUARE), joint, zero)
        total = pivot + joint
        store(squares, i, sine * total)
        inverse, mixed = one / (total * pivot), pivot * following - joint * turned
        # Where the pivot vanishes, the rotation is a right angle, or none at all.
        lone_pivot = if_above(joint, zero, cosine * joint, following * following)
        lone_sine = if_above(joint, zero, one, zero)
        sine = if_above(pivot, least, joint * pivot * inverse, lone_sine)
        cosine = if_above(pivot, least, pivot * pivot * inverse, one - lone_sine)
        following_turned = if_above(pivot, least, mixed * pivot * inverse, cosine * following)
        pivot = if_above(pivot, least, mixed * mixed * inverse, lone_pivot)
        store(diagonal, i, turned + (load(diagonal, i + 1) - following_turned))
        turned = following_turned
    store(squares, last, sine * pivot)
    store(diagonal, last, turned + shift)
