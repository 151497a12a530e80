"""The kernels for many small analyses, against plain products and NumPy's roots."""

import numpy as np
import pytest
from synthetic import sphere_dump

import etmtool
from etmtool.ensemble.ensemble_size import ENOUGH, SampleSpectrum, shortfall, spanned

pytest.importorskip("numba")


@pytest.mark.parametrize(("p", "k"), [(0, 3), (1, 2), (4, 5), (8, 16), (9, 17), (21, 50)])
def test_products_equal_those_of_the_gathered_rows(p, k):
    from etmtool.compiled.few_observations import member_squares, picked_outers

    rng = np.random.default_rng(p)
    rows, starts = rng.normal(size=(40, k)), np.array([7, 0, 30])
    obs, weights = rng.integers(40, size=60), rng.random(60)
    left, factors = rng.normal(size=(3, p, p)), rng.random((3, p))
    pairs = starts[:, None] + np.arange(p)
    z = rows[obs[pairs]] * np.sqrt(weights[pairs])[:, :, None]
    outers = picked_outers(rows @ rows.T, obs, weights, starts, p)
    np.testing.assert_allclose(outers, z @ z.mT, atol=1e-12)
    squares = member_squares(rows, obs, weights, starts, left, factors)
    np.testing.assert_allclose(squares, np.einsum("bkm,bm->bk", (z.mT @ left) ** 2, factors), 1e-12)


@pytest.mark.parametrize("width", [1, 5, 11])
def test_the_prediction_for_unlimited_members_equals_numpys(width):
    from etmtool.compiled.ensemble_size import unlimited_and_reach

    rng, count, k = np.random.default_rng(width), 203, 12
    gamma = np.zeros((count, k))
    gamma[:, :width] = -np.sort(-(10 ** rng.uniform(-2, 2, (count, width))))
    gamma *= np.arange(k) < rng.integers(0, 2 * width + 1, (count, 1))
    gamma *= 10 ** rng.choice([-30.0, -3, 0, 3, 12], (count, 1))
    lacking, dfs = rng.choice([0, 0, 7, 10], count), (gamma / (1 + gamma)).sum(axis=1)
    expected = SampleSpectrum.of(gamma, lacking).against_unlimited(dfs)
    found = shortfall(dfs, *unlimited_and_reach(gamma[:, :width], spanned(k, lacking), ENOUGH))
    assert np.isnan(expected["dfs_unlimited"]).any() == (width > 1)
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, 1e-9, 1e-13 * (key == "dfs_shortfall"))


@pytest.mark.parametrize(
    ("command", "module", "name"),
    [
        (etmtool.dfs, "compiled.few_observations", "picked_outers"),
        (etmtool.dfs, "local.listed", "unlimited_and_reach"),
        (etmtool.dpp_report, "compiled.few_observations", "member_squares"),
    ],
)
def test_a_compiled_run_uses_them(command, module, name, engine, monkeypatch):
    kernels, calls = pytest.importorskip(f"etmtool.{module}"), []
    kernel = getattr(kernels, name)
    monkeypatch.setattr(kernels, name, lambda *given: calls.append(1) or kernel(*given))
    engine("compiled")
    command(sphere_dump(), localize="gc-support:1500km", workers=1)
    assert calls
