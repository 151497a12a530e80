"""Machine code takes its arguments as Python gives them, and does what its source says."""

from typing import NamedTuple

import numpy as np
import pytest

pytest.importorskip("numba")

from etmtool.compiled import building, cache, eigen, judging, products
from etmtool.compiled.arguments import FLAG, FLOAT, INT
from etmtool.compiled.building import Kernel, filled, given


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)


class Scaling(NamedTuple):
    is_on: bool
    factor: float


def scale(scaling, pair, offset, target):
    values, rows = pair
    for i in range(len(rows)):
        target[i] = values[rows[i], 2] * (scaling.factor if scaling.is_on else 1) + offset
    return -values.size


SCALE = Scaling(FLAG, FLOAT), (given(2), given(1, np.int32)), INT, filled(1, np.float32)


def test_every_kind_of_argument_arrives_and_an_unfit_array_is_refused():
    kernel = Kernel(scale, SCALE)
    values = np.arange(12.0).reshape(4, 3)
    rows = np.array([3, 0], np.int32)
    target = np.zeros(2, np.float32)
    assert kernel(Scaling(np.True_, 0.5), (values, rows), np.int64(-7), target) == -12
    assert target.tolist() == [-1.5, -6]
    kernel(Scaling(False, 0.5), (values, rows), 1, target)
    assert target.tolist() == [12, 3]
    unaligned = np.zeros(97, np.uint8)[1:].view(float).reshape(4, 3)
    unaligned[...] = values
    kernel(Scaling(False, 0.5), (unaligned, rows), 2, target)
    assert target.tolist() == [13, 4]
    swapped = values.astype(values.dtype.newbyteorder())
    for unfit in (values.T, values[::2], values.ravel(), values.astype(int), swapped):
        with pytest.raises(TypeError, match="a kernel needs"):
            kernel(Scaling(False, 0.5), (unfit, rows), 1, target)
    target.flags.writeable = False
    with pytest.raises(TypeError, match="a kernel needs"):
        kernel(Scaling(False, 0.5), (values, rows), 1, target)


def test_code_that_expects_other_parts_is_never_called(monkeypatch):
    c_types = building.c_types
    monkeypatch.setattr(building, "c_types", lambda kinds: c_types(kinds)[::-1])
    with pytest.raises(RuntimeError, match="passes arguments in a new way"):
        Kernel(scale, SCALE)


def test_code_that_needs_numba_is_never_loaded():
    def exponent(number):
        return int(np.ldexp(number, np.int32(3)))

    with pytest.raises(RuntimeError, match="calls numba_ldexp"):
        Kernel(exponent, (FLOAT,))


def test_kernels_give_what_their_source_gives_in_python(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40, 10))
    rows -= rows.mean(axis=1, keepdims=True)
    lists = rng.permutation(40), rng.uniform(size=40), np.array([0, 15]), np.array([15, 25])

    def results():
        grams = products.grams(rows, *lists)
        values, deficits, _ = eigen.eigen(grams, eigen.DEFICIT)
        return grams, values, deficits, judging.root_errors(np.eye(10) - deficits / 2, grams)

    compiled = results()
    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *values: kernel.function(*values))
    with np.errstate(all="ignore"):  # in lanes whose results are not chosen
        for found, expected in zip(compiled, results(), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)
