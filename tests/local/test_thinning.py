"""Which observations --max-obs keeps."""

import numpy as np
import oracle
import pytest
from shortcuts import by_obs
from synthetic import observed_line, random_dump, ring_weights

import etmtool
from etmtool import UsageError


@pytest.mark.parametrize("select", ["nearest", "dfs"])
def test_max_obs_keeps_the_best_of_each_type(select):
    dump = observed_line()
    weights = ring_weights(dump, 6.2, 3)
    score = weights if select == "nearest" else np.diag(oracle.kalman(dump, weights)["HK"])
    for code in range(3):
        weights[3 * np.argsort(-score[code::3])[2:] + code] = 0
    options = {"localize": "gaussian:3", "points": ["6.2"], "max_obs": 2, "select": select}
    summary = etmtool.dfs(dump, **options).summary
    assert (summary["n_obs"], summary["n_obs_unreached"]) == (6, 9)
    assert summary["dfs"] == pytest.approx(np.trace(oracle.kalman(dump, weights)["HK"]))
    transform = etmtool.transform(dump, **options).arrays["symmetric/T"][0]
    assert transform == pytest.approx(oracle.symmetric_root(dump, weights))


def test_max_obs_in_a_global_analysis():
    dump = random_dump()
    kept = np.isin(np.arange(12), np.argsort(-np.diag(oracle.kalman(dump)["HK"]))[:4])
    expected = oracle.kalman(dump, 1.0 * kept)
    assert etmtool.transform(dump, max_obs=4).arrays["xa_mean"] == pytest.approx(expected["mean"])
    assert by_obs(dump, "dfs_self", max_obs=4) == pytest.approx(np.diag(expected["HK"]))
    assert etmtool.dfs(dump, max_obs=4).observations["dropped"] == {"excluded": 8}
    with pytest.raises(UsageError, match="nothing is nearest"):
        etmtool.dfs(dump, max_obs=4, select="nearest")


def test_nearest_joins_horizontal_and_vertical_separation_as_a_distance():
    # In lengths of the tapers, (0.4, 0.4) is nearer than (0.6, 0), though its sum is larger.
    dump = random_dump(obs=2) | {"obs_coords": [6.0, 4.0], "obs_height": [0.0, 400.0]}
    options = {"localize": "boxcar:10", "localize_vertical": "boxcar:1km", "points": ["0,0m"]}
    expected = oracle.kalman(dump, np.array([0.0, 1]))["HK"].item()
    assert etmtool.dfs(dump, max_obs=1, **options).summary["dfs"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("path", "limit"),
    [
        ("numpy", "max_obs"),
        ("numpy", "nearest_obs"),
        pytest.param("compiled", "max_obs", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    ("lat", "lons"), [(90, [40.0, 0.0]), (-90, [300.0, 10.0]), (50, [-170.3, 549.7])]
)
def test_two_spellings_of_one_place_are_a_tie(engine, path, limit, lat, lons):
    if path == "compiled":
        pytest.importorskip("numba")
    engine(path)
    dump = random_dump(obs=2) | {"obs_lat": [lat, lat], "obs_lon": lons, limit: 1}
    first = oracle.kalman(dump, np.array([1.0, 0]))["HK"].item()
    report = etmtool.dfs(dump, localize="gc-support:500km", points=[(lat, lons[1])])
    assert (report.summary["dfs"], report.settings["engine"]) == (pytest.approx(first), path)
