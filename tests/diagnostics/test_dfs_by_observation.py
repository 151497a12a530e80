"""The estimates of DFS by observation, and their sums by type, layer and band."""

import numpy as np
import oracle
import pytest
from shortcuts import by_obs
from synthetic import observed_line, random_dump, ring_weights, sphere_dump

import etmtool


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("localize", ["none", "gaussian:0.6", "gaussian:3"])
def test_self_sensitivity_is_the_derivative_of_the_analysis(localize, correlated):
    dump = observed_line(correlated=correlated) | {"localize": localize, "inflation": 1.2}
    base = etmtool.transform(dump).arrays["xa_mean"]
    nudged = [
        etmtool.transform(dump | {"y": dump["y"] + step}).arrays["xa_mean"] for step in np.eye(15)
    ]
    derivative = np.diag(np.array(nudged) - base)
    assert by_obs(dump, "dfs_self") == pytest.approx(derivative, abs=1e-10)
    assert by_obs(dump, "dfs_self", at="state") == pytest.approx(derivative, abs=1e-10)


@pytest.mark.parametrize("correlated", [False, True])
def test_self_and_stored_are_the_diagonal_of_a_dense_hk(correlated):
    dump = observed_line(correlated=correlated)
    dump["Ya"] = oracle.perturbations(dump["Yb"]) @ oracle.symmetric_root(dump)
    for key in ("dfs_self", "dfs_stored"):
        assert by_obs(dump, key) == pytest.approx(np.diag(oracle.kalman(dump)["HK"]))


def test_shares_by_type_and_their_mean_over_analyses():
    dump, points = observed_line(), [2.5, 7, 7.2]
    options = {"localize": "gaussian:1", "points": list(map(str, points))}
    shares = np.full((3, 15), np.nan)
    for row, point in zip(shares, points, strict=True):
        weights = ring_weights(dump, point, 1)
        row[weights > 0] = np.diag(oracle.kalman(dump, weights)["HK"])
    expected = np.ma.masked_invalid(shares).mean(axis=0).filled(np.nan)
    assert by_obs(dump, "dfs_mean_over_analyses", **options) == pytest.approx(expected, nan_ok=True)
    table = etmtool.dfs(dump, tables=["shares"], **options).tables["shares"]
    assert table["dfs"] == pytest.approx(np.nansum(shares.reshape(3, 5, 3), axis=1).ravel())
    assert table["share_of_dfs"].reshape(3, 3).sum(axis=1) == pytest.approx(1)
    unasked = etmtool.dfs(dump, **options)
    assert "dfs_total" not in unasked.summary
    assert "--by type" in unasked.notes[0]


@pytest.mark.parametrize("localize", ["none", "gaussian:2"])
def test_the_residual_estimate_by_hand(localize):
    dump = observed_line() | {"localize": localize}
    analysis, background = etmtool.transform(dump).arrays["xa_mean"], dump["Yb"].mean(axis=1)
    stored = background + 0.3 * (dump["y"] - background)
    for extra, mean, origin in (
        ({}, analysis, "computed"),
        ({"Ya": dump["Yb"] + (stored - background)[:, None]}, stored, "stored"),
    ):
        product = (mean - background) * (dump["y"] - mean)
        desroziers = ((dump["y"] - mean) * (dump["y"] - background)).reshape(5, 3).mean(axis=0)
        report = etmtool.dfs(dump | extra)
        table = report.tables["observations"]
        assert table["dfs_residual"] == pytest.approx(product / dump["R"])
        assert table["dfs_residual_desroziers"] == pytest.approx(product / np.tile(desroziers, 5))
        assert report.settings["analysis_mean"] == origin


@pytest.mark.slow
@pytest.mark.parametrize("correlated", [False, True])
def test_the_residual_estimate_is_right_on_average_and_so_is_its_error(correlated):
    dump, rng = observed_line(correlated=correlated), np.random.default_rng(0)
    y = oracle.perturbations(dump["Yb"])
    draws = rng.multivariate_normal(
        np.zeros(15), y @ y.T / 5 + oracle.covariance_of(dump["R"], 15), 600
    )
    reports = [etmtool.dfs(dump | {"d": draw}, arrays=False) for draw in draws]
    values, summary = np.array([r.summary["dfs_residual"] for r in reports]), reports[0].summary
    stderr = summary["dfs_residual_stderr"]
    assert values.mean() == pytest.approx(summary["dfs_total"], abs=3 * stderr / np.sqrt(600))
    assert values.std() == pytest.approx(stderr, rel=0.12)
    pooled = etmtool.pool(reports).summary
    errors = values.std(ddof=1) / np.sqrt(600), values.reshape(4, -1).mean(axis=1).std(ddof=1) / 2
    assert pooled["dfs_residual_stderr"] == pytest.approx(max(errors))


def test_sums_by_layer_and_band():
    dump = sphere_dump()
    dump["obs_pressure"][:3], dump["obs_height"][1:3] = [5e4, np.nan, np.nan], [np.nan, 2500]
    report = etmtool.dfs(dump, by="level,latitude")
    own = report.tables["observations"]["dfs_self"]
    levels, bands = (
        dict(zip(t[k], t["dfs_self"], strict=True))
        for t, k in ((report.tables["levels"], "level"), (report.tables["latitudes"], "latitude"))
    )
    assert levels["500-700 hPa"] == pytest.approx(
        own[(dump["obs_pressure"] >= 5e4) & (dump["obs_pressure"] < 7e4)].sum()
    )
    assert list(levels.items())[-2:] == [("2-3 km", own[2]), ("unknown", own[1])]
    assert list(levels) == list(
        dict.fromkeys(
            etmtool.innovations(dump | {"obs_type": np.zeros(200)}, by="level").tables["levels"][
                "level"
            ]
        )
    )
    assert bands["30S-0"] == pytest.approx(
        own[(dump["obs_lat"] >= -30) & (dump["obs_lat"] < 0)].sum()
    )
    assert sum(bands.values()) == pytest.approx(report.summary["dfs_total"])


def test_an_estimate_without_support_is_left_out_with_a_line():
    report = etmtool.dfs(random_dump() | {"y": None})
    assert not {"dfs_stored", "dfs_residual"} & report.summary.keys()
    assert "needs the filter's posterior, Ya" in report.notes[0]
    assert "needs innovations" in report.notes[1]


def test_a_bad_row_of_ya_leaves_only_the_figures_that_need_it():
    dump = observed_line() | {"Ya": random_dump(3, obs=15)["Yb"]}
    clean = by_obs(dump, "dfs_stored")
    dump["Ya"][2, 1] = np.inf
    report = etmtool.dfs(dump)
    assert report.observations["used"] == 15
    assert report.summary["dfs_stored"] == pytest.approx(clean.sum() - clean[2])
    assert "Ya is missing at 1" in " ".join(report.warnings)


def test_the_residual_estimate_warns_when_it_loses_its_digits():
    dump = random_dump()
    dump["R"][0] = 1e-16
    assert "rounding may change dfs_residual" in etmtool.dfs(dump).warnings[0]


def test_without_pressures_the_layers_are_of_height():
    dump = random_dump(obs=3) | {"obs_height": [500, 4000, 4900]}
    own, table = np.diag(oracle.kalman(dump)["HK"]), etmtool.dfs(dump, by="level").tables["levels"]
    assert list(table["level"]) == ["0-1 km", "3-5 km"]
    assert table["dfs_self"] == pytest.approx([own[0], own[1:].sum()])
