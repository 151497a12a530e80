"""The keys of the analyses in the shape of their grid, as xarray reads them."""

import importlib.util
import shutil

import netCDF4
import numpy as np
import pytest
import xarray
from foreign_files import netcdf
from oracle import haversine_km
from synthetic import save, sphere_dump

MEMBERS = 4
OBSERVED = {
    name: values
    for name, values in sphere_dump(members=MEMBERS, obs=60).items()
    if name.startswith(("Y", "R", "y", "obs_"))
}
LAT, LON = np.array([40.0, 5, -30]), np.array([-170.0, -20, 60, 130])
TAPER = ("--localize", "boxcar:5000km")
VERTICAL = ("--localize-vertical", "gaussian:0.4lnp")
POSITIONS = ("lat", "lon", "pressure", "height")
ENGINES = ["netcdf4", *(["h5netcdf"] if importlib.util.find_spec("h5netcdf") else [])]


def members(*shape):
    return np.random.default_rng(0).normal(size=(MEMBERS, *shape))


def model(path, *, level="lev", **more):
    """T and U on two levels, and PS. T has land, which lies deeper in one column."""
    cube, ocean = ("member", level, "lat", "lon"), members(2, 3, 4)
    ocean[:, :, 0, 1] = ocean[:, 1, 2, 2] = np.nan
    variables = {"T": (cube, ocean), "U": (cube, members(2, 3, 4))}
    variables["PS"] = (("member", "lat", "lon"), members(3, 4))
    variables[level] = ([level], [850.0, 300], {"units": "hPa"})
    return netcdf(path, lat=(["lat"], LAT), lon=(["lon"], LON), **variables, **more)


@pytest.fixture
def saved(run, tmp_path):
    """Run a command with -o, and return the file's root and its table of analyses."""

    def of(command, *options, dump=None):
        dump = dump or save(tmp_path / "obs.h5", OBSERVED)
        path = tmp_path / "out.nc"
        result = run(command, dump, *options, "-o", path, "--force")
        assert path.exists(), result
        root, *others = (xarray.load_dataset(path, engine=engine) for engine in ENGINES)
        assert all(root.equals(other) for other in others)
        return root, xarray.load_dataset(path, group="analyses")

    return of


def assert_as_in_the_table(root, table, suffix="", **names):
    """Each cell with a value has those of the table's row at its position. Return their count.

    `names` gives a coordinate's name in the file and its factor, if it is not as in the table.
    """
    counts = root[f"n_obs{suffix}"]
    is_made = counts.notnull().values

    def places(columns):
        return [tuple(row) for row in np.nan_to_num(np.column_stack(columns), nan=-1).round(3)]

    theirs, ours = [], []
    for key in set(POSITIONS) & set(table):
        name, factor = names.get(key, (key, 1))
        own = counts.coords.get(name + suffix, counts.coords.get(name))
        own = factor * own.broadcast_like(counts).transpose(*counts.dims).values[is_made]
        theirs.append(table[key].values % 360 if key == "lon" else table[key].values)
        ours.append(own % 360 if key == "lon" else own)
    row_at = {place: row for row, place in enumerate(places(theirs))}
    rows = [row_at[place] for place in places(ours)]
    for key in set(table) - {*POSITIONS, "analysis"}:
        np.testing.assert_array_equal(root[key + suffix].values[is_made], table[key].values[rows])
    return len(rows)


def assert_counts_those_in_reach(counts, lat="lat", lon="lon"):
    counts, lats, lons = (
        a.values.ravel() for a in xarray.broadcast(counts, counts[lat], counts[lon])
    )
    for count, *place in zip(counts, lats, lons, strict=True):
        distances = haversine_km(*place, OBSERVED["obs_lat"], OBSERVED["obs_lon"])
        assert np.isnan(count) or count == (distances < 5000).sum()
    assert len(set(counts[~np.isnan(counts)])) > 1


@pytest.mark.parametrize(
    "command", ["dpp-report", pytest.param("conditioning", marks=pytest.mark.slow)]
)
def test_each_cell_has_the_keys_of_its_analysis(saved, tmp_path, command):
    state = f"Xb={model(tmp_path / 'm.nc')}:T"
    root, table = saved(command, "--map", state, *TAPER, *VERTICAL, "--at", "state")
    assert root.n_obs.dims == ("lev", "lat", "lon")
    assert assert_as_in_the_table(root, table, pressure=("lev", 100)) == 21
    assert np.argwhere(root.n_obs.isnull().values).tolist() == [[0, 0, 1], [1, 0, 1], [1, 2, 2]]
    assert (root.lev.units, root.lat.units) == ("hPa", "degrees_north")


def test_variables_share_a_map_without_a_vertical_taper(saved, tmp_path):
    state = f"Xb={model(tmp_path / 'm.nc')}:T,U,PS"
    root, table = saved("transform", "--map", state, *TAPER, "--variant", "symmetric,denkf")
    assert root.dpp_ratio.dims == root["denkf.dpp_ratio"].dims == root.xa_mean_PS.dims
    assert assert_as_in_the_table(root, table) == 12
    assert_counts_those_in_reach(root.n_obs)


@pytest.mark.slow
def test_variables_on_other_grids_keep_their_own_coordinates(saved, tmp_path):
    wind = {"V": (("member", "slat", "lon"), members(2, 4))}
    path = model(
        tmp_path / "m.nc", slat=(["slat"], [22.0, -12], {"units": "degrees_north"}), **wind
    )
    root, table = saved("transform", "--map", f"Xb={path}:PS,V", *TAPER)
    assert root.n_obs_V.dims == root.xa_mean_V.dims == ("slat", "lon")
    assert assert_as_in_the_table(root, table, "_PS") == 12
    assert assert_as_in_the_table(root, table, "_V", lat=("slat", 1)) == 8
    assert_counts_those_in_reach(root.n_obs_V, "slat")


def test_a_sample_leaves_gaps_in_the_same_shape(saved, tmp_path):
    state = f"Xb={model(tmp_path / 'm.nc')}:U"
    root, table = saved("dpp-report", "--map", state, *TAPER, *VERTICAL, "--sample", 2)
    assert root.dpp_ratio.shape == (2, 3, 4)
    assert assert_as_in_the_table(root, table, pressure=("lev", 100)) == 2


@pytest.mark.parametrize(("sample", "count"), [((), 36), (("--sample", 5), 5)])
def test_a_grid_has_its_levels_as_given(saved, sample, count):
    levels = ("--level", "850hPa", "--level", "300hPa")
    root, table = saved("dfs", *TAPER, *VERTICAL, "--grid", 60, *levels, *sample)
    assert dict(root.dfs.sizes) == {"pressure": 2, "lat": 3, "lon": 6}
    assert root.pressure.values.tolist() == [85000, 30000]
    assert assert_as_in_the_table(root, table) == count


@pytest.mark.slow
@pytest.mark.parametrize("where", [("--grid", 0.1, "--sample", 3), ("--at", "obs")])
def test_no_grid_is_written_for_scattered_analyses(saved, where):
    root, table = saved("dfs", *TAPER, *where)
    assert "dfs" in table
    assert not root.variables


@pytest.mark.parametrize(
    ("level", "axis", "key"),
    [("rank", "rank", "rank_"), ("analyses", "state_0", "rank"), ("pressure", "pressure", "rank")],
)
def test_the_users_names_and_ours_do_not_clash(saved, tmp_path, level, axis, key):
    state = f"Xb={model(tmp_path / 'm.nc', level=level)}:U"
    root, table = saved("transform", "--map", state, *TAPER, *VERTICAL)
    assert root[key].dims == root.xa_mean.dims == (axis, "lat", "lon")
    assert (root[axis].values.tolist(), root[axis].units) == ([850, 300], "hPa")
    assert (table.pressure.units, table["rank"].units) == ("Pa", "1")


def test_an_axis_named_row_leaves_the_tree_readable(saved, tmp_path):
    state = f"Xb={model(tmp_path / 'm.nc', level='row')}:U"
    saved("dpp-report", "--map", state, *TAPER, *VERTICAL)
    with xarray.open_datatree(tmp_path / "out.nc") as tree:
        assert tree["dpp_ratio"].size == tree["analyses"].sizes["row"] == 24


@pytest.mark.slow
def test_a_time_axis_keeps_its_calendar(saved, tmp_path):
    time = (["time"], [59.0], {"units": "days since 2001-01-01", "calendar": "360_day"})
    height = (("time", "member", "lat", "lon"), members(3, 4)[None])
    state = f"Xb={model(tmp_path / 'm.nc', time=time, h=height)}:h"
    root, _ = saved("transform", "--map", state, *TAPER)
    assert root.dfs.time.item().strftime("%m-%d") == "02-30"


def test_a_list_of_points_is_a_map_if_it_fills_a_grid(saved, tmp_path):
    order = np.random.default_rng(0).permutation(12)[:10]
    lat, lon = (each.ravel()[order] for each in np.meshgrid(LAT, LON))
    for shift, shape in ((0, (3, 4)), (np.arange(10), (10,))):
        dump = OBSERVED | {"state_lat": lat + shift, "state_lon": lon + shift}
        root, table = saved("dpp-report", *TAPER, dump=save(tmp_path / "list.h5", dump))
        assert root.dpp_ratio.shape == shape
        assert assert_as_in_the_table(root, table) == 10
        assert_counts_those_in_reach(root.n_obs)


def test_a_curved_grid_names_its_coordinates(saved, tmp_path):
    lat, lon = LAT[:, None] + np.arange(4), LON + np.arange(3)[:, None]
    fields = {"lat": ("yx", lat), "lon": ("yx", lon), "h": (("member", "y", "x"), members(3, 4))}
    root, table = saved("transform", "--map", f"Xb={netcdf(tmp_path / 'm.nc', **fields)}:h", *TAPER)
    np.testing.assert_array_equal(root.dfs.coords["lon"], lon)
    assert assert_as_in_the_table(root, table) == 12


@pytest.mark.slow
def test_sigma_levels_plot_as_a_map(saved, reference):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    state = ("--map", f"Xb={reference}/speedy/background.nc:T,U")
    tapers = ("--localize", "gaussian:500km", "--localize-vertical", "gaussian:0.1lnp")
    root, table = saved("dpp-report", *state, *tapers, dump=reference / "speedy/cycle.h5")
    assert assert_as_in_the_table(root, table) == 7 * 48 * 96
    mesh = root.dpp_ratio.sel(lev=0.51).plot(ax=pyplot.Figure().subplots())
    assert "latitude" in mesh.axes.get_ylabel()


@pytest.mark.slow
def test_enkf_c_s_ocean_has_its_own_map_of_dfs_and_its_land(saved, reference, tmp_path):
    folder = shutil.copytree(
        reference / "enkfc/etkf", tmp_path / "run", copy_function=shutil.copyfile
    )
    with netCDF4.Dataset(folder / "grid.nc", "a") as grid:
        grid["num_levels"][2:5, 3:9] = 0
        grid["num_levels"][5, 3:9] = 1
    root, table = saved("dfs", "--at", "state", dump=folder / "enkf.prm")
    assert assert_as_in_the_table(root, table) == 18 * 24 - 18
    theirs = xarray.load_dataset(folder / "enkf_diag.nc").dfs.values
    theirs[2:5, 3:9] = np.nan
    np.testing.assert_allclose(root.dfs, theirs, atol=1e-4)


@pytest.mark.slow
def test_enkf_c_s_stored_transforms_return_to_their_grid(saved, reference):
    path = reference / "enkfc/stride3/transforms.nc"
    root, _ = saved("dpp-report", dump=path)
    with netCDF4.Dataset(path) as file:
        distances = np.linalg.norm(file["T"][:].data - np.eye(12), axis=(2, 3))
    np.testing.assert_allclose(root.distance_identity, distances, atol=1e-6)


@pytest.mark.slow
def test_cam_s_staggered_wind_has_its_own_latitudes(saved, reference):
    root, table = saved("transform", dump=reference / "dart/cam/plain/input.nml")
    for name, lat in (("T", "lat"), ("US", "slat"), ("PS", "lat")):
        assert root[f"dpp_ratio_{name}"].dims == root[f"xa_mean_{name}"].dims
        count = assert_as_in_the_table(root, table, f"_{name}", lat=(lat, 1))
        assert count == root[f"xa_mean_{name}"].size


def observed_near(path, lat, lon):
    chosen = np.random.default_rng(0).integers(lat.size, size=60)
    return save(path, OBSERVED | {"obs_lat": lat.flat[chosen], "obs_lon": lon.flat[chosen]})


@pytest.mark.slow
def test_wrf_s_variables_have_their_curved_coordinates(saved, reference, tmp_path):
    with netCDF4.Dataset(reference / "states/mercator_sample.nc") as file:
        fields = {
            name: (file[name].dimensions, file[name][:1].data, {"units": file[name].units})
            for name in ("XLAT", "XLONG", "XLAT_U", "XLONG_U")
        }
        for name in ("T", "U"):
            shape = (1, *file[name].shape[1:])
            attributes = {"coordinates": file[name].coordinates}
            fields[name] = (("member", *file[name].dimensions), members(*shape), attributes)
    dump = observed_near(tmp_path / "near.h5", fields["XLAT"][1], fields["XLONG"][1])
    state = f"Xb={netcdf(tmp_path / 'wrf.nc', **fields)}:T,U"
    root, table = saved("dpp-report", "--map", state, "--localize", "gaussian:200km", dump=dump)
    assert root.dpp_ratio_U.dims == ("Time", "south_north", "west_east_stag")
    assert (root.lon_U.values == fields["XLONG_U"][1]).all()
    assert [assert_as_in_the_table(root, table, s) for s in ("_T", "_U")] == [48 * 48, 48 * 49]


@pytest.mark.slow
def test_mpas_s_cells_have_their_positions_in_degrees(saved, reference, tmp_path):
    mesh = reference / "states/mesh.QU.1920km.151026.nc"
    path = netcdf(tmp_path / "m.nc", theta=(("member", "nCells", "nVertLevels"), members(162, 3)))
    maps = ("--map", f"Xb={path}:theta", "--map", f"state_lat={mesh}:latCell")
    root, table = saved("transform", *maps, *TAPER)
    assert root.dpp_ratio.dims == ("nCells",)
    with netCDF4.Dataset(mesh) as file:
        np.testing.assert_allclose(root.dpp_ratio.lat, np.degrees(file["latCell"][:]))
    assert assert_as_in_the_table(root, table) == 162
    assert_counts_those_in_reach(root.n_obs)
