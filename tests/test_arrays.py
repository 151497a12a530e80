"""Working arrays that live in a file."""

import os

import numpy as np
import pytest
from hypothesis import given
from synthetic import seeds

from etmtool import arrays


@given(seeds)
def test_rows_written_to_a_file_are_read_back(seed):
    rng = np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "SCRATCH_FROM_BYTES", 100)
        patch.setattr(arrays, "BLOCK_VALUES", 50)
        in_file, in_memory = arrays.scratch((40, 2, 3)), np.zeros((40, 2, 3))
        for count in (0, 15, 4):
            rows = rng.permutation(40)[: 2 * count].reshape(count, 2)
            in_memory[rows] = values = rng.standard_normal((count, 2, 2, 3))
            arrays.scatter(in_file, rows, values)
            assert np.array_equal(arrays.gather(in_file, rows), values)
    assert np.array_equal(in_file, in_memory)


def test_the_file_is_closed_with_its_array(monkeypatch):
    monkeypatch.setattr(arrays, "SCRATCH_FROM_BYTES", 100)
    array = arrays.scratch((100,))
    descriptor = array.base.descriptor
    del array
    with pytest.raises(OSError, match="Bad file"):
        os.fstat(descriptor)
