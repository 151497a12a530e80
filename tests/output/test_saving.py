"""`Report.save`, `plot=` and a notebook's table, against what the command line writes."""

import csv
import gc
import os
import pickle
import re
import shutil
import weakref
from html import escape
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from plain_filter import observed_globe
from synthetic import save

import etmtool
from etmtool import EtmtoolError, InputError, UsageError

SMALL = {"Yb": np.array([[1.0, 2, 3], [4, -1, 3]]), "R": np.array([4.0, 2]), "y": np.ones(2)}
CYCLE, FORECAST = "tests/released/dump-0.3.0.h5", "tests/released/forecast-0.3.0.h5"
SUGGESTED = r'"command": "etmtool [^"]*"'
CALLS = {
    f"inspect {CYCLE}": lambda: etmtool.inspect(CYCLE),
    f"transform {FORECAST} --variant gain,denkf": lambda: etmtool.transform(
        FORECAST, variant=["gain", "denkf"]
    ),
    f"dpp-report {CYCLE}": lambda: etmtool.dpp_report(CYCLE),
    f"dfs {CYCLE} --members 1,2,3": lambda: etmtool.dfs(CYCLE, members=[1, 2, 3]),
    f"conditioning {CYCLE}": lambda: etmtool.conditioning(CYCLE),
    f"audit {CYCLE}": lambda: etmtool.audit(CYCLE),
    f"innovations {CYCLE}": lambda: etmtool.innovations(CYCLE),
    f"sweep {CYCLE} --over members": lambda: etmtool.sweep(CYCLE, over="members"),
    f"efso {FORECAST}": lambda: etmtool.efso(FORECAST),
    f"checkup {CYCLE}": lambda: etmtool.checkup(CYCLE),
    f"compare {CYCLE} {CYCLE}": lambda: etmtool.compare(CYCLE, CYCLE),
    f"dfs {CYCLE} {FORECAST} --pool": lambda: etmtool.pool(
        [etmtool.dfs(CYCLE), etmtool.dfs(FORECAST)]
    ),
    f"innovations {CYCLE} {FORECAST} --pool": lambda: etmtool.pool(
        [etmtool.innovations(CYCLE), etmtool.innovations(FORECAST)]
    ),
}


@pytest.fixture
def dump(tmp_path):
    return save(tmp_path / "dump.h5", SMALL)


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: repr(getattr(item, "shape", 0))}))
        return found | {name: repr(file[name][()]) for name in found if found[name] != "0"}


@pytest.mark.slow
@pytest.mark.parametrize("line", CALLS)
def test_every_report_is_saved_as_the_command_line_does(line, run, root, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(root)
    words, report = line.split(), CALLS[line]()
    for ending in ("json", "csv", "nc"):
        report.save(tmp_path / f"own.{ending}")
    own, typed = (tmp_path / "own.json").read_text(), run(*words, "--format", "json").stdout
    # Only the command line can suggest a whole command for each check.
    assert re.sub(SUGGESTED, "", own) == re.sub(SUGGESTED, "", typed)
    own, typed = (tmp_path / "own.csv").read_text(), run(*words, "--format", "csv").stdout
    assert list(csv.DictReader(own.splitlines())) == list(csv.DictReader(typed.splitlines()))
    assert ElementTree.fromstring(report._repr_html_()).find("table/tbody/tr") is not None
    if words[0] not in ("inspect", "checkup", "compare"):
        run(*words, "-o", tmp_path / "typed.h5")
        assert contents(tmp_path / "own.nc") == contents(tmp_path / "typed.h5")
    if words[0] != "inspect":
        report.save(tmp_path / "own.png")
        run(*words, "--plot", tmp_path / "typed.png")
        assert (tmp_path / "own.png").read_bytes() == (tmp_path / "typed.png").read_bytes()


def test_a_page_is_the_command_lines_but_for_the_call(dump, run, tmp_path):
    pytest.importorskip("jinja2")
    etmtool.inspect(dump, inflation=1.5).save(tmp_path / "own.HTML")
    run("inspect", dump, "--inflation", 1.5, "--html", tmp_path / "typed.html")
    own, typed = (
        (tmp_path / name).read_text().split("<footer>") for name in ("own.HTML", "typed.html")
    )
    assert own[0] == typed[0]
    assert "dump.h5&#39;, inflation=1.5)" in own[1]


def test_tables_are_chosen_as_by_the_option(dump, run, tmp_path):
    report = etmtool.dfs(dump)
    for ending in ("json", "csv"):
        report.save(path := tmp_path / f"own.{ending}", tables=["observations"])
        typed = run("dfs", dump, "--format", ending, "--table", "observations")
        assert path.read_text() == typed.stdout


@pytest.mark.slow
def test_plot_writes_its_file(tmp_path):
    pytest.importorskip("matplotlib")
    for name, start in {"a.png": b"\x89PNG", "a.svg": b"<?xml", "a.pdf": b"%PDF"}.items():
        etmtool.dpp_report(SMALL, plot=tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_a_wrong_plot_is_refused_before_the_work(tmp_path):
    with pytest.raises(UsageError, match=r"ends in \.png, \.svg, \.pdf"):
        etmtool.dfs("absent.h5", plot="figure.jpg")
    pytest.importorskip("matplotlib")
    with pytest.raises(EtmtoolError, match="there is no folder"):
        etmtool.dfs("absent.h5", plot=tmp_path / "absent" / "a.png")


@pytest.mark.parametrize(
    ("name", "tables", "reason"),
    [
        ("a.txt", (), r"ends in \.h5, \.nc, \.json"),
        ("a.png", (), "inspect has no figure"),
        ("a.csv", ["types", "datasets"], "CSV holds one table"),
        ("a.h5", ["types"], "not with .h5"),
        ("a.json", ["ranking"], "has no table 'ranking'"),
        ("a.json", "types", "takes a list"),
    ],
)
def test_what_cannot_be_written_leaves_the_earlier_file(name, tables, reason, tmp_path):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(UsageError, match=reason):
        etmtool.inspect(SMALL).save(tmp_path / name, tables=tables)
    assert (os.listdir(tmp_path), (tmp_path / name).read_text()) == ([name], "earlier")


def test_no_input_is_replaced(dump, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(dump, "second.h5")
    save(tmp_path / "state.h5", {"x": np.eye(3)})
    (tmp_path / "bad.csv").write_text("index\n1\n")
    shutil.copy("bad.csv", "dump.csv")
    os.link(dump, "link.nc")
    first = etmtool.dfs("dump.h5", map={"Xb": "state.h5:/x"}, exclude_obs="bad.csv")
    inputs = [
        (first, ["dump.h5", "link.nc", "state.h5", "bad.csv"]),
        (etmtool.pool([etmtool.dfs("second.h5"), first]), ["second.h5", "state.h5"]),
        (etmtool.inspect(["dump.h5", "second.h5"]), ["second.h5"]),
        (etmtool.inspect("state.h5"), ["state.h5"]),  # which is no dump
        (etmtool.compare("dump.h5", "sec*.h5"), ["second.h5"]),
        (etmtool.compare("dump.h5", "dump.h5", exclude_obs="{stem}.csv"), ["dump.csv"]),
        (etmtool.checkup(SMALL, history="history.json"), ["history.json"]),
    ]
    monkeypatch.chdir(tmp_path.parent)
    for report, names in inputs:
        for name in names:
            with pytest.raises(UsageError, match="is an input"):
                report.save(tmp_path / name)


def test_a_figure_is_never_of_other_data_than_its_report(dump, tmp_path):
    pytest.importorskip("matplotlib")
    of_file, of_history = etmtool.dfs(dump), etmtool.checkup(dump, history=tmp_path / "h")
    save(tmp_path / "other.h5", SMALL | {"R": 1.0}).replace(dump)
    with pytest.raises(InputError, match=r"dump\.h5 has changed.*plot=True"):
        of_file.save(tmp_path / "a.png")
    with pytest.raises(UsageError, match=r"does not keep arrays.*plot=True"):
        etmtool.dfs(SMALL).save(tmp_path / "a.png")
    with pytest.raises(UsageError, match=r"write to the history.*plot=True"):
        of_history.save(tmp_path / "a.png")


def test_a_report_can_be_pickled_and_does_not_hold_its_dump(dump):
    members = SMALL["Yb"].copy()
    held = weakref.ref(members)
    report = etmtool.dfs(SMALL | {"Yb": members})
    del members
    gc.collect()
    assert held() is None
    assert pickle.loads(pickle.dumps(etmtool.dfs(dump))).summary["dfs"] == report.summary["dfs"]
    assert pickle.loads(pickle.dumps(etmtool.dfs)) is etmtool.dfs


def test_a_notebook_takes_names_for_text_and_cuts_long_tables():
    names = [f"<img src=x>&{number}" for number in range(30)]
    shown = etmtool.inspect(observed_globe(0, obs=60) | {"obs_type": names * 2})._repr_html_()
    assert "<img" not in shown
    assert len(re.findall(re.escape(escape("<img src=x>&")), shown)) == 20
    assert escape("10 more rows are in tables['types']") in shown
