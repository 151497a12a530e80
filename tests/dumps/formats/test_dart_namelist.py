"""DART's input.nml as the dump, against a plain filter and against DART's own runs."""

import shutil

import netCDF4
import numpy as np
import pytest
from dart_files import TYPES, records_of, write_text

import etmtool
from etmtool import InputError

K, COUNT, CUTOFF, PER_RADIAN = 6, 18, 0.6, 9e4
LAT, LON = np.array([-60.0, 0, 60]), np.arange(4) * 90.0
A, B = np.array([0.2, 0.05]), np.array([0.2, 0.8])
BINS = np.linspace(-0.9, 0.9, 10)
MEANS, ALPHAS = 0.85 * BINS + 0.12 * np.cos(9 * BINS), 0.3 + 0.6 * BINS**2
NAMELIST = """Prose, with cutoff = 9.
&filter_nml ens_size = 6, num_output_obs_members = 6, num_output_state_members = 6
  stages_to_write = 'preassim', 'analysis', inf_flavor = 2, 4, inf_initial = 1.3, 0.5 {main} /
&assim_tools_nml cutoff = 0.6, sampling_error_correction = .true. {tools} /
&location_nml horiz_dist_only = .false., vert_normalization_pressure = 9d4 {location} /
&model_nml cam_template_filename = 'caminput.nc'
  state_variables = 'US', 'QTY_U_WIND_COMPONENT', 'NA', 'NA', 'UPDATE'
                    'VS', 'QTY_V_WIND_COMPONENT', 'NA', 'NA', 'UPDATE'
                    'PS', 'QTY_SURFACE_PRESSURE', 'NA', 'NA', 'UPDATE' {model} /
"""
AXES = {"US": ("lev", "slat", "lon"), "VS": ("lev", "lat", "slon"), "PS": ("lat", "lon")}
COORDINATES = {"lat": LAT, "lon": LON, "slat": LAT[1:] - 30, "slon": LON - 45, "lev": 1e3 * (A + B)}


def gaspari_cohn(z):
    near = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    far = 4 - 5 * z + 5 / 3 * z**2 + 5 / 8 * z**3 - z**4 / 2 + z**5 / 12 - 2 / 3 / z.clip(1)
    return np.select([z <= 1, z < 2], [near, far])


def plain_filter(members, places, y, variances, cutoffs, *, corrects=True, skip=1, halves=False):
    """The first rows are the observations. `places` has latitude, longitude and pressure."""
    members, (lat, lon), pressure = members.copy(), np.radians(places[:2]), places[2]
    for j, (value, error) in enumerate(zip(y, variances, strict=True)):
        x = members - members.mean(axis=1, keepdims=True)
        total = x[j].var(ddof=1) + error
        if error / total >= skip:
            continue
        cosine = np.sin(lat) * np.sin(lat[j]) + np.cos(lat) * np.cos(lat[j]) * np.cos(lon - lon[j])
        distance = np.hypot(np.arccos(cosine.clip(-1, 1)), (pressure - pressure[j]) / PER_RADIAN)
        gain = gaspari_cohn(distance / cutoffs[j]) * (x @ x[j]) / (K - 1) / total
        if corrects:
            r = np.corrcoef(x)[j]
            expected = np.interp(r, [-1, *BINS, 1], [-1, *MEANS, 1])
            expected = np.where(expected * r < 0, 0, np.where(abs(expected) > abs(r), r, expected))
            gain *= (abs(r) > 0.001) * expected / r * np.interp(r, [-1, *BINS, 1], [1, *ALPHAS, 1])
        share = 0.5 if halves else 1 / (1 + np.sqrt(error / total))
        members += np.outer(gain, value - members[j].mean() - share * x[j])
    return members


def write_stage(folder, stage, variables):
    for member in range(K):
        with netCDF4.Dataset(folder / f"{stage}_member_{member + 1:04}.nc", "w") as file:
            for name, values in COORDINATES.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", name)[:] = values
                file[name].units = {"lat": "degrees_north", "lon": "degrees_east"}.get(
                    name[-3:], "hPa"
                )
            file["lev"].standard_name = "atmosphere_hybrid_sigma_pressure_coordinate"
            file["lev"].formula_terms = "a: hyam b: hybm p0: P0 ps: PS"
            file.createVariable("hyam", "f8", "lev")[:] = A
            file.createVariable("hybm", "f8", "lev")[:] = B
            file.createVariable("P0", "f8")[...] = 1e5
            for name, values in variables.items():
                file.createVariable(name, "f8", AXES[name])[:] = values[..., member]


def write_namelist(folder, **more):
    texts = dict.fromkeys(("main", "tools", "location", "model"), "") | more
    (folder / "input.nml").write_text(NAMELIST.format(**texts))
    return folder / "input.nml"


def write_run(folder, special=CUTOFF):
    """Write a run of CAM. Return its analysis. Every third observation is at the surface."""
    rng = np.random.default_rng(5)
    shapes = {name: [len(COORDINATES[axis]) for axis in axes] for name, axes in AXES.items()}
    state = {name: rng.normal(size=(*shape, K)) for name, shape in shapes.items()}
    state["PS"] = 300 * state["PS"] + rng.uniform(7e4, 1e5, (3, 4, 1))
    ps = state["PS"].mean(axis=-1)
    aloft = 1e5 * A[:, None, None], B[:, None, None]
    pressures = {
        "US": aloft[0] + aloft[1] * (ps[1:] + ps[:-1]) / 2,
        "VS": aloft[0] + aloft[1] * (ps + np.roll(ps, 1, axis=1)) / 2,
        "PS": ps,
    }
    is_surface = np.arange(COUNT) % 3 == 1
    lat, lon = rng.uniform(-60, 60, COUNT), rng.uniform(0, 360, COUNT)
    lon[1] = 340  # between the last meridian and the first
    along = [[np.interp(x, LON, row, period=360) for row in ps] for x in lon]
    below = [np.interp(y, LAT, column) for y, column in zip(lat, along, strict=True)]
    level = np.where(is_surface, below, rng.uniform(3e4, 9e4, COUNT))
    places = [np.array([lat, lon, level])]
    for name, axes in AXES.items():
        north, east = np.meshgrid(COORDINATES[axes[-2]], COORDINATES[axes[-1]], indexing="ij")
        places.append(np.reshape(np.broadcast_arrays(north, east, pressures[name]), (3, -1)))
    dump = {"Yb": rng.normal(size=(COUNT, K)), "y": rng.normal(size=COUNT)}
    dump["R"] = rng.uniform(0.3, 2, COUNT)
    before = np.vstack([dump["Yb"], *(each.reshape(-1, K) for each in state.values())])
    cutoffs = np.where(is_surface, special, CUTOFF)
    after = plain_filter(before, np.hstack(places), dump["y"], dump["R"], cutoffs)
    mean = after.mean(axis=1, keepdims=True)
    after = mean + (after - mean) * (0.5 + 0.5 * before.std(axis=1) / after.std(axis=1))[:, None]
    parts = np.split(after[COUNT:], np.cumsum([np.prod(s) for s in shapes.values()])[:-1])
    analysis = {n: part.reshape(state[n].shape) for n, part in zip(AXES, parts, strict=True)}
    stored = [
        [float(x), float(y), *((12.0, -1) if flag else (float(p), 2))]
        for x, y, p, flag in zip(np.radians(lon), np.radians(lat), level, is_surface, strict=True)
    ]
    write_text(folder / "obs_seq.final", records_of(dump, "loc3d", stored))
    write_stage(folder, "preassim", state)
    write_stage(folder, "analysis", analysis)
    with netCDF4.Dataset(folder / "sampling_error_correction_table.nc", "w") as file:
        file.createDimension("ens_sizes", 2)
        file.createDimension("bins", len(BINS))
        file.createVariable("ens_sizes", "i4", "ens_sizes")[:] = [K - 1, K]
        for name, row in (("true_corr_mean", MEANS), ("alpha", ALPHAS)):
            file.createVariable(name, "f8", ("ens_sizes", "bins"))[:] = [row / 2, row]
    return analysis


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cam [1]")
    return folder, write_run(folder)


def misfit(report, analysis):
    """The largest error of a member, over its variable's spread."""
    errors = []
    for name, members in analysis.items():
        made = report.arrays[f"xa_mean_{name}"] + report.arrays[f"serial/Xa_{name}"]
        error = np.abs(np.moveaxis(made.reshape(K, -1), 0, -1) - members.reshape(-1, K))
        errors.append(error.max() / members.std(axis=-1).mean())
    return max(errors)


def not_modelled(report):
    return " ".join(each for each in report.warnings if "not modelled" in each)


@pytest.mark.parametrize("name", ["numpy", "compiled"])
def test_the_namelist_gives_the_plain_filter_s_members(written, engine, name):
    engine(name)
    report = etmtool.transform(write_namelist(written[0]), save_matrices=name == "numpy")
    assert misfit(report, written[1]) < 1e-7
    assert (report.summary["filter_match"], report.settings["engine"]) == ("exact", name)
    assert "The figures of T leave out the sampling error correction." in report.notes
    assert not not_modelled(report)


@pytest.mark.slow
def test_a_type_has_its_own_cutoff(tmp_path):
    analysis = write_run(tmp_path, special=0.9)
    tools = f"""special_localization_obs_types = 'ABSENT', '{TYPES[12].lower()}'
        special_localization_cutoffs = 0.1, 0.9"""
    assert misfit(etmtool.transform(write_namelist(tmp_path, tools=tools)), analysis) < 1e-7


@pytest.mark.parametrize("name", ["numpy", "compiled"])
@pytest.mark.parametrize(("skip", "halves"), [(0.7, False), (1, True)])
def test_a_turn_is_skipped_or_takes_half_the_gain(engine, name, skip, halves):
    engine(name)
    rng = np.random.default_rng(2)
    members, y, errors = rng.normal(size=(30, K)), rng.normal(size=20), rng.uniform(0.3, 2, 20)
    places = np.array([*rng.uniform(-40, 40, (2, 30)), np.zeros(30)])
    arguments = members, places, y, errors, np.full(20, CUTOFF)
    wanted = plain_filter(*arguments, corrects=False, skip=skip, halves=halves)[20:]
    assert np.abs(wanted - plain_filter(*arguments, corrects=False)[20:]).max() > 0.01
    dump = {"Yb": members[:20], "y": y, "R": errors, "Xb": members[20:], "Xa": wanted}
    dump |= {"obs_lat": places[0, :20], "obs_lon": places[1, :20]}
    dump |= {"state_lat": places[0, 20:], "state_lon": places[1, 20:]}
    dump |= {"skip_threshold": skip, "serial_denkf": halves}
    report = etmtool.transform(dump, taper_on="increments", localize=f"gc-half-width:{CUTOFF}rad")
    made = report.arrays["xa_mean"][:, None] + report.arrays["serial/Xa"]
    assert made == pytest.approx(wanted, abs=1e-7)
    assert report.summary["filter_match"] == "exact"


@pytest.mark.parametrize(
    ("group", "text", "named"),
    [
        ("main", "num_groups = 2", "num_groups"),
        ("main", "inf_flavor(2) = 2, inf_sd_initial = 0, 0.6", "varying posterior inflation"),
        ("tools", "adaptive_localization_threshold = 50", "adaptive_localization_threshold"),
        ("tools", "/\n&cov_cutoff_nml select_localization = 3", "select_localization = 3"),
        ("tools", "/\n&algorithm_info_nml qceff_table_filename = 'q.csv'", "qceff_table"),
        ("model", "vertical_localization_coord = 'LEVEL'", "vertical_localization_coord"),
        ("model", "state_variables(3) = '0.0'", "clamping or keeping US"),
    ],
)
def test_a_key_that_is_not_modelled_is_named(written, group, text, named):
    path = write_namelist(written[0], **{group: text})
    report = etmtool.inspect(written[0] / "obs_seq.final", config=path)
    assert named in not_modelled(report)


def test_other_settings_are_translated(written):
    path = write_namelist(
        written[0],
        main="inf_flavor(2) = 3, inf_initial(2) = 1.2",
        tools="/\n&cov_cutoff_nml select_localization = 2",
        location="approximate_distance = T, vert_normalization_scale_height = 1.5",
        model="vertical_localization_coord = 'SCALEHEIGHT'",
    )
    settings = etmtool.dpp_report(path, sample=3).settings
    assert (settings["localize"], settings["localize_vertical"]) == (
        "boxcar:1.2rad",
        "boxcar:1.8lnp",
    )
    assert (settings["posterior_inflation"], settings["rtps"]) == (1.2, 0)
    assert settings["approximate_distance"]


def test_what_cannot_be_this_run_s_is_refused(written, tmp_path):
    observations = written[0] / "obs_seq.final"
    for more, reason in (
        ({"main": "ens_size = 5"}, "ens_size .* is 5, but the run has 6"),
        ({"main": "ens_size = 7"}, "has no row for ens_size = 7"),
        ({"tools": "special_localization_obs_types = 'A'"}, "a value above 0 for each type"),
    ):
        with pytest.raises(InputError, match=reason):
            etmtool.inspect(observations, config=write_namelist(written[0], **more))
    with pytest.raises(InputError, match=r"no file .*sampling_error_correction_table\.nc"):
        etmtool.inspect(observations, config=write_namelist(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "sec", "special"])
def test_dart_s_own_runs_are_exact(reference, name):
    folder = reference / "dart/cam" / name
    summary = etmtool.checkup(folder / "input.nml").summary
    assert (summary["filter_match"], summary["faults"]) == ("exact", 0)
    analysis = {variable: [] for variable in ("T", "US", "PS")}
    report = etmtool.transform(folder / "input.nml")
    for path in sorted(folder.glob("analysis_member_*.nc")):
        with netCDF4.Dataset(path) as file:
            for variable, members in analysis.items():
                members.append(file[variable][0].data)
    for variable, members in analysis.items():
        made = report.arrays[f"xa_mean_{variable}"] + report.arrays[f"serial/Xa_{variable}"]
        error = np.abs(made.reshape(np.shape(members)) - members).max()
        assert error < 1e-5 * np.std(members, axis=0).mean()


@pytest.mark.slow
def test_a_namelist_with_another_cutoff_is_a_fault(reference, tmp_path):
    path = shutil.copytree(reference / "dart/cam/plain", tmp_path / "run") / "input.nml"
    path.chmod(0o644)
    path.write_text(path.read_text().replace("cutoff = 0.35", "cutoff = 0.33"))
    assert etmtool.checkup(path).summary["faults"] == 1


def test_a_subset_of_the_members_is_told_that_the_correction_is_the_whole_ensemble_s(written):
    report = etmtool.dfs(write_namelist(written[0]), members=K - 1)
    assert any("not of --members" in warning for warning in report.warnings)
