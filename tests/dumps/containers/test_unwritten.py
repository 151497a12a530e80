"""What HDF5 fills in: chunks that were never written, and gaps in virtual datasets."""

import h5py
import numpy as np
import pytest
from clean_dump import DFS, DUMP, YB, R
from h5py import h5s
from shortcuts import dfs, figures, near
from synthetic import random_dump, save

import etmtool
from etmtool import InputError
from etmtool.study.opening import open_dump

FIRST_ROWS = {name: DUMP[name][:8] for name in ("Yb", "R", "y")}


def partly(path, name, values, rows=8, **storage):
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        storage = {"dtype": values.dtype, "chunks": (2, *values.shape[1:])} | storage
        file.create_dataset(name, values.shape, **storage)[:rows] = values[:rows]
    return path


def virtual(path, name, values, rows):
    save(path.with_name("source.h5"), {"all": values})
    layout = h5py.VirtualLayout(values.shape, values.dtype)
    for some in rows:
        layout[some] = h5py.VirtualSource("source.h5", "all", values.shape)[some]
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        file.create_virtual_dataset(name, layout)
    return path


def assert_first_rows(path, **options):
    assert figures(path, **options) == near(figures(FIRST_ROWS))
    assert etmtool.dfs(path, **options).observations["dropped"] == {"missing": 4}


@pytest.mark.parametrize(
    "storage", [{}, {"fillvalue": 10, "chunks": (5, 4)}, {"chunks": (3, 1), "compression": 1}]
)
def test_unwritten_chunks_of_an_ensemble_are_missing(run, path, tmp_path, storage):
    assert_first_rows(partly(save(path, DUMP), "Yb", YB, **storage))
    run("convert", path, "-o", tmp_path / "out.h5")
    assert figures(tmp_path / "out.h5") == near(figures(FIRST_ROWS))


def test_so_they_are_in_other_files_and_in_a_dataset_for_each_member(path, tmp_path):
    other = partly(tmp_path / "other.h5", "hx", YB)
    for member in range(6):
        partly(save(path, DUMP) if member == 0 else path, f"m{member + 1}", YB[:, member])
        partly(tmp_path / f"m{member + 1}.h5", "hx", YB[:, member])
    for source in (f"{other}:hx", "m*", f"{tmp_path}/m*.h5:hx"):
        assert_first_rows(path, map={"Yb": source})


def test_so_they_are_in_packed_integers(path):
    packed = np.rint(YB * 1000).astype("i2")
    with h5py.File(partly(save(path, DUMP), "Yb", packed), "a") as file:
        file["Yb"].attrs["scale_factor"] = 1e-3
    assert dfs(path) == pytest.approx(dfs(FIRST_ROWS | {"Yb": packed[:8] / 1000}))
    assert etmtool.inspect(path).observations["used"] == 8


def test_zeros_that_were_written_are_values(path):
    dry = np.where(np.isin(np.arange(12), [2, 3, 6])[:, None], 0, YB)
    partly(save(path, DUMP), "Yb", dry, chunks=(4, 6))
    assert etmtool.inspect(path).observations["used"] == 8


@pytest.mark.parametrize("name", ["Xb", "Xa", "Ya", "Yb_mod"])
def test_so_they_are_in_any_ensemble(path, name):
    values = DUMP["Xb"] if name[0] == "X" else YB
    partly(save(path, DUMP), name, values, rows=4)
    with open_dump(path, {}) as opened:
        found = opened.case().dump.file.ensembles[name].values(np.s_[:])
    assert np.isnan(found[4:]).all()
    assert (found[:4] == values[:4]).all()


def test_a_member_or_an_ensemble_that_was_only_created_is_missing(path):
    with h5py.File(save(path, DUMP), "a") as file:
        file.create_dataset("all", YB.shape, float)
        file.create_dataset("some", YB.shape, float, chunks=(12, 1))[:, :5] = YB[:, :5]
    assert etmtool.inspect(path, map={"Yb": "all"}).observations["dropped"] == {"missing": 12}
    with pytest.raises(InputError, match=r"member 6 .* is missing"):
        dfs(path, map={"Yb": "some"})


@pytest.mark.parametrize("is_virtual", [False, True])
def test_elsewhere_the_fill_is_a_value(path, is_virtual):
    blocks = [np.s_[start : start + 4, start : start + 4] for start in (0, 4, 8)]
    full, banded = random_dump(correlated=True)["R"], np.zeros((12, 12))
    with h5py.File(save(path, {"Yb": YB}), "a") as file:
        file.create_dataset("obs_qc", (12,), "i4")
        file.create_dataset("R", (12, 12), float, chunks=(4, 4))
        for block in blocks:
            file["R"][block] = banded[block] = full[block]
    if is_virtual:
        virtual(path, "R", full, blocks)
    assert dfs(path) == pytest.approx(dfs({"Yb": YB, "R": banded}))


@pytest.mark.parametrize("name", ["Yb", "y"])
@pytest.mark.parametrize(
    "rows", [[np.s_[:3], np.s_[3:8]], [np.s_[0:8:2], np.s_[1:8:2]], [[0, 1, 5], [2, 3, 4, 6, 7]]]
)
def test_rows_that_were_never_mapped_are_missing(path, name, rows):
    assert_first_rows(virtual(save(path, DUMP), name, DUMP[name], rows))


def test_a_virtual_dataset_lacks_what_its_source_lacks(path):
    virtual(save(path, DUMP), "Yb", YB, [np.s_[:, :2], np.s_[:, 2:]])
    assert dfs(path) == pytest.approx(DFS)
    partly(path.with_name("source.h5"), "all", YB)
    assert_first_rows(path)


def test_a_growing_source_may_lag_behind_the_others(path, tmp_path):
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    for member in range(6):
        with h5py.File(tmp_path / f"m{member}.h5", "w") as file:
            file.create_dataset("hx", data=YB[: 8 if member == 2 else 12, member], maxshape=(None,))
        space = h5s.create_simple((12, 6), (h5s.UNLIMITED, 6))
        space.select_hyperslab((0, member), (1, 1), None, (h5s.UNLIMITED, 1))
        source = h5s.create_simple((12,), (h5s.UNLIMITED,))
        source.select_hyperslab((0,), (1,), None, (h5s.UNLIMITED,))
        settings.set_virtual(space, b"m%d.h5" % member, b"hx", source)
    with h5py.File(save(path, {"R": R, "y": DUMP["y"]}), "a") as file:
        h5py.h5d.create(file.id, b"Yb", h5py.h5t.NATIVE_DOUBLE, space, dcpl=settings)
    assert_first_rows(path)
