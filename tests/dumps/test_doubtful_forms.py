"""Forms that could be misread: each gives the clean result, or a warning with its way out."""

import re

import numpy as np
import pytest
import xarray
from dart_files import records_of, write_text
from foreign_files import ioda, netcdf, radiances
from shortcuts import figures, near
from synthetic import save

import etmtool
from etmtool import InputError, UsageError

RNG = np.random.default_rng(0)
DUMP = {
    "Yb": RNG.normal(280, 1, (12, 5)),
    "y": RNG.normal(280, 1, 12),
    "R": RNG.uniform(0.3, 2, 12),
}
ROWS = np.arange(12)


def changed(name, place, value, dump=DUMP):
    values = dump[name].copy()
    values[place] = value
    return dump | {name: values}


def only_warning(source, **options):
    (warning,) = etmtool.dfs(source, **options).warnings
    return warning


@pytest.mark.parametrize("kind", [bool, "i1", "f4", str])
def test_flags_that_may_mean_good(kind):
    dump = DUMP | {"obs_qc": (ROWS != 3).astype(kind)}
    assert "--qc-good" in only_warning(dump)
    report = etmtool.dfs(dump, qc_good="true")
    assert (report.summary["dfs"], report.warnings) == (figures(DUMP, exclude_obs=[3])["dfs"], [])


def test_good_flags_in_other_formats_and_the_flags_that_were_seen(run, tmp_path):
    dump = DUMP | {"obs_qc": np.array([1.0, 7] * 6)}
    path = write_text(tmp_path / "seq", records_of(dump, "loc1d", np.zeros((12, 1))))
    assert "--qc-good 1,7" in etmtool.dfs(path).warnings[0]
    assert (
        etmtool.dfs([path, dump | {"y": DUMP["y"] + 1}], qc_good="0,1").observations["used"] == 12
    )
    run(
        "convert",
        save(tmp_path / "a.h5", DUMP | {"obs_qc": ROWS < 3}),
        "--qc-good",
        "1",
        "-o",
        tmp_path / "b.h5",
    )
    report = etmtool.dfs(tmp_path / "b.h5")
    assert (report.observations["used"], report.warnings) == (3, [])


@pytest.mark.parametrize(
    "value", [-999, -9999, -888888, float(np.float32(-3.3687953e38)), -(2**31)]
)
@pytest.mark.parametrize(
    ("name", "place"), [("y", 4), ("d", 4), ("R", 4), ("Yb", (4, 1)), ("Yb", 4)]
)
def test_an_undeclared_fill_is_dropped_and_named(name, place, value):
    dump = DUMP | ({"d": DUMP["y"] - DUMP["Yb"].mean(axis=1)} if name == "d" else {})
    report = etmtool.dfs(changed(name, place, value, dump))
    assert report.summary == near(etmtool.dfs(DUMP, exclude_obs=[4]).summary)
    assert report.observations["dropped"] == {"bad_error" if name == "R" else "missing": 1}
    assert f"holds {str(value)[:6]}" in " ".join(report.warnings)


def test_fills_among_unlike_types_in_the_state_and_in_other_formats(tmp_path):
    offsets = np.where(ROWS % 2, 1e5, 0)
    mixed = DUMP | {"Yb": DUMP["Yb"] + offsets[:, None], "y": DUMP["y"] + offsets}
    assert etmtool.dfs(changed("y", 4, -999, mixed)).observations["used"] == 11
    state = changed("Yb", 2, -9999)["Yb"]
    report = etmtool.transform(DUMP | {"Xb": state})
    assert (np.isnan(report.arrays["xa_mean"]).nonzero(), "-9999" in report.warnings[0]) == (
        ([2],),
        True,
    )
    assert "-999" in only_warning(ioda(tmp_path / "a.nc4", changed("y", 4, -999, radiances())))


def test_real_values_that_look_like_faults_are_kept():
    low = DUMP | {"Yb": DUMP["Yb"] - 1280, "y": DUMP["y"] - 1280, "obs_height": -200.0 * ROWS}
    wide = DUMP | {
        "Yb": 900 * (DUMP["Yb"] - 280),
        "y": 900 * (DUMP["y"] - 280),
        "R": 1e6 * DUMP["R"],
    }
    for dump in (changed("obs_height", 5, -999, low), wide):
        report = etmtool.dfs(changed("Yb", (2, 1), -999, changed("y", 4, -999, dump)))
        assert (report.observations["used"], report.warnings) == (12, [])
    high = xarray.DataArray(np.full(12, 500.0), dims="obs", attrs={"units": "Pa"})
    report = etmtool.dfs(DUMP | {"obs_pressure": high})
    assert (report.tables["observations"]["pressure"][0], report.warnings) == (500, [])


def test_valid_ranges_hold_for_angles_but_not_for_positions(tmp_path):
    bounds = {"units": "degrees", "valid_range": [-89.0, 281.0]}
    path = netcdf(
        tmp_path / "a.nc",
        Yb=(["obs", "member"], DUMP["Yb"]),
        R=(["obs"], DUMP["R"]),
        y=(["obs"], DUMP["y"], bounds),
        obs_lat=(["obs"], np.full(12, -90.0), bounds),
        obs_lon=(["obs"], np.full(12, 300.0), bounds),
    )
    assert etmtool.dfs(path, localize="boxcar:1km").observations["dropped"] == {
        "missing": (DUMP["y"] > 281).sum()
    }


def test_a_dying_member_is_named_with_the_option_that_keeps_the_observations():
    dump = changed("Yb", np.s_[2:, 2], np.nan)
    members = re.search(r"member 3 .* --members (\S+)", only_warning(dump))[1]
    assert (members, etmtool.dfs(dump, members=members).observations["used"]) == ("1-2,4-5", 12)


def test_a_mean_or_a_control_among_the_members():
    def numbered(first):
        columns = [first, *(280 + np.random.default_rng(1).normal(size=(9, 12)))]
        return {f"mem{i:03}": column for i, column in enumerate(columns)} | {"R": DUMP["R"]}

    assert "--members 2-10" in etmtool.dfs(numbered(np.full(12, 280.0)), map="Yb=mem*").warnings[0]
    assert etmtool.dfs(numbered(DUMP["Yb"][:, 0]), map="Yb=mem*").warnings == []
    assert "about a control" in etmtool.dfs(DUMP | {"Yb": DUMP["Yb"] - 280}).warnings[0]


def test_unnamed_axes_are_announced():
    blocks = {
        "Yb": DUMP["Yb"].reshape(2, 2, 3, 5).swapaxes(1, 3),
        "R": DUMP["R"].reshape(2, 2, 3).swapaxes(1, 2),
    }
    assert "--member-axis N" in only_warning({"Yb": blocks["Yb"], "R": 2})
    report = etmtool.dfs(blocks, member_axis=1)
    assert (report.summary["dfs"], report.warnings) == (pytest.approx(figures(DUMP)["dfs"]), [])
    with pytest.raises(InputError, match="only the axes 0 to 1"):
        etmtool.dfs(DUMP, member_axis=2)
    with pytest.raises(UsageError, match="--member-axis takes"):
        etmtool.dfs(DUMP, member_axis="middle")


@pytest.mark.parametrize(
    "order", [("run", "lat", "lon"), ("lat", "run", "lon"), ("lon", "lat", "run")]
)
def test_observations_on_a_named_grid(order):
    lat, lon = np.array([0.0, 10, 20]), np.array([0.0, 10, 20, 30])
    grid = {
        n: (("lat", "lon", "run")[: v.ndim + 1], v.reshape(3, 4, *v.shape[1:]))
        for n, v in DUMP.items()
    }
    gridded = xarray.Dataset(grid, {"lat": lat, "lon": lon}).transpose(*order)
    flat = DUMP | {"obs_lat": np.repeat(lat, 4), "obs_lon": np.tile(lon, 3)}
    assert figures(gridded, localize="gaussian:900km") == near(
        figures(flat, localize="gaussian:900km")
    )
    assert (etmtool.dfs(gridded).analyses, etmtool.dfs(gridded).warnings) == (1, [])


@pytest.mark.parametrize("dimension", ["member", "run"])
def test_what_concat_repeats_is_collapsed(dimension):
    shared = {"y": ("obs", DUMP["y"]), "R": ("obs", DUMP["R"]), "obs_type": ("obs", ["T"] * 12)}
    shared |= {"lat": ("obs", 3.0 * ROWS), "lon": ("obs", 0.0 * ROWS)}
    members = [xarray.Dataset({"Yb": ("obs", column)} | shared) for column in DUMP["Yb"].T]
    joined, flat = (
        xarray.concat(members, dimension, data_vars="all"),
        DUMP | {"obs_lat": 3 * ROWS, "obs_lon": 0 * ROWS},
    )
    assert figures(joined, localize="gaussian:900km") == near(
        figures(flat, localize="gaussian:900km")
    )
    joined["R"][2, 1] = 9
    with pytest.raises(InputError, match="differs between the members"):
        etmtool.dfs(joined)


def test_a_stored_t_on_a_grid():
    lat, lon, taper = [0.0, 10], [0.0, 5, 10], {"localize": "gaussian:900km"}
    dump = DUMP | {"obs_lat": 1.0 * ROWS, "obs_lon": 12.0 - ROWS}
    points = [(a, b) for a in lat for b in lon]
    matrices = (
        etmtool.transform(dump, points=points, **taper).arrays["symmetric/T"].reshape(2, 3, 5, 5)
    )
    matrices[0, 1] = np.nan
    variables = {name: (("obs", "member")[: values.ndim], values) for name, values in dump.items()}
    stored = xarray.Dataset(
        variables | {"T": (("lat", "lon", "old", "new"), matrices)}, {"lat": lat, "lon": lon}
    )
    report = etmtool.transform(stored, variant="stored", **taper)
    assert (report.analyses, report.summary["valid"], report.summary["filter_match"]) == (
        5,
        True,
        "exact",
    )


def test_units_and_depths():
    pressure = DUMP | {"obs_pressure": 80.0 * (ROWS + 1)}
    assert "--units obs_pressure=hPa" in only_warning(pressure)
    twice = etmtool.dfs([pressure, pressure | {"y": DUMP["y"] + 1}], units="obs_pressure=hPa")
    assert (twice.tables["observations"]["pressure"][[0, 12]].tolist(), twice.warnings) == (
        [8000] * 2,
        [],
    )
    ocean = DUMP | {"obs_depth": ROWS / 10, "Xb": DUMP["Yb"][:2], "state_depth": [0.0, 5000]}
    report = etmtool.dfs(
        ocean, units={"obs_depth": "km"}, localize_vertical="boxcar:250m", at="state"
    )
    assert [report.tables["analyses"][key].tolist() for key in ("height", "n_obs")] == [
        [0, -5000],
        [3, 0],
    ]
    assert "has no effect" in only_warning(DUMP, units="obs_height=km")
    with pytest.raises(UsageError, match="takes Pa or hPa"):
        etmtool.dfs(pressure, units="obs_pressure=psi")


@pytest.mark.parametrize(
    ("units", "calendar", "value", "time"),
    [
        ("days since 2024-1-1", "noleap", 59, "2024-03-01"),
        ("days since 2024-01-01", "360_day", 59, "2024-02-30T00"),
        ("days since 0001-01-01 00:00:00", "standard", 738887.25, "2024010106"),
        ("days since 0001-01-01", "proleptic_gregorian", 738885.25, "2024-01-01T06:00Z"),
        ("hours since 2024-1-1 0:0:0 -6:00", "gregorian", 1, "2024-01-01T09:00+02:00"),
        ("nanoseconds since 1970-01-01", "standard", 1704067201 * 10**9, "2024-01-01T00:00:01"),
    ],
)
def test_times_in_any_calendar(run, tmp_path, units, calendar, value, time):
    values = np.where(ROWS < 5, value, np.where(ROWS < 11, 2 * value, np.iinfo("i8").min))
    times = xarray.DataArray(values, dims="obs", attrs={"units": units, "calendar": calendar})
    for source in (DUMP | {"obs_time": times}, [DUMP | {"obs_time": times}] * 2):
        assert etmtool.dfs(source, time=f",{time}").observations["used"] == 5


def test_times_as_dates_or_text():
    dates = np.array(["2024-01-01T06"] * 5 + ["2024-01-01T07"] * 6 + ["NaT"], "M8[s]")
    for times in (dates, dates.astype(str), dates.astype(object)):
        assert etmtool.dfs(DUMP | {"obs_time": times}, time=",2024010106").observations["used"] == 5


@pytest.mark.parametrize("command", ["dfs", "dpp-report", "transform", "conditioning"])
def test_no_usable_observation_gives_no_verdict(run, run_json, tmp_path, command):
    path = save(tmp_path / "a.h5", DUMP | {"obs_qc": np.full(12, 4)})
    report = run_json(command, path, "--plot", tmp_path / "a.png", "-o", tmp_path / "out.h5")
    assert report["findings"][0].startswith("No observation is usable")
    assert {report["summary"].get(key) for key in ("verdict", "valid", "float32_safe")} == {None}
    assert (report["summary"].get("dfs", 0), "predominant" in run(command, path).stdout) == (
        0,
        False,
    )


def test_clean_files_raise_no_doubt(root, reference):
    paths = [
        *root.glob("sample_data/*.h5"),
        *reference.glob("pdaf/[oc]*e.h5"),
        *reference.glob("enkfc/*/enkf.prm"),
    ]
    paths += [
        *reference.glob("dart/*/obs_seq.final"),
        *reference.glob("dart/obs_seq*"),
        *reference.glob("*/aircraft*"),
    ]
    doubts = re.compile("--qc-good|--units|--member|_FillValue|about a control")
    for path in (path for path in paths if "ascii.medium" not in path.name):
        assert not doubts.search(" ".join(etmtool.inspect(path).warnings)), path


def test_a_merge_doubts_each_file_s_pressures_and_keeps_each_file_s_dates():
    def part(shift, pressure, units, calendar, days):
        times = xarray.DataArray(np.full(12, days), attrs={"units": units, "calendar": calendar})
        return DUMP | {
            "y": DUMP["y"] + shift,
            "obs_pressure": np.full(12, pressure),
            "obs_time": times,
        }

    parts = [
        part(0, 5e4, "days since 2024-01-01", "standard", 0),
        part(1, 500, "days since 1-1-1", "noleap", 365 * 2023),
    ]
    assert "--units obs_pressure=hPa" in only_warning(parts)
    assert etmtool.dfs(parts).settings["time_span"] == "2024-01-01T00:00:00"


@pytest.mark.parametrize(
    ("name", "step", "is_kept"), [("obs_depth", 300, False), ("obs_height", -50, True)]
)
def test_a_level_of_minus_999(name, step, is_kept):
    dump = changed(name, 3, -999, DUMP | {name: 1.0 * step * ROWS})
    assert np.isfinite(etmtool.dfs(dump).tables["observations"]["height"][3]) == is_kept


def test_a_positive_fill():
    assert "holds 9999" in only_warning(changed("Yb", (4, 1), 9999))


def test_a_gridded_t_with_its_members_first_is_not_passed_over():
    assert "put its members' axes last" in only_warning(DUMP | {"T": np.ones((5, 5, 2, 3))})
