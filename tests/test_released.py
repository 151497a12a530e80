"""What a release offered keeps working, and what it wrote keeps opening."""

import json
from pathlib import Path

import pytest
import xarray
from released_interface import names, outputs

import etmtool

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_no_name_is_withdrawn(path):
    offered = names()
    for part, released in json.loads(path.read_text()).items():
        now = outputs(part[2:]) if part.startswith("$ ") else offered[part]
        assert set(released.split()) <= set(now), part


def test_this_version_is_recorded():
    assert (RELEASED / f"{etmtool.__version__}.json").exists()


@pytest.mark.parametrize(
    ("command", "name"),
    [("transform", "1"), ("dfs", "0.2.0"), ("transform", "0.3.0")],
    ids=["0.1.0", "0.2.0", "0.3.0"],
)
def test_a_released_dump_gives_its_released_report(run, tmp_path, command, name):
    run(command, RELEASED / f"dump-{name}.h5", "-o", tmp_path / "new.h5")
    with (
        xarray.open_datatree(RELEASED / f"report-{name}.h5") as old,
        xarray.open_datatree(tmp_path / "new.h5") as new,
    ):
        for group in old.subtree:
            assert group.attrs.keys() <= new[group.path].attrs.keys()
            for key, variable in group.data_vars.items():
                if group.path != "/distribution":  # which has a row for each key, and may grow
                    xarray.testing.assert_allclose(new[group.path][key], variable, atol=1e-12)
