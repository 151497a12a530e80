"""GSI's diag files, assembled as its source describes them."""

import gzip
import shutil
import tarfile

import h5py
import numpy as np
import pytest
from foreign_files import netcdf
from gsi_files import CONVENTIONAL, DUMP, ONES, ROWS, diag, small_run
from hypothesis import given, settings
from plain_filter import Settings, with_analysis
from shortcuts import figures, near
from synthetic import seeds

import etmtool
from etmtool import InputError


def test_conventional_observations_with_gsi_s_own_checks(run, tmp_path):
    columns = {name: values.copy() for name, values in CONVENTIONAL.items()}
    columns["Analysis_Use_Flag"][0], columns["Errinv_Final"][1], columns["Pressure"][2] = (
        -1,
        1e-5,
        1300,
    )
    path, native = diag(tmp_path, "conv_t", columns), DUMP | {"obs_qc": ROWS < 3}
    run("convert", path, "-o", tmp_path / "native.h5")
    for source in (path, tmp_path / "native.h5"):
        assert figures(source, localize="gaussian:3000km") == near(
            figures(native, localize="gaussian:3000km")
        )
    report = etmtool.dfs(path)
    assert report.tables["types"]["type"].tolist() == ["conv_t_120", "conv_t_121"]
    assert (report.settings["time_span"], report.tables["observations"]["pressure"][0]) == (
        "2026-01-01T01:00:00",
        5e4,
    )


def test_a_row_of_winds_is_two_observations(tmp_path):
    path = diag(tmp_path, "conv_uv", CONVENTIONAL, components=("u_", "v_"))
    assert figures(path) == near(figures(DUMP | {"R": np.repeat(DUMP["R"][::2], 2)}))
    assert etmtool.dfs(path).tables["types"]["type"].tolist() == ["conv_u_120", "conv_v_120"]


def test_humidity_is_checked_relative_to_saturation(tmp_path):
    small = DUMP | {"Yb": 1e-4 * DUMP["Yb"], "y": 1e-4 * DUMP["y"]}
    columns = {"Errinv_Final": 1e4 * DUMP["R"] ** -0.5, "Forecast_Saturation_Spec_Hum": 1e-3 * ONES}
    assert figures(diag(tmp_path, "conv_q", CONVENTIONAL | columns, dump=small)) == near(
        figures(DUMP)
    )


def test_radiances_go_by_their_channels(tmp_path):
    columns = {"Inverse_Observation_Error": DUMP["R"] ** -0.5, "QC_Flag": 0 * ONES}
    channels = {"sensor_chan": (["nchans"], [5, 7, 9]), "use_flag": (["nchans"], [1, -1, 1])}
    path = diag(tmp_path, "amsua_n19", columns | {"Channel_Index": ROWS % 3 + 1}, **channels)
    assert figures(path) == near(figures(DUMP | {"obs_qc": ROWS % 3 == 1}))
    assert etmtool.dfs(path).tables["types"]["type"].tolist() == ["amsua_n19_5", "amsua_n19_9"]
    channels["satinfo_chan"] = (["nchans"], [0, 2, 3])
    path = diag(tmp_path, "amsua_n19", columns | {"Channel_Index": ROWS % 3 + 1}, **channels)
    assert etmtool.dfs(path).tables["types"]["type"].tolist() == ["amsua_n19_9"]


def test_missing_and_misfitting_members_are_named(tmp_path):
    path = diag(
        tmp_path, "conv_t", CONVENTIONAL | {"Observation_Operator_Jacobian": ONES}, members=[]
    )
    with pytest.raises(InputError, match="lobsdiag_forenkf"):
        etmtool.dfs(path)
    diag(tmp_path, "conv_t", CONVENTIONAL, members=[0, 1, 3])
    assert "number 3 is missing" in etmtool.dfs(path).warnings[0]
    with pytest.raises(InputError, match="the one with ensmean"):
        etmtool.dfs(str(path).replace("ensmean", "mem001"))
    diag(
        tmp_path,
        "conv_t",
        CONVENTIONAL,
        members=[2],
        dump=DUMP | {"obs_lat": DUMP["obs_lat"][::-1]},
    )
    with pytest.raises(InputError, match="does not have the rows"):
        etmtool.dfs(path)


def test_the_levels_of_ozone_and_of_surface_pressure(tmp_path):
    ozone = {"Inverse_Observation_Error": DUMP["R"] ** -0.5, "Analysis_Use_Flag": ONES}
    path = diag(tmp_path, "omi_aura", ozone | {"Reference_Pressure": 500 * ONES})
    report = etmtool.dfs(path)
    table = report.tables["observations"]
    assert (table["type"][0], table["pressure"][0], report.warnings) == ("omi_aura", 500, [])
    surface = DUMP | {"y": DUMP["y"] + 700, "Yb": DUMP["Yb"] + 700}
    table = etmtool.dfs(diag(tmp_path, "conv_ps", CONVENTIONAL, dump=surface)).tables[
        "observations"
    ]
    assert table["pressure"] == pytest.approx(100 * surface["y"])


LAYOUTS = (
    "diag_conv_q_ges.2026010100_{}.nc4",
    "{}/analysis/diag_conv_q_ges.2026010100.nc4",
    "gsitmp_{}/pe0000.conv_q_01.nc4",
    "{0}/diag_conv_q_ges.2026010100_{0}.nc4",
)
HUMIDITY = CONVENTIONAL | {"Forecast_Saturation_Spec_Hum": np.linspace(1, 2, 12)}


@settings(max_examples=4)
@given(seed=seeds)
def test_every_layout_gives_one_report(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("ensmean_run")
    dump = DUMP | {"Yb": DUMP["Yb"] + rng.normal(size=(12, 4))}
    flat = str(diag(folder, "conv_q", HUMIDITY, dump=dump))
    wanted = etmtool.dfs(flat)
    for i, layout in enumerate(LAYOUTS):
        form = rng.choice(["mem{:03}", "mem{:04}", "m{:03}", "m{:04}"])
        names = {f"mem00{n}": form.format(n) for n in range(1, 5)} | {"ensmean": "ensmean"}
        for old, new in names.items():
            path = folder / str(i) / (layout.format(new) + rng.choice(["", ".gz"]))
            path.parent.mkdir(parents=True, exist_ok=True)
            source = folder / LAYOUTS[0].format(old)
            with (gzip.open if path.suffix == ".gz" else open)(path, "wb") as file:
                file.write(source.read_bytes())
        report = etmtool.dfs(path)
        assert (report.summary, report.warnings) == (near(wanted.summary), [])
        assert report.tables["types"]["type"].tolist() == ["conv_q_120", "conv_q_121"]


def test_what_is_not_read_says_what_was_looked_for(tmp_path):
    path = diag(tmp_path, "conv_t", CONVENTIONAL, members=[])
    with pytest.raises(InputError, match=r"diag_conv_t_ges.2026010100_mem\*.nc4, nor with m001"):
        etmtool.dfs(path)
    with tarfile.open(tmp_path / "cnvstat", "w") as archive:
        archive.add(path, "diag")
    with pytest.raises(InputError, match="tar -xf"):
        etmtool.dfs(tmp_path / "cnvstat")


@pytest.mark.parametrize("kind", ["conv_q", "conv_uv"])
def test_the_mean_and_its_spread_file_serve_innovations(run_json, tmp_path, kind):
    components = ("u_", "v_") if kind == "conv_uv" else ("",)
    path, step = diag(tmp_path, kind, HUMIDITY, components=components), len(components)
    table = etmtool.innovations(path).tables["types"]
    unit = HUMIDITY["Forecast_Saturation_Spec_Hum"] if kind == "conv_q" else ONES
    columns = {"EnKF_fit_ges": (DUMP["y"] - DUMP["Yb"].mean(axis=1)) / unit, "EnKF_use_flag": ONES}
    columns["EnKF_spread_ges"] = DUMP["Yb"].var(axis=1, ddof=1) / unit**2
    variables = {
        prefix + name: (["nobs"], values[i::step])
        for name, values in columns.items()
        for i, prefix in enumerate(components)
    }
    (tmp_path / "alone").mkdir()
    alone = shutil.copy(path, tmp_path / "alone")
    undated = alone.replace("2026010100_", "") if kind == "conv_uv" else alone
    netcdf(undated.replace(".nc4", "_spread.nc4"), **variables)
    found = etmtool.innovations(alone).tables["types"]
    for key in ("omb_mean", "prior_spread", "consistency_weighted"):
        assert found[key] == pytest.approx(table[key])
    assert run_json("inspect", alone)["summary"]["readable"]
    with pytest.raises(InputError, match="Only etmtool innovations"):
        etmtool.dfs(alone)


def test_radiances_without_a_pressure_name_gsi_s_switch(tmp_path):
    columns = {"Inverse_Observation_Error": DUMP["R"] ** -0.5, "QC_Flag": 0 * ONES}
    columns |= {"Channel_Index": ONES, "Press_Max_Weight_Function": -9999 * ONES}
    channels = {"sensor_chan": (["nchans"], [5]), "use_flag": (["nchans"], [1])}
    paths = [diag(tmp_path, "amsua", columns, **channels), diag(tmp_path, "conv_t", CONVENTIONAL)]
    assert etmtool.dfs(paths[0]).observations["used"] == 12
    with pytest.raises(InputError, match="lwrite_peakwt"):
        etmtool.dfs(paths[0], localize_vertical="gc-support:1lnp")
    assert "lwrite_peakwt" in etmtool.dfs(paths, localize_vertical="gc-support:1lnp").warnings[-1]


def test_merged_files_take_gsi_s_order_and_the_state_its_file_s_positions(tmp_path):
    whole = small_run()
    of_obs = ("Yb", "R", "y", "obs_lat", "obs_lon")
    parts = [{n: whole[n][start : start + 12] for n in of_obs} for start in (0, 12, 24)]
    channels = {"sensor_chan": (["nchans"], [5]), "use_flag": (["nchans"], [1])}
    paths = []
    for kind, part in zip(("conv_t", "conv_spd", "amsua"), parts, strict=True):
        columns = CONVENTIONAL | {"Errinv_Final": part["R"] ** -0.5}
        columns |= {"Channel_Index": ONES} if kind == "amsua" else {}
        paths.append(diag(tmp_path, kind, columns, dump=part, **channels))
    settings = Settings(taper=("gc-support", 6000), taper_on="increments")
    with h5py.File(tmp_path / "state.h5", "w") as file:
        file.update({n: with_analysis(whole, settings)[n] for n in ("Xb", "Xa")})
        file.update({n: whole[n] for n in ("state_lat", "state_lon")})
    mapped = {name: f"{tmp_path}/state.h5:{name}" for name in ("Xb", "Xa")}
    for order in ((0, 1, 2), (2, 1, 0), (1, 2, 0)):
        report = etmtool.dfs([paths[i] for i in order], map=mapped, **settings.options())
        assert report.summary["filter_match"] == "exact"
