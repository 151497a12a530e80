"""Draw a sample that leaves out no group and no region."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.dumps.datasets.fields import Labels

_MOST_OF_A_GROUP = 128
_BITS, _MOST_AXES = 10, 3


def quotas(groups: Labels, size: int) -> Ints:
    """Share out about `size` rows among the groups by their counts, with a few for the rarest."""
    counts = groups.counts()
    fewest = np.clip(2 * size // max(len(counts), 1), 1, size // 4 + 1)
    wanted = np.maximum(fewest, np.round(size * counts / max(counts.sum(), 1)).astype(np.intp))
    return np.minimum(wanted, counts.clip(max=_MOST_OF_A_GROUP))


def covering(groups: Labels, points: Floats | None, size: int, seed: int) -> Ints:
    """Draw about `size` row indices, ascending, from every group and from all over its `points`.

    A group is cut into patches of equally many rows, and one row is drawn from each. Without
    points, the patches are runs of rows.
    """
    if points is None:
        order = np.argsort(groups.codes, kind="stable")
    else:
        order = np.lexsort((_along_a_curve(points), groups.codes))
    counts, chosen = groups.counts(), [np.zeros(0, np.intp)]
    starts = np.cumsum(counts) - counts
    for code, quota in enumerate(quotas(groups, size)):
        edges = starts[code] + np.arange(quota + 1) * counts[code] // max(quota, 1)
        chosen.append(order[np.random.default_rng([seed, code]).integers(edges[:-1], edges[1:])])
    return np.sort(np.concatenate(chosen))


def _along_a_curve(points: Floats) -> Ints:
    """Number the points along Morton's curve, on which a run of them is a compact patch."""
    axes = points.T[:_MOST_AXES]
    numbers = np.zeros(len(points), np.intp)
    for axis, values in enumerate(axes):
        distinct, ranks = np.unique(values, return_inverse=True)
        cells = (ranks << _BITS) // max(len(distinct), 1)
        for bit in range(_BITS):
            numbers |= (cells >> bit & 1) << (bit * len(axes) + axis)
    return numbers
