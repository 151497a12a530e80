"""The sample of a stored analysis, and the names of its places."""

import numpy as np
import pytest

from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.positions import Positions
from etmtool.study.match.coverage import covering
from etmtool.study.match.levels import level_names


def one_group(count):
    return Labels(np.zeros(count, np.int32), ("all",))


@pytest.mark.parametrize("seed", range(5))
def test_every_tile_is_sampled_whatever_the_order_of_the_rows(seed):
    points = np.random.default_rng(seed).permutation(np.indices((64, 64)).reshape(2, -1).T)
    tiles = points[covering(one_group(len(points)), points, 100, seed)] // 16
    counts = np.bincount(4 * tiles[:, 0] + tiles[:, 1], minlength=16)
    assert counts.min() >= 5
    assert counts.sum() == 100


@pytest.mark.parametrize("order", ["C", "F"])
def test_levels_follow_the_terrain_in_either_order_of_the_rows(order):
    pressure = np.outer([0.2, 0.6, 0.95], [1e5, 5e4, 8e4, 6e4])
    columns = np.broadcast_to(np.arange(4.0), pressure.shape)
    positions = Positions(columns.ravel(order)[:, None], pressure=pressure.ravel(order))
    names = level_names(positions, one_group(12), np.arange(12)).reshape(3, 4, order=order)
    assert names.tolist() == [[name] * 4 for name in ("level 1", "level 2", "the lowest level")]
