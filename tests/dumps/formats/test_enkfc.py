"""EnKF-C's runs: real ones, and a small one that is written here."""

import netCDF4
import numpy as np
import pytest
from foreign_files import netcdf
from plain_filter import observed_globe
from shortcuts import figures, near

import etmtool
from etmtool import InputError

RUNS = ["etkf", "denkf", "plain", "tuned", "stride3"]
MAIN = (
    "mode = EnKF\nMODEL model.prm\nGRID=grid.prm\nOBSTYPES = obstypes.prm # types\nENSDIR "
    "= ens\nLOCRAD = 300\n"
)


def stored(path, name):
    with netCDF4.Dataset(path) as file:
        return np.asarray(file[name][:])


@pytest.mark.parametrize("name", RUNS)
def test_dfs_and_srf_are_those_of_enkf_diag(reference, name):
    folder, stride = reference / "enkfc" / name, 3 if name == "stride3" else 1
    report = etmtool.dfs(folder / "enkf.prm", at="state")
    wet = stored(folder / "grid.nc", "num_levels") > 0
    for key in ("dfs", "srf"):
        ours = np.full(wet.shape, np.nan)
        ours[wet] = report.tables["analyses"][key]
        nodes = np.s_[::stride, ::stride]
        theirs = stored(folder / "enkf_diag.nc", key)[wet[nodes]]
        np.testing.assert_allclose(ours[nodes][wet[nodes]], theirs, rtol=2e-5, atol=2e-6)
    assert (report.summary["filter_match"], len(report.warnings)) == ("exact", stride > 1)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_the_members_are_those_of_the_analysis(reference, name):
    folder, variant = reference / "enkfc" / name, "denkf" if name == "denkf" else "symmetric"
    arrays = etmtool.transform(folder / "enkf.prm", variant=variant).arrays
    levels, nodes = (
        stored(folder / "grid.nc", "num_levels"),
        np.s_[..., ::3, ::3] if name == "stride3" else ...,
    )
    for variable, wet in (("eta", levels > 0), ("temp", np.arange(2)[:, None, None] < levels)):
        ours = arrays[f"xa_mean_{variable}"] + arrays[f"{variant}/Xa_{variable}"]
        paths = sorted(folder.glob(f"ens/*_{variable}.nc.analysis"))
        theirs = np.where(wet, [stored(path, variable) for path in paths], np.nan)
        np.testing.assert_allclose(ours[nodes], theirs[nodes], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_the_audit_confirms_the_transforms_and_convert_keeps_them(run, reference, tmp_path, name):
    path = reference / "enkfc" / name / "enkf.prm"
    run("convert", path, "-o", tmp_path / "native.h5")
    for source in (path, tmp_path / "native.h5"):
        found = etmtool.audit(source).summary
        assert (found["grade"], found["filter_match"], found["length"]) == ("exact", "exact", 300)
    assert figures(tmp_path / "native.h5", at="state") == near(figures(path, at="state"), abs=1e-9)


def test_the_transforms_alone_give_the_ratios_of_the_whole_run(run, reference, tmp_path):
    folder = reference / "enkfc/etkf"
    alone, whole = (etmtool.dpp_report(folder / name) for name in ("transforms.nc", "enkf.prm"))
    wet = stored(folder / "grid.nc", "num_levels").ravel() > 0
    for key in ("dpp_ratio", "dpp_ratio_predicted", "lambda_mean", "distance_identity"):
        ours, theirs = alone.tables["analyses"][key][wet], whole.tables["analyses"][key]
        power = -1 if "ratio" in key else 1  # single precision bounds what is off the diagonal
        np.testing.assert_allclose(ours**power, theirs**power, rtol=1e-4, atol=1e-6)
    run(
        "dpp-report",
        folder / "transforms.nc",
        "--plot",
        tmp_path / "a.png",
        "-o",
        tmp_path / "a.h5",
    )
    run("convert", folder / "transforms.nc", "-o", tmp_path / "native.h5")
    assert etmtool.dpp_report(tmp_path / "native.h5").summary == near(alone.summary)
    assert etmtool.transform(folder / "enkf.prm", variant="stored").summary["valid"]


@pytest.fixture
def small(tmp_path):
    """A run's enkf.prm, and the same as a native dump."""
    rng, members, count = np.random.default_rng(0), 4, 9
    lon, lat, wet = np.arange(150.0, 154), np.arange(-38.0, -35), np.array([[0, 1, 2, 2]] * 3)
    native = {"Yb": rng.normal(9, 1, (count, members)), "y": rng.normal(9, 1, count)}
    native |= {"obs_std": rng.uniform(0.4, 0.8, count), "obs_qc": np.arange(count) == 4}
    native |= {"obs_lon": rng.uniform(150, 153, count), "obs_lat": rng.uniform(-38, -36, count)}
    kinds = np.arange(count, dtype="i2") % 2
    native["obs_type"] = np.array(["TEM", "SLA"])[kinds]
    vectors = {"value": "y", "estd": "obs_std", "lon": "obs_lon", "lat": "obs_lat"}
    netcdf(
        tmp_path / "observations.nc",
        **{name: (["nobs"], native[own]) for name, own in vectors.items()},
        status=(["nobs"], native["obs_qc"].astype("i1") * 2),
        type=(["nobs"], kinds, {"SLA": 1, "TEM": 0}),
    )
    netcdf(tmp_path / "HE.nc", HE=(["nmem", "nobs"], native["Yb"].T))
    netcdf(
        tmp_path / "grid.nc",
        x=(["x"], lon),
        y=(["y"], lat),
        z=(["z"], [5.0, 50]),
        n=(["y", "x"], wet),
    )
    (tmp_path / "ens").mkdir()
    for i in range(members):
        values = rng.normal(9, 1, (1, 2, 3, 4))
        netcdf(tmp_path / f"ens/mem00{i + 1}_temp.nc", temp=(["time", "z", "y", "x"], values))
    texts = {
        "enkf": MAIN,
        "model": "NAME = toy\nVAR = temp",
        "obstypes": "NAME = SLA\nNAME = TEM\n",
    }
    texts["grid"] = "NAME t\nDATA grid.nc\nXVARNAME x\nYVARNAME y\nZVARNAME z\nNUMLEVELSVARNAME n"
    for name, text in texts.items():
        (tmp_path / f"{name}.prm").write_text(text)
    return tmp_path / "enkf.prm", native | {"localize": "gc2-support:300km", "distance": "chord"}


def append(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


def test_the_parameters_become_the_scheme(small):
    path, native = small
    append(path, "SCHEME = etkf\nRFACTOR = 2\nALPHA = 0.7\nINFLATION = 1.2\nNLOBSMAX = 3")
    append(path.with_name("obstypes.prm"), "RFACTOR 3\nLOCRAD 450")
    options = {"r_factor": ["2", "TEM=3"], "length_factor": ["TEM=1.5"], "max_obs": 3, "rtpp": 0.3}
    options |= {"posterior_inflation": 1.44, "cap_inflation": True}
    assert figures(path) == near(figures(native, **options))
    assert etmtool.dfs(path).settings == etmtool.dfs(native, **options, select="nearest").settings
    assert etmtool.dfs(path, types="SLA").observations["used"] == 4


def test_a_type_for_statistics_only_says_so(small):
    path, native = small
    append(path.with_name("obstypes.prm"), "STATSONLY = 1")
    warning = etmtool.dfs(path, types="TEM").warnings[0]
    assert "STATSONLY (evaluated, but not assimilated); --qc-good -1 uses" in warning
    native |= {"obs_qc": np.zeros(9)}
    assert figures(path, types="TEM", qc_good=-1) == near(figures(native, types="TEM"))
    assert "status is 0 (used)" in etmtool.dfs(path, types="SLA", qc_good=3).warnings[0]


def test_dry_cells_make_no_analysis_and_come_back_missing(small):
    report = etmtool.transform(small[0])
    assert (report.analyses, report.warnings, report.settings["filter_variant"]) == (9, [], "denkf")
    is_dry = np.isnan(report.arrays["symmetric/Xa"][0, 0, :, 0])
    assert is_dry.tolist() == [[True, False, False, False], [True, True, False, False]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_parameter_files_as_editors_save_them(small, encoding):
    path, native = small
    for each in path.parent.glob("*.prm"):
        text = "# côte\n\n" + each.read_text().replace(" ", "\t")
        each.write_text(text, encoding=encoding, newline="\r\n")
    assert figures(path) == near(figures(native))


@pytest.mark.parametrize(
    ("file", "line", "words"),
    [
        ("enkf", "LOCRAD = 100 300\nLOCWEIGHT = 0.2 0.8", "several LOCRAD"),
        ("enkf", "INFLATION = 1.1 0.5", "capping ratio"),
        ("enkf", "ENSDIR = elsewhere", "mem001_temp.nc"),
        ("enkf", "NOVELTY = 1", "NOVELTY is not modelled"),
        ("model", "APPLYLOG = yes", "APPLYLOG of temp"),
        ("model", "INFLATION = 1.1", "INFLATION of temp"),
        ("grid", "NAME = other", "several grids"),
        ("obstypes", "NLOBSMAX = 2", "NLOBSMAX of TEM"),
    ],
)
def test_what_is_not_modelled_is_warned_of(small, file, line, words):
    append(small[0].with_name(f"{file}.prm"), line)
    report = etmtool.dfs(small[0])
    assert [words in warning for warning in report.warnings] == [True]
    assert report.summary["dfs"] == pytest.approx(figures(small[1])["dfs"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("MODE = EnOI", "MODE = EnOI"),
        ("RFACTOR = two", "RFACTOR takes"),
        ("ENSSIZE 5", "HE.nc has 4"),
        ("", "--write-HE"),
    ],
)
def test_what_cannot_be_analysed_is_refused_by_name(small, line, words):
    append(small[0], line)
    if not line:
        small[0].with_name("HE.nc").unlink()
    with pytest.raises(InputError, match=words):
        etmtool.dfs(small[0])


def test_a_type_for_statistics_only_is_not_assimilated(small):
    append(small[0].with_name("obstypes.prm"), "STATSONLY = yes")
    assert figures(small[0]) == near(figures(small[1], types="SLA"))


def test_a_file_of_transforms_alone(tmp_path):
    matrices = np.broadcast_to(0.6 * np.eye(4) + 0.1, (2, 3, 4, 4)).copy()
    matrices[0, 0] = np.eye(4)
    path = netcdf(tmp_path / "transforms.nc", T=("jinm", matrices), w=("jim", np.zeros((2, 3, 4))))
    with netCDF4.Dataset(path, "a") as file:
        file.stride = 2
    report = etmtool.dpp_report(path)
    assert (report.analyses, report.summary["dpp_ratio"]) == (6, pytest.approx(7))
    assert report.tables["analyses"]["x"].tolist() == [0, 2, 4] * 2
    assert etmtool.inspect(path).summary["readable"]
    with pytest.raises(InputError, match="only transforms"):
        etmtool.dfs(path)


def test_one_file_of_a_run_points_to_its_parameters(small):
    with pytest.raises(InputError, match=r"give the run's enkf\.prm"):
        etmtool.dfs(small[0].with_name("HE.nc"))


def test_a_curvilinear_plane_with_a_mask(small):
    path, native = small
    x, y = np.meshgrid(np.arange(150.0, 154), np.arange(-38.0, -35))
    netcdf(path.with_name("grid.nc"), x=("ji", x + y / 100), y=("ji", y), m=("ji", 1 * (x > 151)))
    grid = "NAME t\nDATA grid.nc\nXVARNAME x\nYVARNAME y\nMASKVARNAME m\nGEOGRAPHIC = 0"
    path.with_name("grid.prm").write_text(grid)
    append(path, "LOCRAD = 4")
    plane = {name: native[name] for name in ("Yb", "y", "obs_std", "obs_qc")}
    plane["obs_coords"] = np.column_stack([native["obs_lon"], native["obs_lat"]])
    plane["state_coords"] = np.column_stack([(x + y / 100)[x > 151], y[x > 151]])
    wanted = etmtool.dfs(plane, localize="gc2-support:4", at="state").tables["analyses"]["dfs"]
    assert etmtool.dfs(path, at="state").tables["analyses"]["dfs"] == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["obs.prm", "raw_1.nc"])
def test_force_replaces_no_file_that_the_parameters_name(run, small, name):
    main, _ = small
    append(main, "OBS = obs.prm")
    (main.parent / "obs.prm").write_text("PRODUCT = SST\nFILE = raw_*.nc\n")
    (main.parent / "raw_1.nc").write_text("observations")
    before = (main.parent / name).read_bytes()
    run("dfs", main, "-o", main.parent / name, "--force", status=2)
    assert (main.parent / name).read_bytes() == before


def test_config_gives_another_dump_the_scheme_of_the_parameters(tmp_path):
    files = {"enkf": MAIN + "ALPHA 0.75\nWHIM 1\n", "model": "VAR t", "grid": "NAME g"}
    for name, text in (files | {"obstypes": "NAME T\nRFACTOR 2\nNAME other\nRFACTOR 3"}).items():
        (tmp_path / f"{name}.prm").write_text(text)
    dump = observed_globe()
    by_hand = {"localize": "gc2-support:300km", "distance": "chord", "filter_variant": "denkf"}
    by_hand |= {"rtpp": 0.25, "r_factor": ["T=2"]}
    report = etmtool.dfs(dump | {"rtps": 0.9}, config=tmp_path / "enkf.prm")
    assert report.settings == etmtool.dfs(dump, **by_hand).settings
    assert any("WHIM" in warning for warning in report.warnings)
