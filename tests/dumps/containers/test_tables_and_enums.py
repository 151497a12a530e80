"""Compound datasets, and integers whose values have names."""

import h5py
import netCDF4
import numpy as np
import pytest
from clean_dump import DFS, DUMP, YB, R
from shortcuts import dfs
from synthetic import random_dump, save

import etmtool

KINDS = h5py.enum_dtype({"sonde": 2, "buoy 1": 7, "unused": 9}, "u1")
CODES = np.array([2, 7, 7] * 4, KINDS)
NAMED = DUMP | {"obs_type": np.where(CODES == 2, "sonde", "buoy 1")}
SONDES = dfs({"Yb": YB[::3], "R": R[::3]})


def with_enum(path, name="obs_type", codes=CODES, dump=DUMP):
    with h5py.File(save(path, dump), "a") as file:
        file[name] = codes
    return path


def types_in(source, **options):
    return etmtool.inspect(source, **options).tables["types"]["type"].tolist()


def test_an_enum_names_the_types_and_its_numbers_select_them_too(run, path, tmp_path):
    run("convert", with_enum(path), "-o", tmp_path / "out.h5")
    for each in (path, tmp_path / "out.h5"):
        assert types_in(each) == ["buoy 1", "sonde"]
        for options in ({"types": "sonde"}, {"types": "2"}, {"exclude_types": "7"}):
            assert dfs(each, **options) == pytest.approx(SONDES)
        assert dfs(each, r_factor="2=3") == pytest.approx(dfs(NAMED, r_factor="sonde=3"))


def test_an_enum_s_names_and_numbers_survive_merging(tmp_path):
    ranks = [with_enum(tmp_path / f"rank_{rank}.h5", dump=random_dump(rank)) for rank in (0, 1)]
    assert etmtool.inspect(ranks, types="2").tables["types"]["n_obs"].sum() == 8
    others = [ranks[0].rename(tmp_path / "a.h5"), ranks[1].rename(tmp_path / "b.h5")]
    assert [dfs(others, types=name) for name in ("a/2", "a/sonde")] == pytest.approx([SONDES] * 2)


def test_an_enum_of_netcdf_and_a_number_without_a_name(path, tmp_path):
    with netCDF4.Dataset(other := tmp_path / "types.nc", "w") as file:
        kinds = file.createEnumType("u1", "kinds", {"sonde": 2, "buoy": 7})
        file.createVariable("kind", kinds, file.createDimension("obs", 12))[:] = CODES
    assert types_in(save(path, DUMP), map={"obs_type": f"{other}:kind"}) == ["buoy", "sonde"]
    assert types_in(with_enum(path, codes=np.array([2, 5] * 6, KINDS))) == ["5", "sonde"]


def test_an_enum_s_names_say_which_flags_are_good(path):
    with_enum(path, "obs_qc")
    assert [dfs(path, qc_good=good) for good in ("sonde", "2")] == pytest.approx([SONDES] * 2)


@pytest.mark.parametrize("container", ["h5", "npz", "arrays"])
def test_each_field_of_a_table_is_a_dataset(path, tmp_path, container):
    fields = [("sigma", "f8"), ("kind", "S6"), ("model", [("values", "f8", (6,))])]
    table = np.zeros(12, fields)
    table["sigma"], table["kind"], table["model"]["values"] = np.sqrt(R), NAMED["obs_type"], YB
    source = {"obs": table}
    if container == "npz":
        np.savez(source := tmp_path / "dump.npz", obs=table)
    elif container == "h5":
        with h5py.File(source := path, "w") as file:
            file["obs"] = table
    listed = etmtool.inspect(source).tables["datasets"]
    assert listed["path"].tolist() == ["obs/sigma", "obs/kind", "obs/model/values"]
    assert listed["shape"].tolist() == ["(12,)", "(12,)", "(12, 6)"]
    mapped = {"Yb": "obs/model/values", "obs_std": "obs/sigma", "obs_type": "obs/kind"}
    assert dfs(source, map=mapped) == pytest.approx(DFS)
    assert dfs(source, map=mapped, types="sonde") == pytest.approx(SONDES)


def test_a_table_in_another_file_with_an_enum_and_unwritten_rows(path, tmp_path):
    table = np.zeros(12, [("kind", KINDS), ("hx", "f8", (6,))])
    table["kind"], table["hx"] = CODES, YB
    with h5py.File(other := tmp_path / "obs.h5", "w") as file:
        file.create_dataset("obs", (12,), table.dtype, chunks=(2,))[:8] = table[:8]
    mapped = {"Yb": f"{other}:obs/hx", "obs_type": f"{other}:obs/kind"}
    wanted = dfs({"Yb": YB[:8:3], "R": R[:8:3]})
    assert dfs(save(path, {"R": R}), map=mapped, types="sonde") == pytest.approx(wanted)
    assert etmtool.dfs(path, map=mapped).observations["used"] == 8


def test_a_number_never_selects_from_only_some_of_the_merged_files(tmp_path):
    def coded(name, seed, **numbers):
        codes = np.array([2, 7, 7] * 4, h5py.enum_dtype(numbers, "u1"))
        return with_enum(tmp_path / name, codes=codes, dump=random_dump(seed))

    instruments = [coded("a.h5", 0, sonde=2, buoy=7), coded("b.h5", 1, ship=2, sonde=7)]
    ranks = [coded("r_0.h5", 0, sonde=2, buoy=7), coded("r_1.h5", 1, buoy=2, sonde=7)]
    for files in (instruments, ranks):
        with pytest.raises(etmtool.InputError, match="no type 2"):
            etmtool.dfs(files, types="2")
    assert etmtool.dfs(instruments, types="*/2").observations["used"] == 8
    assert etmtool.dfs(ranks, types="sonde").observations["used"] == 12
