"""The kernels that judge transforms, against the definitions, on right and on wrong transforms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv, norm
from numpy.testing import assert_allclose
from synthetic import random_dump, seeds

import etmtool

pytest.importorskip("numba")

members = st.sampled_from([2, 3, 4, 7, 8, 9, 17, 50])
counts = st.integers(1, 11)


def centred_rows(rng, *shape):
    rows = rng.standard_normal(shape) * 10 ** rng.uniform(-2, 0.5, (*shape[:-1], 1))
    return rows - rows.mean(axis=-1, keepdims=True)


def error_of(transforms, z):
    k = z.shape[2]
    centring = np.eye(k) - 1 / k
    covariance = centring @ inv(np.eye(k) + z.mT @ z) @ centring
    difference = centring @ transforms @ transforms.mT @ centring - covariance
    return norm(difference, axis=(1, 2)) / norm(covariance, axis=(1, 2))


def carriers_of(rows):
    return (rows**2).sum(axis=-1) ** 2 / (rows**4).sum(axis=-1)


@given(seeds, counts, members, st.sampled_from([0, 1e-6, 1]))
def test_the_error_of_a_formed_transform(seed, count, k, fault):
    from etmtool.compiled.judging import root_errors

    rng = np.random.default_rng(seed)
    z = centred_rows(rng, count, 2 * k, k)
    transforms = np.linalg.cholesky(inv(np.eye(k) + z.mT @ z))
    transforms += fault * rng.standard_normal(transforms.shape)
    assert_allclose(root_errors(transforms, z.mT @ z), error_of(transforms, z), 1e-9, 1e-12)


@given(seeds, counts, members, st.floats(0, 1), st.integers(0, 5))
def test_a_wrong_factor_has_the_figures_of_the_transform_that_it_gives(seed, count, k, share, rows):
    from etmtool.compiled.low_rank import measure_low_rank

    rng, p = np.random.default_rng(seed), round(share * (k - 1))
    z, state = rng.standard_normal((count, p, k)) / k, rng.standard_normal((count, rows, k))
    z -= z.mean(axis=2, keepdims=True)
    mixing, counted = rng.standard_normal((count, p, p)), np.flatnonzero(rng.random(count) < 0.2)
    transforms = np.eye(k) - z.mT @ mixing @ mixing.mT @ z
    expected = (
        np.einsum("bii->bi", transforms),
        norm(transforms * (1 - np.eye(k)), axis=(1, 2)),
        transforms.sum(axis=2) - 1,
        error_of(transforms, z),
        [carriers_of(z[counted]), carriers_of((z @ transforms)[counted])],
        state @ transforms,
    )
    measured = measure_low_rank(z, z @ z.mT, mixing, state, counted)
    for found, wanted in zip(measured, expected, strict=True):
        assert_allclose(found, wanted, 1e-9, 1e-12)


@given(seeds, counts, members)
def test_the_members_that_carry_the_spread(seed, count, k):
    from etmtool.compiled.carriers import carriers

    rng = np.random.default_rng(seed)
    rows, transforms = centred_rows(rng, 30, k), rng.standard_normal((count, k, k))
    lengths = rng.integers(0, 40, count)
    obs, starts = rng.integers(0, 30, lengths.sum()), np.cumsum(lengths) - lengths
    found = carriers(rows, obs, starts, lengths, transforms)
    for analysis, listed in enumerate(np.split(obs, starts[1:])):
        expected = [carriers_of(rows[listed]), carriers_of(rows[listed] @ transforms[analysis])]
        assert_allclose(found[:, analysis, : len(listed)], expected, 1e-9)
        assert np.isinf(found[:, analysis, len(listed) :]).all()


def clustered(obs, members=12):
    """Eight analyses, each with `obs` observations of its own."""
    dump = random_dump(obs=8 * obs, members=members, state=8)
    return dump | {
        "obs_coords": np.arange(8 * obs) // obs * 5.0,
        "state_coords": np.arange(8) * 5.0,
    }


@pytest.mark.parametrize("obs", [3, 30], ids=["low-rank", "formed"])
def test_a_fault_in_the_decomposition_fails_the_check(engine, monkeypatch, obs):
    from etmtool.compiled import eigen

    def faulty(*arguments, sound=eigen.eigen):
        values, matrices, is_sound = sound(*arguments)
        return values, matrices * (1 + 1e-6), is_sound

    engine("compiled")
    assert etmtool.transform(clustered(obs), localize="boxcar:1").summary["valid"]
    monkeypatch.setattr(eigen, "eigen", faulty)
    assert (
        not etmtool.transform(clustered(obs), localize="boxcar:1").tables["analyses"]["valid"].any()
    )


@pytest.mark.parametrize("obs", [2, 11, 30])
@pytest.mark.parametrize("largest", [9e3, 9e5, 1e9])
def test_precise_and_repeated_observations_raise_no_false_alarm(engine, obs, largest):
    dump = clustered(obs)
    dump["Yb"][1::obs] = dump["Yb"][::obs]
    engine("compiled")
    dump["R"] *= etmtool.dfs(dump, localize="boxcar:1").distribution["gamma_max"]["max"] / largest
    report = etmtool.transform(dump, localize="boxcar:1")
    assert report.distribution["sqrt_error"]["max"] < (1e-11 if largest < 1e4 else 1e-9)


@pytest.mark.parametrize("p", [2, 15, 29])
@pytest.mark.parametrize("size", [0, 1e-7])
def test_a_small_error_is_told_from_rounding_under_precise_observations(p, size):
    from etmtool.compiled.low_rank import measure_low_rank

    z = np.random.default_rng(p).standard_normal((9, p, 30)) * np.geomspace(0.01, 12, p)[:, None]
    z[:4, 0] = z[:4, -1]  # a null mode
    z -= z.mean(axis=2, keepdims=True)
    gamma, left = np.linalg.eigh(z @ z.mT)
    mixing = left * np.sqrt((1 + size) / (1 + gamma + np.sqrt(1 + gamma)))[:, None]
    errors = measure_low_rank(z, z @ z.mT, mixing, z[:, :0], np.arange(0))[3]
    assert_allclose(errors, error_of(np.eye(30) - z.mT @ mixing @ mixing.mT @ z, z), 1e-3, 1e-11)
