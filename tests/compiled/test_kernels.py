"""The kernels in the lanes against LAPACK, on the matrices that are hard for them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import seeds

pytest.importorskip("numba")

SPECTRA = {
    "random": lambda rng, n: rng.uniform(0, 1, n),
    "graded": lambda rng, n: 10 ** rng.uniform(-18, 0, n),
    "repeated": lambda rng, n: rng.choice([0.25, 1.0], n),
    "clustered": lambda rng, n: 1 - 1e-13 * rng.uniform(0, 1, n),
    "rank one": lambda rng, n: 1.0 * (np.arange(n) == 0),
    "zero": lambda rng, n: np.zeros(n),
}


def hard_matrices(seed, count, size):
    """Neighbouring lanes differ in kind and by up to 200 decades. Some are diagonal already."""
    rng, matrices = np.random.default_rng(seed), []
    for _ in range(count):
        values = SPECTRA[rng.choice(list(SPECTRA))](rng, size) * 10 ** rng.choice(
            [-200.0, -9, 0, 2, 4.2]
        )
        basis = (
            np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.random() < 0.8 else np.eye(size)
        )
        matrices.append(basis * values @ basis.T)
    return np.array(matrices)


def largest(differences, matrices):
    return (
        np.abs(differences).max(axis=(1, 2)) / (np.abs(matrices).max(axis=(1, 2)) + 1e-300)
    ).max()


@given(seeds, st.integers(1, 19), st.integers(1, 60))
def test_eigenvalues_vectors_and_the_square_root(seed, count, size):
    from etmtool.compiled.eigen import DEFICIT, VALUES, VECTORS, eigen

    matrices = hard_matrices(seed, count, size)
    gamma, basis = np.linalg.eigh(matrices)
    found = {wanted: eigen(matrices, wanted) for wanted in (VALUES, VECTORS, DEFICIT)}
    for values, _, is_sound in found.values():
        assert is_sound.all()
        assert largest((values - gamma[:, ::-1])[:, None], gamma[:, None]) < 1e-13
    values, columns, _ = found[VECTORS]
    assert largest(columns * values[:, None] @ columns.mT - matrices, matrices) < 1e-12
    assert np.abs(columns.mT @ columns - np.eye(size)).max() < 1e-13
    deficits = basis * (gamma / (1 + gamma + np.sqrt(1 + gamma)))[:, None] @ basis.mT
    assert largest(found[DEFICIT][1] - deficits, deficits) < 3e-10


@given(seeds, st.integers(1, 19), st.integers(1, 40))
def test_the_solve(seed, count, size):
    from etmtool.compiled.cholesky import solve

    matrices = hard_matrices(seed, count, size)
    vectors = np.random.default_rng(seed).normal(size=(count, size))
    expected = np.linalg.solve(matrices + np.eye(size), vectors[:, :, None])[:, :, 0]
    assert solve(matrices, vectors) == pytest.approx(expected, abs=1e-9)


@given(seeds, st.integers(2, 140), st.integers(0, 400))
def test_the_products_of_listed_rows(seed, members, most):
    from etmtool.compiled import products

    rng = np.random.default_rng(seed)
    rows, innovations = rng.normal(size=(30, members)), rng.normal(size=30)
    rows -= rows.mean(axis=1, keepdims=True)
    counts = np.array([most, 0, most // 3])
    obs, weights = rng.integers(0, 30, counts.sum()), rng.uniform(0, 1, counts.sum())
    starts = np.cumsum(counts) - counts
    grams = products.grams(rows, obs, weights, starts, counts)
    projections = products.projected_innovations(rows, innovations, obs, weights, starts, counts)
    together = products.sums_of(rows, innovations, obs, weights, starts, counts)
    np.testing.assert_array_equal(together[0], grams)
    np.testing.assert_allclose(together[1], projections, atol=1e-10)
    for gram, projected, start, count in zip(grams, projections, starts, counts, strict=True):
        theirs = slice(start, start + count)
        weighted = rows[obs[theirs]].T * weights[theirs]
        np.testing.assert_allclose(gram, weighted @ rows[obs[theirs]], atol=1e-10)
        np.testing.assert_allclose(projected, weighted @ innovations[obs[theirs]], atol=1e-10)
    z = (rows[obs] * np.sqrt(weights)[:, None])[: min(most, members - 1)]
    outer = products.outers(rows, obs, weights, starts[:1], len(z))[0]
    np.testing.assert_allclose(outer, z @ z.T, atol=1e-10)


def test_a_lane_that_cannot_converge_goes_back_to_lapack_and_leaves_the_others_alone():
    from etmtool.compiled.eigen import VALUES, eigen
    from etmtool.local.listed import LaneAlgebra

    matrices = hard_matrices(0, 8, 6)
    expected = np.linalg.eigvalsh(matrices)[:, ::-1]
    matrices[2] = np.nan
    values, _, is_sound = eigen(matrices, VALUES)
    assert np.flatnonzero(~is_sound).tolist() == [2]
    assert values[is_sound] == pytest.approx(expected[is_sound], abs=1e-9)
    with pytest.raises(FloatingPointError):
        LaneAlgebra().decompose(matrices, vectors=False)


def test_every_taper_has_a_compiled_twin():
    from etmtool.compiled.tapers import SHAPES
    from etmtool.local.tapers import TAPERS

    assert SHAPES.keys() == TAPERS.keys()


@given(seeds, st.integers(0, 400), st.booleans(), st.booleans())
def test_earlier_neighbours_are_those_of_the_whole_matrix(seed, count, has_levels, is_stretched):
    from etmtool.compiled import neighbours
    from etmtool.local import pairs
    from etmtool.local.geometry import Plane
    from etmtool.local.localization import Localization, Places
    from etmtool.local.tapers import Taper

    rng = np.random.default_rng(seed)
    levels = np.where(rng.random(count) < 0.1, np.nan, rng.uniform(0, 900, count))
    stretch = rng.uniform(0.5, 2, count) if is_stretched else None
    places = Places(rng.uniform(0, 20, (2, count)).round(), levels, stretch)
    vertical = Taper("gc-support", 300, "m") if has_levels else None
    localization = Localization(Plane((20, 0)), Taper("gc-support", 2.5, ""), vertical)
    found = np.zeros((count, count))
    with pytest.MonkeyPatch.context() as patch:  # for many groups, and many rounds of lists
        patch.setattr(pairs, "_WIDE_GROUP", replace(pairs._WIDE_GROUP, pairs_if_wide=99))
        patch.setattr(neighbours, "_ROOM", 99)
        for first, lists in pairs.earlier_pairs(localization, places, is_compiled=True):
            for row, (obs, weights) in enumerate(lists, first):
                assert (np.diff(obs) > 0).all()
                found[row, obs] = weights
    np.testing.assert_allclose(found, np.tril(localization.weights(places, places), -1), atol=1e-12)


@given(seeds, st.integers(2, 21), st.integers(0, 9), st.sampled_from([0.1, 1e3]))
def test_two_serial_steps_at_once_are_one_after_the_other(seed, members, count, spread):
    from etmtool.compiled.increments import take_turns
    from etmtool.ensemble.increments import Record, Rules
    from etmtool.pairs import Pairs

    rng = np.random.default_rng(seed)
    rows = spread * rng.normal(size=(count, members))
    rows[1::3] = rows[:-1:3]  # a repeated observation, whose second gain nearly cancels
    weights = np.tril(np.minimum(rng.uniform(0, 2, (count, count)), 1), -1)
    record = Record.before(rows, rng.normal(size=count), None)
    innovations = record.mean_steps[:, 0].copy()
    take_turns(0, Pairs.of_matrix(weights), (Rules().table, 1, False), **vars(record))
    for turn, row in enumerate(rows):
        variance = 1 + row @ row
        length = np.sqrt(variance + np.sqrt(variance))
        step, mean_step = row / length, innovations[turn] * length / variance
        np.testing.assert_allclose(record.steps[turn], step, atol=1e-9)
        assert record.mean_steps[turn, 0] == pytest.approx(mean_step, abs=1e-9)
        gains = weights[:, turn] * (rows @ step)
        rows -= gains[:, None] * step
        innovations -= gains * mean_step
