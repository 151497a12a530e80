"""Analyses that are the same are made once, and each observation keeps its own figures."""

import numpy as np
import oracle
import pytest
from shortcuts import by_obs, near
from synthetic import sphere_dump

import etmtool
from etmtool.local import engine as tiling
from etmtool.local import repeats
from etmtool.local.problem import Problem
from etmtool.local.repeats import Repeats, first_appearances

SITES = 25
TAPER = {"localize": "gc-support:5000km"}
EVERY_TABLE = {"tables": ["observations", "shares"]}
RUNS = {
    "dfs": (etmtool.dfs, EVERY_TABLE),
    "dpp": (etmtool.dpp_report, {"at": "obs"}),
    "vertical": (etmtool.dfs, EVERY_TABLE | {"localize_vertical": "gaussian:1lnp"}),
    "transform": (etmtool.transform, {"at": "obs", "variant": "all"}),
    "at state": (etmtool.dfs, EVERY_TABLE | {"at": "state", "rtps": 0.5}),
    "sample": (etmtool.dfs, {"sample": 90}),
    "thinning": (etmtool.dfs, EVERY_TABLE | {"max_obs": 3}),
    "serial": (etmtool.dfs, EVERY_TABLE | {"filter_variant": "serial", "taper_on": "increments"}),
    "by type": (etmtool.dfs, EVERY_TABLE | {"localize": [TAPER["localize"], "buoy=boxcar:200km"]}),
    "nearest": (lambda dump, **more: etmtool.dfs(dump | {"nearest_obs": 4}, **more), EVERY_TABLE),
    "lengths": (etmtool.sweep, {"over": "localization"}),
    "inflations": (etmtool.sweep, {"over": "inflation"}),
    "members": (etmtool.sweep, {"over": "members"}),
    "conditioning": (etmtool.conditioning, {"at": "obs"}),
    "innovations": (etmtool.innovations, {}),
}


def channels(**kinds):
    """Sites with unlike numbers of observations on two levels, in no order."""
    dump = sphere_dump(obs=120, members=12, **kinds)
    rng = np.random.default_rng(3)
    site = (SITES * rng.random(120) ** 2).astype(int)
    dump |= {name: dump[name][site] for name in ("obs_lat", "obs_lon")}
    return dump | {"obs_pressure": rng.choice([3e4, 8e4], 120)}


def assert_same_without_sharing(monkeypatch, command, dump, options):
    made, stacks = [], Problem.stacks
    monkeypatch.setattr(Problem, "stacks", lambda p, *a: made.append(len(p)) or stacks(p, *a))
    shared = command(dump, workers=1, **options)
    made_shared = sum(made)
    made.clear()
    monkeypatch.setattr(Repeats, "among", lambda centres: None)
    plain = command(dump, workers=1, **options)
    assert made_shared < sum(made)
    assert shared.summary == near(plain.summary, rel=1e-9, abs=1e-10)
    for name, table in plain.tables.items():
        for key, values in table.items():
            # The least eigenvalue, and so `cond_gram`, has the rounding error of the largest.
            if np.asarray(values).dtype.kind in "fi" and key != "cond_gram":
                np.testing.assert_allclose(
                    shared.tables[name][key], values, 1e-9, 1e-10, err_msg=key
                )


@pytest.mark.parametrize("path", ["numpy", pytest.param("compiled", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name", [n if n in ("dfs", "dpp") else pytest.param(n, marks=pytest.mark.slow) for n in RUNS]
)
def test_sharing_changes_no_figure(name, path, engine, monkeypatch):
    if path == "compiled":
        pytest.importorskip("numba")
    engine(path)
    monkeypatch.setattr("etmtool.study.filters.trials.BLOCK_VALUES", 0)  # or a sweep makes no tiles
    command, options = RUNS[name]
    assert_same_without_sharing(monkeypatch, command, channels(), TAPER | options)


def test_sharing_holds_with_correlated_errors_and_in_small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "_TILE_MATRIX_VALUES", 7 * 12**2)
    monkeypatch.setattr(repeats, "_MOST_MATRIX_VALUES", 1)
    dump = channels(correlated=True)
    assert_same_without_sharing(monkeypatch, etmtool.dfs, dump, TAPER | EVERY_TABLE)


def test_the_route_in_observation_space_takes_repeats_in_several_blocks(engine, monkeypatch):
    engine("numpy")
    monkeypatch.setattr("etmtool.arrays.BLOCK_VALUES", 500)
    options = TAPER | {"at": "obs", "variant": "obs-space", "max_obs": 2}
    assert_same_without_sharing(monkeypatch, etmtool.transform, channels(), options)


@pytest.mark.slow
@pytest.mark.parametrize("counts_all", [False, True])
def test_repeats_of_an_analysis_in_pieces_count_their_members(counts_all, engine, monkeypatch):
    pytest.importorskip("numba")
    engine("compiled")
    monkeypatch.setattr("etmtool.arrays.BLOCK_VALUES", 100)
    monkeypatch.setattr("etmtool.local.listed._ALONE_FROM_VALUES", 150)
    monkeypatch.setattr("etmtool.diagnostics.transform.matrices.MOST_COUNTED", 70)
    options = TAPER | {"at": "obs", "arrays": counts_all}
    assert_same_without_sharing(monkeypatch, etmtool.transform, channels(), options)


@pytest.mark.parametrize("is_by_level", [False, True])
def test_sharing_holds_under_a_field_of_inflation(is_by_level, monkeypatch):
    dump = channels()
    dump |= {f"state_{name}": dump[f"obs_{name}"] for name in ("lat", "lon", "pressure", "height")}
    rho = 1.5 + dump["obs_lat"] / 200 + is_by_level * dump["obs_pressure"] / 1e5
    dump |= {"Xb": dump["Yb"], "inflation": rho}
    assert_same_without_sharing(monkeypatch, etmtool.dfs, dump, TAPER | EVERY_TABLE | {"at": "obs"})


def test_each_observation_of_a_site_gets_its_own_self_sensitivity():
    dump = channels()
    found = by_obs(dump, "dfs_self", **TAPER)
    lat, lon = dump["obs_lat"], dump["obs_lon"]
    y = oracle.perturbations(dump["Yb"]) / np.sqrt(11 * dump["R"])[:, None]
    for i, row in enumerate(y):
        weights = oracle.taper("gc-support", oracle.haversine_km(lat[i], lon[i], lat, lon), 5000)
        assert found[i] == pytest.approx(row @ np.linalg.solve(np.eye(12) + y.T * weights @ y, row))


@pytest.mark.parametrize("pair", [(0.0, -0.0), (np.nan, -np.nan)])
def test_rows_that_differ_only_in_their_bits_are_one(pair):
    firsts, of_row = first_appearances([np.array([*pair, 1.0]), np.full(3, 2.0)])
    assert (firsts.tolist(), of_row.tolist()) == ([0, 2], [0, 0, 1])
