"""JEDI's IODA files."""

import shutil

import h5py
import numpy as np
import pytest
from foreign_files import FILL, ioda, radiances
from shortcuts import figures, near

import etmtool
from etmtool import arrays


def test_members_added_to_a_real_file_with_channels(reference, tmp_path):
    path = shutil.copyfile(reference / "jedi/atovs_no_members.nc4", tmp_path / "atovs.nc4")
    with h5py.File(path, "a") as file:
        values, errors = (
            file[f"{group}/brightness_temperature"][()] for group in ("ObsValue", "ObsError")
        )
        channels = file["nchans"][()]
        for i in (1, 2, 3):
            file[f"hofx0_{i}/brightness_temperature"] = np.full(values.shape, 200.0 + i)
    report = etmtool.dfs(path)
    used = (values != FILL) & (errors > 0)
    gamma = (1 / errors[used].astype(float) ** 2).sum()
    assert report.observations["total"] == (values != FILL).sum()
    assert report.summary["gamma_max"] == pytest.approx(gamma)
    assert set(report.tables["types"]["type"]) == {
        f"brightness_temperature_{c}" for c in channels[used.any(axis=0)]
    }


@pytest.mark.parametrize("qc", [True, False])
def test_ioda_with_channels(tmp_path, monkeypatch, qc):
    dump = radiances() | {"obs_qc": qc * (np.arange(24) == 5)}
    dump["y"][2] = np.nan
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 55)
    path = ioda(tmp_path / "amsua.nc4", dump, qc=qc)
    assert figures(path, localize="gaussian:3000km") == near(
        figures(dump, localize="gaussian:3000km")
    )
    report = etmtool.dfs(path)
    assert report.observations == {"total": 23, "used": 23 - qc, "dropped": {"qc": 1} if qc else {}}
    assert list(report.tables["types"]["type"]) == [
        "brightnessTemperature_7",
        "brightnessTemperature_9",
    ]
    assert report.tables["observations"]["id"][:4].tolist() == [0, 0, 1, 2]


def test_ioda_s_modulated_members(tmp_path):
    dump = radiances()
    spread = dump["Yb"] - dump["Yb"].mean(axis=1, keepdims=True)
    dump["Yb_mod"] = 10 + np.hstack(
        [spread * mode[:, None] for mode in (np.cos(dump["y"]), np.sin(dump["y"]))]
    )
    found = figures(ioda(tmp_path / "getkf.nc4", dump, modes=2), modulated=True)
    assert found == near(figures(dump | {"yb_mod_mean": dump["Yb"].mean(axis=1)}, modulated=True))
    assert found["dfs"] > 10


def test_a_map_chooses_among_ioda_s_groups(tmp_path):
    dump = radiances()
    path = ioda(tmp_path / "a.nc4", dump)
    assert figures(path, map=["obs_std=/ObsError"]) == near(figures(dump | {"R": 81}))
    assert "--map R has no effect" in etmtool.dfs(path, map=["R=/ObsError"]).warnings[0]


def changed(path, *, moved=(), **datasets):
    with h5py.File(path, "r+") as file:
        for old, new in dict(moved).items():
            file.move(old, new)
        for name, values in datasets.items():
            file[name.replace("__", "/")] = values
    return path


def test_derived_groups_win_and_depth_points_down(tmp_path):
    dump = radiances()
    path = changed(
        ioda(tmp_path / "a.nc4", dump),
        moved={"ObsValue": "DerivedObsValue", "MetaData": "DerivedMetaData"},
        ObsValue__brightnessTemperature=np.zeros((12, 2)),
        MetaData__latitude=np.zeros(12),
        MetaData__depthBelowWaterSurface=np.arange(12.0),
    )
    assert figures(path, localize="gaussian:3000km") == near(
        figures(dump, localize="gaussian:3000km")
    )
    assert etmtool.dfs(path).tables["observations"]["height"][:4].tolist() == [0, 0, -1, -1]


def test_the_linear_observer_s_missing_errors_count_as_qc(tmp_path):
    dump = radiances()
    path = ioda(
        tmp_path / "a.nc4", dump | {"R": np.where(np.arange(24) < 3, np.nan, dump["R"])}, qc=False
    )
    changed(
        path, moved={"ObsError": "DerivedObsError", "EffectiveError0": "ObsError"}, hofx1_1__x=[0.0]
    )
    report = etmtool.dfs(path)
    assert report.observations["dropped"] == {"qc": 3}
    assert report.summary["dfs"] == pytest.approx(figures(dump, exclude_obs=[0, 1, 2])["dfs"])
    assert "posterior pass overwrote" in " ".join(report.warnings)


def test_the_posterior_in_a_second_file(tmp_path):
    dump = radiances()
    posterior = dump["Yb"] / 2 + dump["y"][:, None] / 2
    path, second = (
        ioda(tmp_path / "a.nc4", dump),
        ioda(tmp_path / "b.nc4", dump | {"Yb": posterior}),
    )
    assert figures(path, map=f"Ya={second}:hofx0_*") == near(figures(dump | {"Ya": posterior}))
    with pytest.raises(etmtool.InputError, match="this file's locations"):
        etmtool.dfs(path, map=f"Ya={ioda(second, radiances(1))}:hofx0_*")


def test_halos_of_ranks_count_once(tmp_path):
    dump = radiances()
    paths = [
        ioda(tmp_path / f"amsua_000{rank}_0000.nc4", {name: v[rows] for name, v in dump.items()})
        for rank, rows in enumerate((np.s_[:16], np.s_[10:]))
    ]
    report = etmtool.dfs(paths)
    assert (report.observations["dropped"], len(report.tables["types"]["type"])) == (
        {"duplicate": 6},
        2,
    )
    assert figures(paths) == near(figures(dump))


def test_a_missing_modulated_cell_costs_only_the_modulated_figures(tmp_path):
    dump = radiances()
    dump["Yb_mod"] = np.hstack([dump["Yb"] * 0.8, dump["Yb"][::-1] * 0.6])
    centred = dump | {"yb_mod_mean": dump["Yb"].mean(axis=1)}
    fewer = figures(centred, modulated=True, exclude_obs=[5])["dfs"]
    dump["Yb_mod"][5, 3] = np.nan
    path = ioda(tmp_path / "a.nc4", dump, modes=2)
    report = etmtool.dfs(path, modulated=True)
    assert (report.summary["dfs"], report.observations["dropped"]) == (
        pytest.approx(fewer),
        {"missing": 1},
    )
    assert etmtool.dfs(path).observations["used"] == 24
