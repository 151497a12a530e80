"""Members that repeat others, in the rows of stored transforms."""

import numpy as np
import pytest

from etmtool.study.match.members import repeated_members


@pytest.mark.parametrize(("members", "matrices"), [(30, 100), (10, 500), (1200, 1)])
def test_only_the_copy_is_found_however_the_rows_are_sampled(members, matrices):
    before = np.tile(np.eye(members) - 1 / members, (matrices, 1))
    after = before + 0.01 * np.random.default_rng(1).normal(size=before.shape)
    assert repeated_members(before, after) == ()
    if matrices > 1:
        after[:, 2] = after[:, 1]
        assert repeated_members(before, after) == ((2, 1),)
