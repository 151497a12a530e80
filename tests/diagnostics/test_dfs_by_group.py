"""Which types, layers and latitudes are short of members, and what thinning does to the total."""

import numpy as np
import oracle
import pytest
from shortcuts import pooled_with_twin
from synthetic import random_dump, sphere_dump

import etmtool

TAPER = {"localize": "gaussian:300km"}


def two_networks(seed=0):
    """Forty radar observations at one place in the north, and eight soundings far apart."""
    dump = random_dump(seed, obs=48, members=8, state=3)
    dump["R"][40:] *= 20
    return dump | {
        "obs_type": ["RADAR"] * 40 + ["SONDE"] * 8,
        "obs_lat": np.append(np.linspace(45, 47, 40), np.full(8, -10)),
        "obs_lon": np.append(np.zeros(40), 40.0 * np.arange(8)),
        "obs_pressure": np.append(np.full(40, 9e4), np.full(8, 4.5e4)),
        "state_lat": [46, 0, -10],
        "state_lon": [0, 100, 40],
    }


@pytest.mark.parametrize("at", ["obs", "state"])
def test_a_group_has_the_figures_of_the_analyses_centred_on_its_observations(at):
    dump = two_networks()
    report = etmtool.dfs(dump, by=["type", "level", "latitude"], at=at, **TAPER)
    saturations = []
    for lat, lon in zip(dump["obs_lat"], dump["obs_lon"], strict=True):
        distances = oracle.haversine_km(lat, lon, dump["obs_lat"], dump["obs_lon"])
        weights = oracle.taper("gaussian", distances, 300)
        saturations.append(np.trace(oracle.kalman(dump, weights)["HK"]) / 7)
    expected = [np.median(saturations[:40]), np.median(saturations[40:])]
    assert report.tables["types"]["saturation"] == pytest.approx(expected)
    assert report.tables["levels"]["saturation"] == pytest.approx(expected[::-1])
    assert report.tables["latitudes"]["share_ensemble_limited"].tolist() == [0, 1]
    full, roomy = report.tables["types"]["dfs_shortfall"]
    assert np.isnan(full)
    assert 0 < roomy < 0.1


def test_the_groups_that_are_short_of_members_are_named_unasked_and_when_pooled():
    reports = [etmtool.dfs(two_networks(seed), **TAPER) for seed in range(2)]
    assert reports[0].findings[1].endswith("at RADAR (100%); 850-925 hPa (100%); 30N-60N (100%).")
    pooled = etmtool.pool(reports)
    assert "most often at RADAR (100%)." in pooled.findings[1]
    each = [report.tables["types"]["saturation"] for report in reports]
    assert pooled.tables["types"]["saturation"] == pytest.approx(np.median(each, axis=0))


def test_no_group_is_named_if_none_stands_out():
    dump = sphere_dump(obs=30)
    roomy = etmtool.dfs(dump | {"R": 1e3 * dump["R"]}, **TAPER)
    assert roomy.findings[1].endswith("too few in 0% of the analyses.")
    whole = etmtool.dfs(dump)
    assert "most often" not in whole.findings[1]
    assert set(whole.tables["types"]["saturation"]) == {whole.summary["saturation"]}


def test_thinning_raises_the_total_and_is_said_to_be_no_gain():
    whole, thinned = (etmtool.dfs(two_networks(), max_obs=n, **TAPER) for n in (None, 1))
    assert thinned.summary["dfs_total"] > 2 * whole.summary["dfs_total"]
    assert thinned.summary["dfs"] < whole.summary["dfs"]
    sampled = etmtool.dfs(two_networks(), max_obs=1, sample=9, **TAPER)
    reports = (thinned, sampled, pooled_with_twin(thinned), whole)
    said = [any("sweep --over thinning" in note for note in each.notes) for each in reports]
    assert said == [True, True, True, False]


def test_depths_have_layers_of_their_own():
    heights = np.array([-5000, -4000, -75, -10, -0.5, 0, 1000.0])
    members = np.random.default_rng(0).normal(size=(7, 4))
    dump = {"Yb": members, "R": np.full(7, 0.3), "obs_height": heights}
    table = etmtool.dfs(dump, by="level").tables["levels"]
    assert list(zip(table["level"], table["n_obs"], strict=True)) == [
        ("over 4000 m deep", 1),
        ("2000-4000 m deep", 1),
        ("50-100 m deep", 1),
        ("0-10 m deep", 2),
        ("0-1 km", 1),
        ("1-2 km", 1),
    ]
