"""Several files merged into one dump."""

import numpy as np
import oracle
import pytest
from dart_files import records_of, write_text
from foreign_files import ioda, radiances
from plain_filter import Settings, analyse, observed_globe, with_posterior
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


SERIAL = Settings(("gc-support", 9000), taper_on="increments")
OBSERVED = observed_globe(obs=12, members=4) | {"obs_type": np.zeros(12)}
ORDER = np.random.default_rng(0).permutation(12)


def serial_dfs(*files):
    return etmtool.dfs(list(files), **SERIAL.options()).summary["dfs_total"]


def part(rows, **more):
    return {name: values[rows] for name, values in (OBSERVED | more).items()}


def plain_dfs(order):
    return pytest.approx(analyse(OBSERVED | {"obs_order": order}, SERIAL)[1].sum(), 1e-12)


@pytest.mark.parametrize("halo", [0, 2])
def test_an_order_that_runs_across_the_files_is_kept(halo):
    files = [part(rows, obs_order=ORDER) for rows in (np.s_[: 6 + halo], np.s_[6:])]
    assert serial_dfs(*files) == plain_dfs(ORDER)


def test_orders_that_collide_are_taken_file_by_file():
    files = [part(rows, obs_order=ORDER % 11) for rows in (np.s_[:6], np.s_[6:])]
    assert all(0 in file["obs_order"] for file in files)
    assert serial_dfs(*files) == plain_dfs(ORDER % 11 + 20 * (np.arange(12) >= 6))


def test_rejected_observations_have_no_turn_that_could_collide():
    rows = [[0, *range(1, 6), 6], [*range(6, 12), 0]]
    files = [part(each, obs_order=ORDER) | {"obs_qc": np.arange(7) == 6} for each in rows]
    for file in files:
        file["obs_order"][6] = -1
    assert serial_dfs(*files) == plain_dfs(ORDER)


def test_a_file_without_an_order_keeps_its_place_among_those_with_one():
    order = np.array([3, 8, 0, 10, 4, 5, 6, 7, 11, 1, 9, 2])
    ends = [part(rows, obs_order=order) for rows in (np.s_[:4], np.s_[8:])]
    assert serial_dfs(ends[0], part(np.s_[4:8]), ends[1]) == plain_dfs(order)


def test_dart_s_links_do_not_run_across_files(tmp_path):
    """The second file's cycle comes earlier along its own links than the first's."""
    dumps, paths = [random_dump(seed, obs=6, members=4) for seed in range(2)], []
    for i, seconds in enumerate(([0, 0, 0, 9, 9, 9], [9, 9, 9, 20, 20, 20])):
        places = np.linspace(0, 0.2, 6)[:, None]
        records = records_of(
            dumps[i], "loc1d", places, seconds=seconds, following=[3, 4, 2, 5, 6, -1]
        )
        paths.append(write_text(tmp_path / f"seq_{i}", records))
    rows = {n: np.concatenate([dumps[0][n][3:], dumps[1][n][:3]]) for n in ("Yb", "R", "y")}
    rows |= {"obs_coords": places[[3, 4, 5, 0, 1, 2]], "obs_order": [0, 1, 2, 3, 5, 4]}
    options = {"taper_on": "increments", "localize": "gc-support:0.3"}
    found = etmtool.dfs(paths, time="9", **options).summary["dfs_total"]
    assert found == pytest.approx(etmtool.dfs(rows, **options).summary["dfs_total"], 1e-12)
