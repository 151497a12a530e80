"""I − Tˢ = I − (I + G)^(−1/2) from the tridiagonal form of G, which is cheaper than eigenvectors.

The quadrature is method 3 of Hale, Higham and Trefethen (2008). For 1 ≤ x ≤ M, a few poles give
x^(−1/2) = Σ w/(t² + x) to rounding. They are the midpoint rule in u for (2/π) ∫ dt/(t² + x), where
t = sn(u)/cn(u), with Jacobi's elliptic functions at the parameter 1 − 1/M. So with s = 1 + t²,
I − Tˢ = Σ (w/s) G(G + s)⁻¹. For a tridiagonal matrix each term follows from two recurrences.
"""

from functools import cache

import numpy as np

from etmtool.arrays import Floats
from etmtool.compiled.building import step
from etmtool.compiled.lanes import every, load, store
from etmtool.compiled.triangles import row_start

LARGEST_GAMMA = 2e4  # above this, it shows that `sweeps` rounds a little more than LAPACK
TOGETHER = 4  # poles in one pass over the matrix


@cache
def poles() -> Floats:
    """Return quadrature rules x^(−1/2) ≈ Σ w/(s − 1 + x) on 1 ≤ x ≤ M, for a series of growing M.

    The result is (rules, 1 + terms, 2). A rule's first row starts with M − 1. Each other row holds
    one term's s and w/s, or zeros as padding.
    """
    bounds = 1 + LARGEST_GAMMA * 4.0 ** np.arange(-7, 1)
    # The error falls as exp(−2π²n/ln 16M).
    counts = TOGETHER * np.ceil(35 * np.log(16 * bounds) / (2 * np.pi**2 * TOGETHER)).astype(int)
    rules = np.zeros((len(bounds), 1 + counts.max(), 2))
    for rule, bound, count in zip(rules, bounds, counts, strict=True):
        quarter, angles = _amplitudes(bound, (np.arange(count) + 0.5) / count)
        cn = np.cos(angles)
        dn = np.hypot(cn, np.sin(angles) / np.sqrt(bound))
        rule[0, 0] = bound - 1
        rule[1 : 1 + count] = np.column_stack([cn**-2, 2 / np.pi * quarter / count * dn])
    return rules


def _amplitudes(bound: float, shares: Floats) -> tuple[float, Floats]:
    """Return the quarter period K, and Jacobi's amplitude at `shares` · K, for m = 1 − 1/`bound`.

    This is the method of the arithmetic-geometric mean (Abramowitz and Stegun, 16.4). SciPy has it,
    but takes a tenth of a short job to import it.
    """
    a, b, ratios = 1.0, bound**-0.5, []
    while a - b > 1e-15 * a:
        ratios.append((a - b) / (a + b))
        a, b = (a + b) / 2, np.sqrt(a * b)
    angles = 2 ** len(ratios) * np.pi / 2 * shares
    for ratio in reversed(ratios):
        angles = (angles + np.arcsin(ratio * np.sin(angles))) / 2
    return np.pi / (2 * a), angles


@step
def deficit(diagonal: Floats, beside: Floats, rule: Floats, work: Floats, triangle: Floats) -> None:
    """Fill the packed lower `triangle` with I − (I + A)^(−1/2), for a symmetric tridiagonal A.

    A has the `diagonal` and the off-diagonal `beside`. `rule` is a quadrature rule from `poles()`,
    and `work` is scratch space for 2 × `TOGETHER` arrays like `diagonal`.
    """
    size = len(diagonal)
    for entry in range(row_start(size)):
        store(triangle, entry, every(0.0))
    for first in range(1, len(rule), TOGETHER):
        if rule[first, 0] == 0:
            break
        for pole in range(TOGETHER):
            shift, weight = rule[first + pole, 0], rule[first + pole, 1]
            _resolve(diagonal, beside, shift, weight, work[pole], work[TOGETHER + pole], triangle)
        for i in range(size):
            start = TOGETHER * size + i
            a, b = load(work, start), load(work, start + size)
            c, d = load(work, start + 2 * size), load(work, start + 3 * size)
            for j in range(i - 1, -1, -1):
                a, b = a * load(work, j), b * load(work, j + size)
                c, d = c * load(work, j + 2 * size), d * load(work, j + 3 * size)
                entry = row_start(i) + j
                store(triangle, entry, load(triangle, entry) - ((a + b) + (c + d)))


@step
def _resolve(
    diagonal: Floats,
    beside: Floats,
    shift: float,
    weight: float,
    ratios: Floats,
    seeds: Floats,
    triangle: Floats,
) -> None:
    """Add the diagonal of `weight` · A(A + `shift` · I)⁻¹ to the packed lower `triangle`.

    A is tridiagonal, with the `diagonal` and the off-diagonal `beside`. The rest of that product is
    left in `seeds` and `ratios`: entry (i, j) below the diagonal is −seeds[i] times the product of
    ratios[j:i].
    """
    size, s, zero = len(diagonal), every(shift), every(0.0)
    remainder = load(diagonal, 0)  # a pivot, less the shift, so that small matrices keep digits
    for i in range(size - 1):
        joint = load(beside, i + 1)
        ratio = (zero - joint) / (remainder + s)
        store(seeds, i, remainder)
        store(ratios, i, ratio)
        remainder = load(diagonal, i + 1) + ratio * joint
    store(seeds, size - 1, remainder)
    from_below = zero
    for i in range(size - 1, -1, -1):
        remainder, joint = load(seeds, i) - from_below, load(beside, i)
        share, corner = every(weight) / (remainder + s), row_start(i) + i
        store(triangle, corner, load(triangle, corner) + share * remainder)
        store(seeds, i, share * s)
        from_below = joint * joint / (load(diagonal, i) - from_below + s)
