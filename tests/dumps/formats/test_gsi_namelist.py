"""A run of GSI's EnKF, given by its namelist."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from gsi_files import CONVENTIONAL, ONES, diag, small_run
from plain_filter import Settings, with_analysis

import etmtool
from etmtool import InputError

RUN = small_run()
KINDS = ("conv_t", "mhs_n19", "amsua_n19")  # in the namelist's order, which is not by name
IS_RADIANCE = np.arange(36) >= 12
SENSORS = "&satobs_enkf\n sattypes_rad(1)='mhs_n19', sattypes_rad(3)='amsua_n19 '\n/\n"
BANDED = {
    "corrlength": (5000, 7000, 4000),
    "lnsigcutoff": (1.5, 2.5, 2),
    "lnsigcutoffsat": (3, -9, 4),
}
BANDED |= {"analpertwt": (0.9, 0.5, 1.2), "analpertwt*_rtpp": (0.1, 0.4, 0)}


def keys_of(banded):
    return " ".join(
        f"{(name if '*' in name else name + '*').replace('*', band)}={value},"
        for name, values in banded.items()
        for band, value in zip(("sh", "tr", "nh"), values, strict=True)
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    channels = {"sensor_chan": (["nchans"], [5]), "use_flag": (["nchans"], [1])}
    for i, kind in enumerate(KINDS):
        part = {name: values[12 * i : 12 * i + 12] for name, values in RUN.items()}
        columns = CONVENTIONAL | {"Errinv_Final": part["R"] ** -0.5}
        columns |= {"Pressure": part["obs_pressure"] / 100} | ({"Channel_Index": ONES} if i else {})
        diag(folder, kind, columns, dump=part, **channels)
    return folder


def namelist(folder, keys="", sensors=SENSORS):
    text = f"&NAM_ENKF\n datestring='2026010100', datapath='/elsewhere/'\n {keys}\n/\n{sensors}"
    (folder / "enkf.nml").write_text(text)
    return folder / "enkf.nml"


def by_latitude(latitude, south, tropics, north):
    """With latbound 15 and delat 20."""
    share = np.clip((np.abs(latitude) - 5) / 20, 0, 1)
    return tropics + share * (np.where(latitude > 0, north, south) - tropics)


def gaspari_cohn(fraction):
    r = np.clip(2 * fraction, 1e-30, 2)
    near = 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    return np.where(r < 1, near, far).clip(0) * (r < 2)


def chords(of, i):
    lat, lon = np.radians([RUN[f"{of}_lat"][i], RUN[f"{of}_lon"][i]])
    lats, lons = np.radians([RUN["obs_lat"], RUN["obs_lon"]])
    cosine = np.sin(lat) * np.sin(lats) + np.cos(lat) * np.cos(lats) * np.cos(lon - lons)
    return 6371 * np.sqrt((2 - 2 * cosine).clip(0))


def banded_letkf(of):
    """The members at each row of the `state` or the `obs` under BANDED, and each RTPS factor."""
    y_mean = RUN["Yb"].mean(axis=1)
    anomalies, lats = RUN["Yb"] - y_mean[:, None], RUN["obs_lat"]
    depths = np.where(IS_RADIANCE, by_latitude(lats, 3, 2.5, 4), by_latitude(lats, 1.5, 2.5, 2))
    members, factors = [], []
    for i, row in enumerate(RUN["Xb" if of == "state" else "Yb"]):
        here = {name: by_latitude(RUN[f"{of}_lat"][i], *values) for name, values in BANDED.items()}
        distances = chords(of, i)
        rise = np.log(RUN[f"{of}_pressure"][i] / RUN["obs_pressure"])
        weights = gaspari_cohn(np.hypot(distances / here["corrlength"], rise / depths))
        weights[np.argsort(distances)[9:]] = 0
        weighted = anomalies.T * weights / (RUN["R"] * np.where(IS_RADIANCE, 1.5, 1))
        values, vectors = np.linalg.eigh(3 * np.eye(4) + weighted @ anomalies)
        before = row - row.mean()
        shift = before @ (vectors / values) @ vectors.T @ weighted @ (RUN["y"] - y_mean)
        after = before @ (vectors * np.sqrt(3 / values)) @ vectors.T
        after += here["analpertwt*_rtpp"] * (before - after)
        factors.append(1 + here["analpertwt"] * (before.std() / after.std() - 1))
        members.append(row.mean() + shift + after * np.clip(factors[-1], 1.02, 1.2))
    return np.array(members), np.array(factors)


BANDED_KEYS = keys_of(BANDED) + " letkf_flag=T latbound=15 delat=20 saterrfact=1.5 nobsl_max=9"
BANDED_KEYS += " covinflatemin=1.02 covinflatemax=1.2"


def with_state(folder, analysis):
    with h5py.File(folder / "state.h5", "w") as file:
        file.update({n: RUN[n] for n in ("Xb", "state_lat", "state_lon", "state_pressure")})
        file["Xa"] = analysis
    return {name: f"{folder}/state.h5:{name}" for name in ("Xb", "Xa")}


def test_bands_types_selection_and_bounds_give_the_members_of_a_plain_letkf(folder, run):
    wanted, factors = banded_letkf("state")
    assert factors.min() < 1.02 < 1.2 < factors.max()
    path, mapped = namelist(folder, BANDED_KEYS), with_state(folder, wanted)
    report = etmtool.transform(path, map=mapped)
    (warning,) = report.warnings
    assert (report.summary["filter_match"], "cliptracers" in warning) == ("exact", True)
    assert not etmtool.transform(path, map=mapped, arrays=False).warnings
    found = report.arrays["xa_mean"][:, None] + report.arrays["symmetric/Xa"]
    assert np.abs((found - wanted) / wanted.std(axis=1, keepdims=True)).max() < 1e-3
    other = namelist(folder, BANDED_KEYS + " corrlengthnh=6000")
    assert etmtool.dfs(other, map=mapped).summary["filter_match"] == "no"


def test_a_relaxation_by_latitude_acts_at_the_observations(folder, run):
    wanted, _ = banded_letkf("obs")
    run("convert", namelist(folder, BANDED_KEYS), "-o", folder / "native.h5")
    with h5py.File(folder / "native.h5", "a") as file:
        file["Ya"] = wanted
    summary = etmtool.dfs(folder / "native.h5").summary
    assert summary["filter_match"] == "exact"
    assert summary["dfs_stored_predicted"] == pytest.approx(summary["dfs_stored"], rel=1e-4)


def test_the_serial_filter_takes_the_sensors_in_the_namelist_s_order(folder):
    settings = Settings(
        ("gc-support", 2800), ("gc-support", 2, "lnp"), "chord", taper_on="increments"
    )
    mapped = with_state(folder, with_analysis(RUN, settings)["Xa"])
    path, files = namelist(folder), sorted(folder.glob("*ensmean.nc4"))
    assert etmtool.dfs(path, map=mapped).summary["filter_match"] == "exact"
    assert etmtool.dfs(files, map=mapped, config=path).summary["filter_match"] == "exact"
    assert etmtool.dfs(files, map=mapped, **settings.options()).summary["filter_match"] != "exact"


def test_unlisted_sensors_and_large_innovations_are_not_used(folder):
    path = namelist(folder, "sprd_tol=0.9 saterrfact=3", SENSORS.replace("amsua", "atms"))
    variances = RUN["Yb"].var(axis=1, ddof=1) + RUN["R"] * np.where(IS_RADIANCE, 3, 1)
    is_near = np.abs(RUN["y"] - RUN["Yb"].mean(axis=1)) <= 0.9 * np.sqrt(variances)
    assert etmtool.dfs(path).observations["used"] == is_near[:24].sum() < 24
    files = sorted(folder.glob("*ensmean.nc4"))
    assert etmtool.dfs(files, config=path).observations["used"] == is_near[:24].sum()


def test_keys_that_need_diag_files_are_named_for_another_dump(folder):
    path = namelist(folder, "sprd_tol=3 saterrfact=3")
    warnings = [each for each in etmtool.dfs(RUN, config=path).warnings if "not modelled" in each]
    assert ["sprd_tol" in warnings[0], "saterrfact" in warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ("denkf=T paoverpb_thresh=0.9 nobsl_max=5", {"serial_denkf": True, "skip_threshold": 0.9}),
        ("letkf_flag=T denkf=T paoverpb_thresh=0.9", {"filter_variant": "symmetric"}),
        ("letkf_flag=T denkf=T getkf=T", {"filter_variant": "denkf"}),
        ("letkf_flag=T letkf_novlocal=T", {"localize_vertical": "none"}),
    ],
)
def test_a_key_acts_only_on_its_own_kind_of_filter(folder, keys, wanted):
    settings = etmtool.inspect(namelist(folder, keys)).settings
    assert {name: settings.get(name) for name in wanted} == wanted
    assert ("skip_threshold" in settings, "nearest_obs" in settings) == ("letkf" not in keys, False)


def test_keys_that_are_not_modelled_are_named_only_when_they_act(folder):
    idle = "smoothparm=-1 obtimelnh=1e30 varqc=.false.. covl_minfact=1. incvars_to_zero='NONE'"
    assert etmtool.dfs(namelist(folder, f"{idle} letkf_flag=T iassim_order=2")).warnings == []
    keys = "varqc=.true.. smoothparm=35 obtimeltr=6 iassim_order=2 new_key=1 corrlengthnh=-3000"
    warnings = etmtool.dfs(namelist(folder, keys)).warnings
    for key in keys.split():
        name = key.partition("=")[0].removesuffix("nh")
        assert sum(name in each and "not modelled" in each for each in warnings) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("nanals=20", "line 3: nanals .* has 4 members"),
        ("lnsigcutofftr=0", "line 3: lnsigcutofftr .* above 0"),
        ("datestring='2026010106'", "no netCDF files diag_._ges.2026010106"),
    ],
)
def test_a_namelist_that_does_not_fit_says_why(folder, keys, message):
    with pytest.raises(InputError, match=message):
        etmtool.dfs(namelist(folder, keys))


def test_the_enkf_takes_ozone_s_pascals_for_hectopascals(tmp_path):
    columns = {"Inverse_Observation_Error": ONES / 2, "Analysis_Use_Flag": ONES}
    diag(tmp_path, "omi_aura", columns | {"Reference_Pressure": 250.0 * np.arange(1, 13)})
    report = etmtool.dfs(namelist(tmp_path, "univaroz=F", "&ozobs_enkf sattypes_oz='omi_aura'/"))
    assert report.tables["observations"]["pressure"].tolist() == [25e3, 50e3, 75e3, 1e5]
    assert not any("ozone" in warning for warning in report.warnings)


@pytest.fixture
def real():
    if not (root := os.environ.get("ETMTOOL_REFERENCE_DATA")):
        pytest.skip("ETMTOOL_REFERENCE_DATA is not set")
    return Path(root) / "gsi"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "analysis", "misfit"),
    [("enkf", "state", 3e-4), ("serial", "serial", 3e-4), ("bands", "bands", 0.025)],
)
def test_the_program_s_own_members_are_reproduced(real, tmp_path, name, analysis, misfit):
    mapped = {"Xb": f"{real}/state.h5:Xb", "Xa": f"{real}/{analysis}.h5:Xa"}
    variant = "denkf" if name == "bands" else None
    arrays = etmtool.transform(real / f"{name}.nml", map=mapped, variant=variant).arrays
    with h5py.File(real / "state.h5") as state, h5py.File(real / f"{analysis}.h5") as theirs:
        before, after = state["Xb"][:].astype(float), theirs["Xa"][:].astype(float)
    (perturbations,) = (values for key, values in arrays.items() if key.endswith("/Xa"))
    found = arrays["xa_mean"][:, None] + perturbations
    spread = before.std(axis=1, keepdims=True)
    assert np.linalg.norm((found - after) / spread) < misfit * np.linalg.norm(
        (after - before) / spread
    )

    def severities(path):
        table = etmtool.checkup(path, map=mapped).tables["checks"]
        return dict(zip(table["check"], table["severity"], strict=True))

    assert "fault" not in severities(real / f"{name}.nml").values()
    text = (real / f"{name}.nml").read_text().replace('"./"', f'"{real}"')
    (tmp_path / "other.nml").write_text(text.replace("4500.0", "3000.0"))
    assert severities(tmp_path / "other.nml")["filter"] == "fault"


@pytest.mark.slow
def test_the_program_s_spread_files_give_the_innovations_of_its_members(real):
    wanted = etmtool.innovations(real / "enkf.nml")
    for source in (real / "gdas/enkf.nml", sorted(real.glob("gdas/*_ensmean.nc4"))):
        report = etmtool.innovations(source)
        assert report.observations["used"] == wanted.observations["used"] == 339
