"""Local analyses against a plain loop over the points."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import random_dump, seeds, sphere_dump

import etmtool
from etmtool.local import engine, problem
from etmtool.local.tapers import TAPERS
from etmtool.local.tiles import Limits


def assert_matches_loop(dump, weights, **options):
    """`weights[row]` are the observations' weights for that row of the state."""
    report = etmtool.transform(dump, inflation=1.2, **options)
    dfs = etmtool.dfs(dump, inflation=1.2, at="state", **options).tables["analyses"]
    for row, own in enumerate(weights):
        expected = oracle.kalman(dump, own, 1.2)
        xa = np.sqrt(1.2) * oracle.perturbations(dump["Xb"])[row]
        xa = xa @ oracle.symmetric_root(dump, own, 1.2)
        assert report.arrays["xa_mean"][row] == pytest.approx(expected["mean"][row], abs=1e-9)
        assert report.arrays["symmetric/Xa"][row] == pytest.approx(xa, abs=1e-9)
        assert dfs["dfs"][row] == pytest.approx(np.trace(expected["HK"]), abs=1e-9)
        assert dfs["n_obs"][row] == np.count_nonzero(own)
    assert report.summary["n_obs_unreached"] == np.count_nonzero(~np.any(weights, axis=0))


def distances_km(dump):
    points = zip(dump["state_lat"], dump["state_lon"], strict=True)
    return [oracle.haversine_km(*point, dump["obs_lat"], dump["obs_lon"]) for point in points]


@pytest.mark.parametrize("kind", TAPERS)
@settings(max_examples=6)
@given(seed=seeds, km=st.sampled_from([400, 1500, 7000]), correlated=st.booleans())
def test_tapers_on_the_sphere_with_poles_and_date_line(kind, seed, km, correlated):
    dump = sphere_dump(seed, obs=80, correlated=correlated)
    dump["state_lat"][:4], dump["state_lon"][:4] = [90, -90, 0, 10], [0, 33, 180, -179.9]
    weights = [oracle.taper(kind, distances, km) for distances in distances_km(dump)]
    assert_matches_loop(dump, weights, localize=f"{kind}:{km}km")


@pytest.mark.parametrize("kind", TAPERS)
@pytest.mark.parametrize("unit", ["lnp", "km"])
def test_vertical_tapers_multiply_and_spare_observations_without_a_level(kind, unit):
    dump = sphere_dump(1, obs=80)
    name, scale, length = ("pressure", np.log, 0.4) if unit == "lnp" else ("height", np.array, 2e3)
    dump["obs_pressure"][:9] = dump["obs_height"][:9] = np.nan
    gaps = np.abs(scale(dump[f"state_{name}"])[:, None] - scale(dump[f"obs_{name}"]))
    vertical = np.array([oracle.taper(kind, np.nan_to_num(row), length) for row in gaps])
    option = f"{kind}:{0.4 if unit == 'lnp' else 2}{unit}"
    assert_matches_loop(dump, vertical, localize_vertical=option)
    horizontal = [oracle.taper("gc-support", row, 9000) for row in distances_km(dump)]
    assert_matches_loop(
        dump, vertical * horizontal, localize="gc-support:9000km", localize_vertical=option
    )


@given(seeds, st.sampled_from([(0, 0), (10, 0), (10, 7)]))
@settings(max_examples=9)
def test_euclidean_axes_may_be_periodic(seed, period):
    rng = np.random.default_rng(seed)
    dump = random_dump(seed, obs=40, state=9) | {"period": period}
    dump |= {"obs_coords": rng.uniform(-9, 19, (40, 2)), "state_coords": rng.uniform(0, 7, (9, 2))}
    images = [np.multiply(period, (i, j)) for i in range(-3, 4) for j in range(-3, 4)]
    weights = []
    for point in dump["state_coords"]:
        gaps = [np.linalg.norm(dump["obs_coords"] + image - point, axis=1) for image in images]
        weights.append(oracle.taper("gc-half-width", np.min(gaps, axis=0), 2.5))
    assert_matches_loop(dump, weights, localize="gc-half-width:2.5")


def test_dense_neighbours_share_one_product():
    dump = sphere_dump(2, obs=150, state=70)
    for name in ("obs_lat", "obs_lon", "state_lat", "state_lon"):
        dump[name] /= 40 if name.startswith("obs") else 200
    weights = [oracle.taper("gaussian", distances, 200) for distances in distances_km(dump)]
    assert_matches_loop(dump, weights, localize="gaussian:200km")


def test_the_cut_into_tiles_changes_nothing(monkeypatch):
    dump = sphere_dump(obs=600, state=400)
    options = {"localize": "gc-support:2500km", "localize_vertical": "boxcar:1lnp"}
    whole = etmtool.transform(dump, save_matrices=True, **options)
    monkeypatch.setattr(engine, "_TILE_MATRIX_VALUES", 36 * 7)
    monkeypatch.setattr(problem, "PATCH", Limits(3, 100, 10))
    cut = etmtool.transform(dump, save_matrices=True, **options)
    for name, values in cut.arrays.items():
        np.testing.assert_allclose(values, whole.arrays[name], atol=1e-12, rtol=0)


@pytest.mark.parametrize("length", ["6371km", "6371000m", "1rad", f"{np.degrees(1)}deg"])
def test_units_of_length_agree(length):
    dump = sphere_dump()
    counts = etmtool.dfs(dump, localize=f"boxcar:{length}", at="state").tables["analyses"]["n_obs"]
    assert counts.tolist() == [(row <= 6371).sum() for row in distances_km(dump)]


@pytest.mark.parametrize(("kind", "count"), [("boxcar", 3), ("gc-support", 1)])
def test_rounding_does_not_decide_a_tie(kind, count):
    dump = random_dump(obs=72) | {"obs_lat": np.zeros(72), "obs_lon": np.arange(72) * 5.0}
    assert set(etmtool.dfs(dump, localize=f"{kind}:5deg").tables["analyses"]["n_obs"]) == {count}


def test_a_short_taper_on_the_sphere_keeps_its_digits():
    dump = random_dump(obs=1) | {"obs_lat": [47.0], "obs_lon": [11.0]}
    report = etmtool.dfs(dump, localize="gaussian:10m", points=[(47.0001, 11)])
    weight = oracle.taper("gaussian", [np.radians(1e-4) * 6371e3], 10)
    assert report.summary["dfs"] == pytest.approx(oracle.kalman(dump, weight)["HK"].item(), 1e-8)
