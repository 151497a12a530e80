"""What a release offered keeps working, and what it wrote keeps opening."""

import json
import shutil
from pathlib import Path

import pytest
import xarray
from histories import cycle, stored
from released_interface import names, outputs
from synthetic import save

import etmtool
from etmtool.history.file import HistoryFile
from etmtool.history.lines import line_of

RELEASED = Path(__file__).parent / "released"


RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(RELEASED.glob("*.json"))}


@pytest.mark.parametrize("release", RECORDS)
def test_no_name_is_withdrawn(release):
    offered = names()
    for part, released in RECORDS[release].items():
        assert part.startswith("$ ") or set(released.split()) <= set(offered[part]), part


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    sorted({part for record in RECORDS.values() for part in record if part.startswith("$ ")}),
)
def test_no_key_of_an_output_is_withdrawn(line):
    printed = set(outputs(line[2:]))
    for release, record in RECORDS.items():
        assert set(record.get(line, "").split()) <= printed, release


def test_this_version_is_recorded():
    assert (RELEASED / f"{etmtool.__version__}.json").exists()


@pytest.mark.parametrize(
    ("command", "name"),
    [("transform", "1"), ("dfs", "0.2.0"), ("transform", "0.3.0"), ("dpp-report", "0.4.0")],
    ids=["0.1.0", "0.2.0", "0.3.0", "0.4.0"],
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
                    ours = new[group.path][key]
                    ours = ours.drop_vars(ours.coords.keys() - variable.coords.keys())  # additions
                    xarray.testing.assert_allclose(ours, variable, atol=1e-12)


def test_a_released_history_opens_whole():
    history = HistoryFile(RELEASED / "history-1.jsonl")
    lines = (RELEASED / "history-1.jsonl").read_bytes().splitlines()
    for record, line in zip(history, lines, strict=True):
        assert json.loads(line).items() <= json.loads(line_of(record)).items()
    assert history.warnings == []
    *_, vanished, last = history
    assert (vanished.changes[0].type, vanished.changes[0].usual) == ("AIRCRAFT", 47)
    assert (last.types["SYNOP"].count, last.settings["localize"]) == (97, "gc-support:8")


def test_a_released_history_says_what_is_usual_and_takes_another_cycle(run, tmp_path):
    history = shutil.copy(RELEASED / "history-1.jsonl", tmp_path / "h")
    dates = {"units": "seconds since 2024-03-01"}
    dump = save(tmp_path / "next.h5", cycle(0, ["AIRCRAFT"]), obs_time=dates)
    run("checkup", dump, "--history", history, "--fail-if", "faults>0", status=3)
    assert history.read_bytes().startswith((RELEASED / "history-1.jsonl").read_bytes())
    assert ("count", "SYNOP") in [(c["what"], c["type"]) for c in stored(history, "changes")[-1]]
