"""Each transform of the registry against its formula and its promises."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shortcuts import matrices, matrix
from synthetic import line_dump, random_dump, seeds, sphere_dump

import etmtool
from etmtool.ensemble.routes import ROUTES, Operands
from etmtool.ensemble.stack import ArrayStack, make_block
from etmtool.ensemble.variants import VARIANTS, haar
from etmtool.local import engine

COMPUTED = [name for name in VARIANTS if name != "stored"]
ONE_MATRIX = ["symmetric", "gain", "obs-space", "bocquet", "shifted"]


def row_of(report, name):
    table = report.tables["variants"]
    return {key: values[list(table["variant"]).index(name)] for key, values in table.items()}


@pytest.mark.parametrize("obs", [0, 1, 3, 60])
@settings(max_examples=6)
@given(
    seed=seeds,
    correlated=st.booleans(),
    order=st.sampled_from(["file", "largest", "smallest", "random"]),
)
def test_every_variant_keeps_its_promises(obs, seed, correlated, order):
    dump = random_dump(seed, obs=obs, correlated=correlated)
    covariance = oracle.kalman(dump, inflation=1.1)["P"]
    dump["T"] = oracle.symmetric_root(dump, inflation=1.1) if obs else np.eye(6)
    report = etmtool.transform(
        dump, variant="all", span_fraction=0.6, inflation=1.1, order=order, seed=seed
    )
    assert list(report.tables["variants"]["variant"]) == list(VARIANTS)
    for name, variant in VARIANTS.items():
        transform, row = report.arrays[f"{name}/T"][0], row_of(report, name)
        if variant.is_root:
            assert transform @ transform.T == pytest.approx(covariance, abs=1e-10), name
            assert row["is_root"]
            assert min(row["excess_identity"], row["excess_scaled_identity"]) > -1e-10
        if variant.keeps_mean:
            assert np.ptp(transform.sum(axis=1)) < 1e-10, name
            assert row["keeps_mean"]
        if name in (*ONE_MATRIX, "stored"):
            assert transform == pytest.approx(dump["T"], abs=1e-10), name


@pytest.mark.parametrize("name", VARIANTS)
def test_what_is_not_promised_can_fail(name):
    dump = random_dump() | {"T": np.diag(np.arange(6.0))}
    report = etmtool.transform(dump, variant=name, span_fraction=0.5)
    row, variant = row_of(report, name), VARIANTS[name]
    assert row["is_root"] == variant.is_root
    assert row["keeps_mean"] == variant.keeps_mean or name == "stored"
    assert any("biases the mean" in warning for warning in report.warnings) != row["keeps_mean"]


def test_local_variants_are_the_global_ones_of_each_point():
    dump = line_dump(obs=30, state=10)
    local = matrices(dump, COMPUTED, localize="gaussian:1", span_fraction=0.5)
    gaps = np.abs((dump["obs_coords"] - 3 + 5) % 10 - 5)
    weights = oracle.taper("gaussian", gaps, 1)
    seen = weights > 0
    alone = {"Yb": dump["Yb"][seen], "R": dump["R"][seen] / weights[seen]}
    for name, transform in matrices(alone, COMPUTED, span_fraction=0.5).items():
        assert local[name][3] == pytest.approx(transform[0], abs=1e-9), name


def test_the_approximations_follow_their_formulas():
    dump = random_dump()
    covariance, identity = oracle.kalman(dump)["P"], np.eye(6)
    assert matrix(dump, "denkf") == pytest.approx((identity + covariance) / 2)
    assert matrix(dump, "diagonal") == pytest.approx(
        np.trace(oracle.symmetric_root(dump)) / 6 * identity
    )
    expected = oracle.symmetric_root(dump | {"R": dump["R"] / 0.3})
    assert matrix(dump, "rank-corrected", span_fraction=0.3) == pytest.approx(expected)


def test_the_routes_keep_their_own_rounding():
    dump = random_dump(obs=25, members=10)
    dump["R"][3] = 1e-13
    found = matrices(dump, ONE_MATRIX)
    assert len({transform.tobytes() for transform in found.values()}) == 5
    assert np.abs(found["gain"] - found["symmetric"]).max() > 1e-6


@pytest.mark.parametrize("count", [1, 3])
def test_one_sided_piles_the_spread_on_as_many_members_as_observations(count):
    columns = np.column_stack([np.ones(40), np.random.default_rng(0).normal(size=(40, count))])
    members = 5 * np.linalg.qr(columns)[0][:, 1:].T * np.arange(1, count + 1)[:, None]
    dump = {"Yb": members, "R": 2.0, "Xb": members}
    report = etmtool.transform(dump, variant="one-sided,rotated,rotated-mean-preserving")
    carriers = np.abs(report.arrays["one-sided/Xa"]) > 1e-10
    assert carriers.sum(axis=1).tolist() == [1] * count
    assert carriers.any(axis=0).sum() == count
    effective = report.tables["variants"]["effective_members"]
    assert effective[0] == pytest.approx(1)
    assert (effective[1:] > 9).all()
    piled = [warning.split()[0] for warning in report.warnings if "piles" in warning]
    assert piled == ["one-sided"]


def test_one_sided_has_its_documented_form():
    transform = matrix(random_dump(), "one-sided")
    assert (np.diff(np.linalg.norm(transform, axis=0)) > 0).all()
    assert transform[:, -1] == pytest.approx(np.full(6, 6**-0.5))
    assert (transform.max(axis=0) >= -transform.min(axis=0)).all()


def serial_by_hand(z, pick, sign=1):
    transform, waiting = np.eye(z.shape[1]), list(range(len(z)))
    while waiting:
        v = z[waiting.pop(pick(np.linalg.norm(z[waiting] @ transform, axis=1)))] @ transform
        beta = 1 / (1 + v @ v)
        transform = transform - beta / (1 + sign * np.sqrt(beta)) * np.outer(transform @ v, v)
    return transform


def test_the_order_of_serial_changes_the_matrix_but_not_the_covariance():
    dump = random_dump(obs=70)
    z = oracle.perturbations(dump["Yb"]) / np.sqrt(5 * dump["R"])[:, None]
    picks = {"file": lambda norms: 0, "largest": np.argmax, "smallest": np.argmin}
    found = {order: matrix(dump, "serial", order=order) for order in (*picks, "random")}
    for order, transform in found.items():
        assert transform @ transform.T == pytest.approx(oracle.kalman(dump)["P"])
        assert order == "file" or np.abs(transform - found["file"]).max() > 1e-3
        assert order == "random" or transform == pytest.approx(serial_by_hand(z, picks[order]))


def test_the_other_root_for_serial_is_indefinite():
    z = np.array([[-1.0, 0, 1]])
    ours, other = matrix({"Yb": 2 * z, "R": 2}, "serial"), serial_by_hand(z, np.argmax, -1)
    assert other @ other.T == pytest.approx(ours @ ours.T)
    assert np.linalg.eigvalsh(other).min() < 0 < np.linalg.eigvalsh(ours).min()


def test_the_rotation_is_uniform():
    draws = np.array([haar(3, seed) for seed in range(2000)])
    assert np.abs(draws.mean(axis=0)).max() < 0.05
    assert (draws**2).mean(axis=0) == pytest.approx(np.full((3, 3), 1 / 3), abs=0.03)


def test_one_rotation_serves_every_point_even_those_without_observations():
    found = matrices(line_dump(obs=2), "symmetric,rotated-mean-preserving", localize="boxcar:2")
    rotations = np.linalg.solve(found["symmetric"], found["rotated-mean-preserving"])
    assert np.ptp(rotations, axis=0).max() < 1e-12
    assert np.abs(rotations[0] - np.eye(6)).max() > 0.1


def test_a_seed_gives_the_same_result_however_the_work_is_split(monkeypatch):
    dump, names = sphere_dump(state=40), "serial,rotated,rotated-mean-preserving"
    options = {"localize": "gaussian:1500km", "order": "random"}
    whole, other = (matrices(dump, names, seed=seed, **options) for seed in (5, 6))
    monkeypatch.setattr(engine, "_TILE_MATRIX_VALUES", 400)
    for name, transforms in matrices(dump, names, seed=5, workers=2, **options).items():
        np.testing.assert_allclose(transforms, whole[name], atol=1e-11, rtol=0)
        assert np.abs(transforms - other[name]).max() > 1e-3


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_stays_in_single_precision(route):
    z = np.random.default_rng(0).standard_normal((1, 9, 4))
    stack = ArrayStack(make_block(np.arange(1), np.arange(9)[None], z, np.zeros((1, 9))))
    assert ROUTES[route](Operands(stack, 0.5, np.float32)).dtype == np.float32


@pytest.mark.parametrize("obs", [4, 5])
def test_effective_members_is_the_median_over_the_observations(obs):
    dump = random_dump(obs=obs)
    squares = (oracle.perturbations(dump["Yb"]) @ oracle.symmetric_root(dump)) ** 2
    each = squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1)
    row = row_of(etmtool.transform(dump), "symmetric")
    assert row["effective_members"] == pytest.approx(np.median(each))
