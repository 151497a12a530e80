"""The sample dumps that are shipped."""

import h5py
import numpy as np
import pytest


@pytest.mark.parametrize("kind", ["sphere", "cycle", "tiny", "forecast"])
@pytest.mark.slow
def test_the_samples_are_what_the_command_writes(run, root, tmp_path, kind):
    run("sample", tmp_path / "new.h5", "--kind", kind)
    with h5py.File(tmp_path / "new.h5") as new, h5py.File(root / f"sample_data/{kind}.h5") as kept:
        assert dict(new.attrs) == dict(kept.attrs)
        assert "Synthetic" in kept.attrs["title"]
        assert list(new) == list(kept)
        for name, values in kept.items():
            if values.dtype.kind == "f":
                np.testing.assert_allclose(new[name][()], values[()], rtol=1e-6, atol=1e-6)
            else:
                np.testing.assert_array_equal(new[name][()], values[()])


def test_the_samples_are_small(root):
    assert sum(path.stat().st_size for path in (root / "sample_data").iterdir()) < 2e6
