"""Compare transforms with the analysis covariance, with one analysis in each lane.

The covariance P̃ = (I + G)⁻¹ comes from an inverse, which owes nothing to the decomposition that
made T. Π centres the members, and an error is ‖Π(TTᵀ − P̃)Π‖ / ‖ΠP̃Π‖.
"""

import numpy as np

from etmtool.arrays import Floats
from etmtool.compiled.building import filled, given, kernel, require_shapes
from etmtool.compiled.lanes import WIDTH, every, sqrt, store, workspace
from etmtool.compiled.matrices import (
    add_product,
    add_to_triangle,
    centre_rows,
    clear,
    entry,
    hand_out,
    invert_negated,
    pack_whole,
    padded,
    symmetric_squares,
    transpose,
)


def root_errors(transforms: Floats, grams: Floats) -> Floats:
    """Return how far each transform T (B, k, k) is from a square root of the analysis covariance.

    That covariance is (I + G)⁻¹, for G in `grams`. The result (B,) is the relative Frobenius
    distance of TTᵀ from it, both with the ensemble mean's direction removed.
    """
    count, k = grams.shape[:2]
    require_shapes(T=(transforms, (count, k, k)), G=(grams, (count, k, k)))
    errors = np.empty((count, 1))
    operands = np.ascontiguousarray(transforms), np.ascontiguousarray(grams)
    _root_errors(*operands, workspace(3, padded(k), padded(k)), errors)
    return errors[:, 0]


@kernel(given(3), given(3), filled(4), filled(2))
def _root_errors(transforms: Floats, grams: Floats, rooms: Floats, errors: Floats) -> None:
    k, difference, turned, spare = grams.shape[1], rooms[0], rooms[1], rooms[2]
    for first in range(0, len(grams), WIDTH):
        clear(spare)
        pack_whole(transforms, first, spare)
        transpose(spare, turned)
        centre_rows(turned, k, k)
        pack_whole(grams, first, difference)
        # Lifting the constant mode to the size of the others keeps it from swamping them.
        lift = every(0.0)
        for i in range(k):
            lift = lift + entry(difference, i, i) / every(k * k)
        add_to_triangle(difference, k, lift, 1.0)
        invert_negated(difference, k, spare[0])
        add_to_triangle(difference, k, every(1 / k) / (every(1.0) + every(k) * lift), 0.0)
        size = symmetric_squares(difference, k)
        add_product(turned[:k], turned, difference, True)
        store(spare, 0, sqrt(symmetric_squares(difference, k) / size))
        hand_out(spare[0], first, errors)
