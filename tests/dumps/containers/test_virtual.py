"""Virtual datasets, in real processes: HDF5 reads its environment once, and crashed at exit."""

import json
import shutil

import h5py
import numpy as np
import pytest
from synthetic import random_dump, save

import etmtool
from etmtool import InputError

DUMP = {name: random_dump()[name] for name in ("Yb", "R")}
DFS = etmtool.dfs(DUMP).summary["dfs"]


def joined(folder, sources="", *, series=False):
    """A dump whose Yb joins a file for each member, which it names behind `sources`."""
    folder.mkdir(exist_ok=True)
    for member, values in enumerate(DUMP["Yb"].T):
        save(folder / f"m{member}.h5", {"hx": values})
    with h5py.File(save(folder / "dump.h5", {"R": DUMP["R"]}), "a") as file:
        if series:
            space = h5py.h5s.create_simple((12, 0), (12, h5py.h5s.UNLIMITED))
            space.select_hyperslab((0, 0), (1, h5py.h5s.UNLIMITED), (1, 1), (12, 1))
            settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            settings.set_virtual(space, b"m%b.h5", b"hx", h5py.h5s.create_simple((12,)))
            h5py.h5d.create(file.id, b"Yb", h5py.h5t.NATIVE_DOUBLE, space, dcpl=settings)
        else:
            layout = h5py.VirtualLayout((12, 6), float)
            for member in range(6):
                layout[:, member] = h5py.VirtualSource(f"{sources}m{member}.h5", "hx", (12,))
            file.create_virtual_dataset("Yb", layout)
    return folder / "dump.h5"


@pytest.mark.parametrize("way", ["symlink", "moved", "prefix", "origin", "series"])
def test_sources_are_read_wherever_hdf5_finds_them(spawn, tmp_path, way):
    run, environment = tmp_path / "run", {}
    path = joined(run, f"{run}/" if way == "moved" else "", series=way == "series")
    if way == "symlink":
        (tmp_path / "link.h5").symlink_to(path)
        path = tmp_path / "link.h5"
    elif way == "moved":
        path = run.rename(tmp_path / "archive") / "dump.h5"
    elif way in ("prefix", "origin"):
        path = shutil.move(path, tmp_path)
        environment["HDF5_VDS_PREFIX"] = f"/absent:{run}" if way == "prefix" else "${ORIGIN}/run"
    process = spawn("dfs", path, "--format", "json", env=environment)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, b"")
    assert json.loads(output)["summary"]["dfs"] == pytest.approx(DFS)


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize("fault", ["no file", "no dataset", "no HDF5", "virtual too"])
def test_an_absent_source_is_an_error(tmp_path, series, fault):
    path, source = joined(tmp_path, series=series), tmp_path / "m3.h5"
    source.unlink()
    if fault == "no dataset":
        save(source, {"other": np.ones(12)})
    elif fault == "no HDF5":
        source.write_text("quota exceeded")
    elif fault == "virtual too":
        layout = h5py.VirtualLayout((12,), float)
        layout[:] = h5py.VirtualSource("old_m3.h5", "hx", (12,))
        with h5py.File(source, "w") as file:
            file.create_virtual_dataset("hx", layout)
    with pytest.raises(InputError, match=r"m3\.h5|HDF5 file is damaged"):
        etmtool.dfs(path)


def test_a_source_in_the_same_file_and_one_that_is_the_dataset_itself(tmp_path):
    for source in ("hx", "Yb"):
        with h5py.File(save(tmp_path / source, {"R": DUMP["R"], "hx": DUMP["Yb"]}), "a") as file:
            layout = h5py.VirtualLayout((12, 6), float)
            layout[:] = h5py.VirtualSource(".", source, (12, 6))
            file.create_virtual_dataset("Yb", layout)
    assert etmtool.dfs(tmp_path / "hx").summary["dfs"] == pytest.approx(DFS)
    with pytest.raises(InputError, match="draws on itself"):
        etmtool.dfs(tmp_path / "Yb")
