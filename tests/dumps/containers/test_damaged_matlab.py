"""A damaged MATLAB or .npz file gives an error. SciPy alone can crash on one."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from synthetic import random_dump

import etmtool

DUMP = {name: random_dump(obs=4, members=3)[name] for name in ("Yb", "R", "y")}
ALL_KINDS = DUMP | {
    "R": scipy.sparse.csc_array(np.diag(DUMP["R"])),
    "obs_type": np.array(["a", "b", "a", "long name"], dtype=object),
    "localize": "none",
    "more": {"flags": np.array([True, False]), "wave": np.array([1j]), "none": np.zeros((0, 0))},
}
EACH_BYTE_DAMAGED = """
import contextlib, pathlib, sys, etmtool
path = pathlib.Path(sys.argv[1])
whole = path.read_bytes()
etmtool.inspect(path)
for place in range(124, len(whole), int(sys.argv[2])):
    for value in (0, 8, 14, 255):
        path.write_bytes(whole[:place] + bytes([value]) + whole[place + 1 :])
        with contextlib.suppress(etmtool.InputError):
            etmtool.inspect(path)
"""


@pytest.mark.parametrize("step", [48, pytest.param(7, marks=pytest.mark.slow)])
@pytest.mark.parametrize("compressed", [False, True])
def test_no_damaged_byte_crashes_the_process(tmp_path, compressed, step):
    scipy.io.savemat(tmp_path / "a.mat", ALL_KINDS, do_compression=compressed)
    command = [sys.executable, "-c", EACH_BYTE_DAMAGED, tmp_path / "a.mat", str(step)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_shape_is_held_against_the_bytes_that_follow(tmp_path):
    content = io.BytesIO()
    np.save(content, DUMP["Yb"])
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr(
            "Yb.npy", content.getvalue().replace(b"(4, 3), }      ", b"(4000000, 3), }")
        )
    scipy.io.savemat(matlab := tmp_path / "a.mat", DUMP)
    shape, larger = (np.array([rows, 3], "i4").tobytes() for rows in (4, 4_000_000))
    matlab.write_bytes(matlab.read_bytes().replace(shape, larger))
    for name in ("a.npz", "a.mat"):
        with pytest.raises(etmtool.InputError, match=r"damaged.*shape"):
            etmtool.dfs(tmp_path / name)
