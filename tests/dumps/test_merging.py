"""Several files merged into one dump."""

import numpy as np
import oracle
import pytest
from foreign_files import ioda, radiances
from plain_filter import Settings, with_posterior
from shortcuts import figures
from synthetic import random_dump, save

import etmtool
from etmtool import InputError, UsageError


def test_merging_joins_ranks_and_keeps_instruments_apart(run_json, tmp_path):
    dump = radiances(obs=48)
    parts = [
        {name: values[rows] for name, values in dump.items()}
        for rows in np.split(np.arange(48), [10, 10, 22, 36])
    ]
    names = ["amsua_0000.nc4", "amsua_0001.nc4", "amsua_0002.nc4", "atms.nc4"]
    paths = [ioda(tmp_path / name, part) for name, part in zip(names, parts, strict=False)]
    paths.append(
        save(
            tmp_path / "sonde.h5",
            parts[-1] | {"obs_type": ["T"] * 12, "R": np.diag(parts[-1]["R"])},
        )
    )
    report = run_json("dfs", "--merge", *paths, "--localize", "gaussian:3000km")
    expected = figures(dump, localize="gaussian:3000km")
    assert {key: report["summary"][key] for key in expected} == pytest.approx(expected)
    counts = {
        row["type"].replace("brightnessTemperature_", ""): row["n_obs"]
        for row in report["tables"]["types"]
    }
    assert counts == {"T": 12, "amsua/7": 11, "amsua/9": 11, "atms/7": 7, "atms/9": 7}
    with pytest.raises(InputError, match="it has 6 members"):
        etmtool.dfs([paths[0], random_dump()])
    with pytest.raises(UsageError, match="given twice"):
        etmtool.dfs([paths[0], paths[0]])


@pytest.mark.parametrize(("declared", "doubts"), [(2, 0), (1, 2), (0, 2)])
def test_merging_doubts_units_only_if_a_file_leaves_them_out(tmp_path, declared, doubts):
    high_and_near = {"obs_lat": np.ones(12), "obs_lon": np.ones(12), "obs_pressure": np.full(12, 5)}
    units = {"obs_lat": {"units": "degrees_north"}, "obs_pressure": {"units": "hPa"}}
    paths = [
        save(tmp_path / f"{i}.h5", random_dump(i) | high_and_near, **units if i < declared else {})
        for i in range(2)
    ]
    warnings = etmtool.dfs(paths, localize="gaussian:500km", at="obs").warnings
    assert sum("--units" in warning for warning in warnings) == doubts


def test_merged_files_keep_their_times_whatever_their_epochs_and_units(tmp_path):
    units = ["days since 2026-01-01", "hours since 2026-01-03"]
    paths = [
        save(
            tmp_path / f"{i}.h5",
            random_dump(i) | {"obs_time": np.arange(12)},
            obs_time={"units": own},
        )
        for i, own in enumerate(units)
    ]
    report = etmtool.dfs(paths, time="2026-01-03T00:00,2026-01-03T01:00")
    assert report.tables["observations"]["index"].tolist() == [2, 12, 13]


def test_of_several_states_the_first_is_analysed():
    first, second = random_dump(0), random_dump(1)
    joined = first | {
        name: np.concatenate([first[name], second[name]]) for name in ("Yb", "R", "y")
    }
    report = etmtool.transform([first, second])
    assert report.arrays["xa_mean"] == pytest.approx(oracle.kalman(joined)["mean"])


def test_members_beside_perturbations_and_text_ids():
    whole = random_dump(obs=24)
    whole = with_posterior(
        {n: whole[n] for n in ("Yb", "R", "y")} | {"obs_type": np.zeros(24)}, Settings()
    )
    first, second = ({n: v[rows] for n, v in whole.items()} for rows in (np.s_[:12], np.s_[12:]))
    second |= {"yb_mean": second["Yb"].mean(axis=1), "obs_id": np.array(list("abcdefghijkl"))}
    second["Yb"] = second["Yb"] - second["yb_mean"][:, None]
    report = etmtool.dfs([first | {"obs_id": np.arange(12)}, second])
    assert report.summary["dfs_residual"] == pytest.approx(
        etmtool.dfs(whole).summary["dfs_residual"]
    )
    assert (report.summary["filter_match"], *report.tables["observations"]["id"][11:13]) == (
        "exact",
        "11",
        "a",
    )


def test_files_agree_on_a_setting_by_its_meaning():
    files = [random_dump(seed) | {"rtps": text} for seed, text in enumerate(("0.50", 0.5))]
    assert etmtool.dfs(files).settings["rtps"] == 0.5
    assert etmtool.dfs([files[0], files[1] | {"rtps": 0.6}]).settings["rtps"] == 0
