"""Reports pooled over cycles."""

from functools import partial

import numpy as np
import oracle
import pytest
from linear_cycle import cycle
from synthetic import random_dump, save, sphere_dump

import etmtool


def test_cycles_are_pooled_by_lead_time(run_json, tmp_path):
    dumps = [
        cycle(seed, localize="gaussian:3") | {"lead_time": 6 * (1 + seed % 2)} for seed in range(6)
    ]
    reports = list(map(etmtool.efso, dumps))
    pooled = run_json(
        "efso", *(save(tmp_path / f"{i}.h5", d) for i, d in enumerate(dumps)), "--pool"
    )
    pairs = [[report.summary[key] for report in reports[1::2]] for key in ("estimated", "actual")]
    later = pooled["tables"]["lead_times"][1]
    assert (later["lead_time"], later["estimated"]) == (12, pytest.approx(np.mean(pairs[0])))
    assert later["correlation"] == pytest.approx(np.corrcoef(pairs)[0, 1])
    assert (pooled["summary"]["estimated"], pooled["summary"]["correlation"]) == (None, None)
    row, impacts = (
        pooled["tables"]["types"][-1],
        [r.tables["types"]["impact"][1] for r in reports[1::2]],
    )
    assert (row["lead_time"], row["type"], row["cycles"]) == (12, "1", 3)
    assert (row["impact"], row["impact_stderr"]) == pytest.approx(
        (np.mean(impacts), np.std(impacts, ddof=1) / 3**0.5)
    )


def test_pooling_unlike_dumps_warns():
    reports = [etmtool.efso(cycle(members=k) | {"lead_time": k}) for k in (4, 6)]
    assert [warning.split()[0] for warning in etmtool.pool(reports).warnings] == ["the", "lead"]


def test_a_type_that_a_cycle_lacks_counts_as_zero_there():
    dumps = [random_dump(i) | {"obs_type": ["a"] * 11 + [last]} for i, last in enumerate("ab")]
    types = etmtool.pool(list(map(etmtool.dfs, dumps))).tables["types"]
    assert (types["type"][1], types["n_obs"][1]) == ("b", 0.5)
    assert types["dfs_self"][1] == pytest.approx(oracle.kalman(dumps[1])["HK"][11, 11] / 2)


def test_sums_by_latitude_are_pooled_and_a_ranking_is_said_to_be_left_out(run_json, tmp_path):
    dumps = [sphere_dump(seed) for seed in range(2)]
    paths = [save(tmp_path / f"{i}.h5", dump) for i, dump in enumerate(dumps)]
    pooled = run_json("dfs", *paths, "--pool", "--by", "latitude", "--rank")
    southern = [np.diag(oracle.kalman(dump)["HK"])[dump["obs_lat"] < -60].sum() for dump in dumps]
    row = pooled["tables"]["latitudes"][0]
    assert (row["latitude"], row["dfs_self"]) == ("90S-60S", pytest.approx(np.mean(southern)))
    assert "--rank" in pooled["warnings"][0]


def season(seed, cycles, memory):
    """Dumps whose spread and innovations wander, with this correlation from one to the next."""
    rng, level = np.random.default_rng(seed), 0
    for cycle_number in range(-200, cycles):
        level = memory * level + np.sqrt(1 - memory**2) * rng.standard_normal()
        if cycle_number >= 0:
            yield {
                "Yb": np.exp(0.2 * level) * np.array([[-1, 0, 1], [2, -1, -1]]),
                "R": [3, 5],
                "d": np.exp(0.4 * level) * np.array([2, -3]),
                "obs_time": [3600 * cycle_number] * 2,
            }


@pytest.mark.parametrize("memory", [0, 0.9])
@pytest.mark.slow
def test_the_standard_error_is_near_the_scatter_of_whole_runs(memory):
    runs = [etmtool.pool(list(map(etmtool.dfs, season(seed, 40, memory)))) for seed in range(20)]
    scatter = np.std([run.summary["dfs_total"] for run in runs], ddof=1)
    # With the memory, the cycles' own scatter gives under a third of it.
    assert 0.5 < np.mean([run.summary["dfs_total_stderr"] for run in runs]) / scatter < 1.6


@pytest.mark.parametrize(
    ("make", "table", "key"),
    [
        (etmtool.dfs, "types", "dfs_self"),
        (etmtool.innovations, "types", "consistency"),
        (partial(etmtool.sweep, over="inflation", values=[1]), "sweep", "cv_score"),
    ],
)
def test_batches_of_cycles_are_taken_in_order_of_time(make, table, key):
    reports = list(map(make, season(0, 24, 0.98)))
    values = np.array([report.tables[table][key][0] for report in reports])
    by_batches = values.reshape(4, 6).mean(axis=1).std(ddof=1) / 2
    assert by_batches > 1.5 * values.std(ddof=1) / 24**0.5
    pooled = etmtool.pool(reports[::2] + reports[1::2]).tables[table]
    assert pooled[f"{key}_stderr"][0] == pytest.approx(by_batches, rel=0.05)


@pytest.mark.parametrize(
    "analysis_points", [["--grid", 60], ["--sample", 20], ["--point", "10,20"]]
)
def test_dfs_pools_wherever_the_analyses_are(run_json, tmp_path, analysis_points):
    paths = [save(tmp_path / f"{seed}.h5", sphere_dump(seed, obs=60)) for seed in range(3)]
    words = ["--localize", "gaussian:2000km", *analysis_points]
    each = [run_json("dfs", path, *words)["summary"]["dfs"] for path in paths]
    outputs = ["-o", tmp_path / "pool.h5", "--plot", tmp_path / "pool.svg"]
    pooled = run_json("dfs", *paths, *words, "--pool", *outputs)
    assert pooled["summary"]["dfs"] == np.median(each)


def test_a_pool_warns_of_its_empty_cycles():
    dumps = [random_dump(0), random_dump(1), random_dump(2) | {"obs_qc": np.ones(12, int)}]
    reports = list(map(etmtool.dfs, dumps))
    assert etmtool.pool(reports).warnings == ["no observation is usable in 1 of the 3 dumps"]
    assert etmtool.pool(reports[:2]).warnings == []
