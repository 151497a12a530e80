"""States on the grids of real models."""

import netCDF4
import numpy as np
from foreign_files import netcdf
from synthetic import sphere_dump

import etmtool
from etmtool.study.opening import open_dump

OBSERVED = {
    n: v for n, v in sphere_dump(members=3).items() if n.startswith(("Y", "R", "y", "obs_l"))
}
RNG = np.random.default_rng(0)


def positions(*pairs, **options):
    with open_dump(OBSERVED, {"map": pairs, **options}) as opened:
        case = opened.case()
        state = case.dump.ensemble("Xb")
        return case.dump.positions_of("state", state).columns(), state.land()


def write_members(folder, varied, **fixed):
    for i in range(3):
        own = {
            name: (dims, RNG.normal(size=shape), *more)
            for name, (dims, shape, *more) in varied.items()
        }
        netcdf(folder / f"mem{i + 1}.nc", **own, **fixed)
    return f"{folder}/mem*.nc"


def read(path, *names):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return {
            n: (
                file[n].dimensions,
                file[n][:],
                {k: v for k, v in vars(file[n]).items() if k[0] != "_"},
            )
            for n in names
        }


def test_the_real_cf_ensemble_goes_from_xb_to_xa_in_its_own_shape(run, reference, tmp_path):
    path = reference / "states/small_FC_167_mon_19601101.nc"
    members, lat, lon = (
        each[1].astype(float) for each in read(path, "tas", "latitude", "longitude").values()
    )
    j, i = np.arange(5, 70, 9), np.arange(3, 140, 17)[:8]
    dump = {"Yb": members[1][:, j, i].T, "R": np.full(8, 0.3), "obs_lat": lat[j], "obs_lon": lon[i]}
    dump["y"] = dump["Yb"][:, 0] + 0.5
    options = {"map": f"Xb={path}:tas", "localize": "gc-support:900km"}
    both = etmtool.transform(dump, **options).arrays
    assert both["symmetric/Xa"].shape == members.shape
    # The observations are too far apart to share an analysis, so each is a scalar Kalman filter.
    gain = 1 / (1 + 0.3 / dump["Yb"].var(axis=1, ddof=1))
    np.testing.assert_allclose(both["symmetric/Xa"][1][:, j, i].var(axis=0, ddof=1), 0.3 * gain)
    mean = dump["Yb"].mean(axis=1)
    np.testing.assert_allclose(both["xa_mean"][1, j, i], mean + gain * (dump["y"] - mean))
    second = etmtool.transform(dump, **options, time="1960-12-01,").arrays
    np.testing.assert_allclose(second["xa_mean"], both["xa_mean"][1], rtol=1e-14)


def test_wrf_s_staggered_variables_and_its_pressure(reference, tmp_path):
    names = ("XLAT", "XLONG", "XLAT_U", "XLONG_U", "P", "PB", "PSFC", "Times")
    fixed = read(reference / "states/mercator_sample.nc", *names)
    like = read(reference / "states/mercator_sample.nc", "T", "U", "T2")
    files = write_members(tmp_path, {n: (d, v.shape, a) for n, (d, v, a) in like.items()}, **fixed)
    time = fixed["Times"][1][2].tobytes().decode().replace("_", "T")
    found = positions(f"Xb={files}:T,U,T2", time=time)[0]
    at = {name: each[1][2].astype(float) for name, each in fixed.items() if name != "Times"}
    wanted = [
        np.tile(at["XLONG"].ravel(), 14),
        np.tile(at["XLONG_U"].ravel(), 14),
        at["XLONG"].ravel(),
    ]
    np.testing.assert_array_equal(found["lon"], np.concatenate(wanted))
    pressure, (mass, staggered, surface) = (
        at["P"] + at["PB"],
        np.split(found["pressure"], np.cumsum(list(map(len, wanted)))[:2]),
    )
    np.testing.assert_array_equal(mass, pressure.ravel())
    np.testing.assert_array_equal(surface, at["PSFC"].ravel())
    np.testing.assert_allclose(
        staggered.reshape(14, 48, 49)[..., 1], pressure[..., :2].mean(axis=2)
    )


def test_roms_s_grid_file_gives_each_variable_its_positions_and_land(reference, tmp_path):
    grid = reference / "states/wc13_grd.nc"
    varied = {
        "zeta": (["eta_rho", "xi_rho"], (55, 56)),
        "u": (["s_rho", "eta_rho", "xi_u"], (2, 55, 55)),
    }
    found, land = positions(
        f"Xb={write_members(tmp_path, varied)}:zeta,u", f"state_lat={grid}:lat_rho"
    )
    for name, ours in (("lon", found["lon"]), ("lat", found["lat"]), ("mask", ~land)):
        rho, u = (each[1].ravel() for each in read(grid, f"{name}_rho", f"{name}_u").values())
        np.testing.assert_array_equal(ours, np.concatenate([rho, u, u]))


def test_mpas_s_mesh_is_in_radians(reference, tmp_path):
    mesh = reference / "states/mesh.QU.1920km.151026.nc"
    files = write_members(tmp_path, {"theta": (["Time", "nCells", "nVertLevels"], (1, 162, 3))})
    found = positions(f"Xb={files}:theta", f"state_lat={mesh}:latCell")[0]
    for name, (_, values, _) in read(mesh, "latCell", "lonCell").items():
        np.testing.assert_allclose(found[name[:3]], np.repeat(np.degrees(values), 3))


def test_cf_s_named_coordinates_depths_and_members(tmp_path):
    lat, lon = RNG.uniform(-50, 50, (2, 3, 3))
    path = netcdf(
        tmp_path / "a.nc",
        temp=("kzji", RNG.normal(size=(3, 3, 3, 3)).swapaxes(0, 1), {"coordinates": "phi lam"}),
        run=("z", [1, 2, 3], {"standard_name": "realization"}),
        k=("k", [5.0, 20, 90], {"units": "m", "positive": "down"}),
        phi=("ji", lat, {"units": "degrees_N"}),
        lam=("ji", lon, {"units": "degree_east"}),
        lat=("ji", lat + 1, {"units": "degrees_north"}),
    )
    found = positions(f"Xb={path}:temp")[0]
    np.testing.assert_array_equal(found["lat"], np.tile(lat.ravel(), 3))
    np.testing.assert_array_equal(found["height"], np.repeat([-5, -20, -90], 9))


def test_small_files_in_the_ways_of_wrf_roms_and_mpas(tmp_path):
    north, east = {"units": "degree_north"}, {"units": "degree_east"}
    flat, cube = ["south_north", "west_east"], ["bottom_top", "south_north", "west_east"]
    fixed = {"XLAT": (flat, [[10.0, 11]], north), "XLONG": (flat, [[20.0, 21]], east)}
    fixed |= {"P": (cube, [[[1.0, 2]], [[3, 4]]]), "PB": (cube, np.full((2, 1, 2), 5e4))}
    found = positions(f"Xb={write_members(tmp_path, {'T': (cube, (2, 1, 2))}, **fixed)}:T")[0]
    assert (found["lon"].tolist(), found["pressure"][3]) == ([20, 21, 20, 21], 50004)
    files = write_members(tmp_path, {"u": (["cell"], (2,))})
    grid = netcdf(
        tmp_path / "g.nc",
        lat_u=("n", [1.0, 2], north),
        lon_u=("n", [3.0, 4], east),
        mask_u=("n", [0, 1]),
    )
    found, land = positions(f"Xb={files}:u", f"state_lat={grid}:lat_u")
    assert (found["lon"].tolist(), land.tolist()) == ([3, 4], [True, False])
    with netCDF4.Dataset(
        netcdf(grid, latCell=("n", [0, np.pi / 4]), lonCell=("n", [0, np.pi])), "a"
    ) as file:
        file.Conventions = "MPAS"
    assert positions(f"Xb={files}:u", f"state_lat={grid}:latCell")[0]["lon"].tolist() == [0, 180]


def test_land_makes_no_analysis_and_comes_back_missing(run, run_json, tmp_path):
    state = RNG.normal(4, 1, (3, 2, 2))
    state[:, 0, 1] = state[0, 1, 1] = -1e10
    axes = {"lat": (["lat"], [0.0, 10]), "lon": (["lon"], [0.0, 10])}
    path = netcdf(
        tmp_path / "x.nc", sst=(["member", "lat", "lon"], state, {"fill_value": -1e10}), **axes
    )
    report = etmtool.transform(OBSERVED, map=f"Xb={path}:sst", localize="gaussian:5000km")
    assert (report.analyses, np.isnan(report.arrays["xa_mean"]).tolist()) == (
        3,
        [[False, True]] * 2,
    )
    assert report.warnings == ["1 row(s) of Xb are missing in some member, and so are NaN in Xa"]
