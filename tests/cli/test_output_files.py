"""Which files a command writes, and which it leaves alone."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from synthetic import random_dump, save


def test_an_output_replaces_nothing_unasked(run, tmp_path):
    dump, other = save(tmp_path / "a.h5", random_dump()), tmp_path / "other.h5"
    other.write_text("precious")
    (tmp_path / "link.h5").symlink_to(dump)
    before = dump.read_bytes()
    assert "--force" in run("dfs", dump, "-o", other, status=2).stderr
    assert "an input" in run("dfs", dump, "-o", tmp_path / "link.h5", "--force", status=2).stderr
    assert (other.read_text(), dump.read_bytes()) == ("precious", before)
    run("dfs", dump, "-o", other, "--force")
    assert h5py.is_hdf5(other)


def test_each_dump_gets_its_own_output(run, sphere, tiny, tmp_path):
    assert "{stem}" in run("dfs", sphere, tiny, "-o", tmp_path / "x.h5", status=2).stderr
    run("dfs", sphere, tiny, "-o", tmp_path / "{stem}.out.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sphere.out.h5", "tiny.out.h5"]


def refused(process):
    """The exit status and the one line of a process that must fail."""
    errors = process.communicate()[1].decode()
    assert "a fault in" not in errors
    assert "Traceback" not in errors
    return process.returncode, errors


def test_force_never_replaces_standard_input_or_output(spawn, tmp_path):
    path, log = save(tmp_path / "a.h5", random_dump()), tmp_path / "log"
    before = path.read_bytes()
    with open(path, "rb") as redirected:
        status, errors = refused(spawn("transform", "-", "-o", path, "--force", stdin=redirected))
    assert (status, "is an input" in errors, path.read_bytes()) == (2, True, before)
    with open(log, "wb") as redirected:
        status, errors = refused(spawn("dfs", path, "-o", log, "--force", stdout=redirected))
    assert (status, "also takes" in errors) == (2, True)


def with_outside_values(path, raw):
    """Write a dump whose Yb lies in the file `raw`, as HDF5's external storage."""
    dump = random_dump()
    with h5py.File(path, "w") as file:
        file.create_dataset("Yb", data=dump["Yb"], external=[(raw, 0, dump["Yb"].nbytes)])
        file["R"] = dump["R"]
    return Path(raw).read_bytes()


@pytest.mark.parametrize("command", ["transform", "convert"])
def test_force_never_replaces_external_storage(run, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    before = with_outside_values("b.h5", "a.raw")
    save("a.h5", random_dump())
    assert "is an input" in run(command, "b.h5", "-o", "a.raw", "--force", status=2).stderr
    run(command, "a.h5", "b.h5", "-o", "{stem}.raw", "--force", status=2)
    assert Path("a.raw").read_bytes() == before


def test_force_never_replaces_a_file_that_a_link_passes_through(run, tmp_path):
    save(tmp_path / "values.h5", random_dump())
    for name, onward in (("middle.h5", "values.h5"), ("dump.h5", "middle.h5")):
        with h5py.File(tmp_path / name, "w") as file:
            file.update({key: h5py.ExternalLink(onward, key) for key in ("Yb", "R")})
    for name in ("middle.h5", "values.h5"):
        run("dfs", tmp_path / "dump.h5", "-o", tmp_path / name, "--force", status=2)
    run("dfs", tmp_path / "dump.h5")


@pytest.mark.parametrize("is_virtual", [True, False])
@pytest.mark.parametrize("name", ["direct", "group/Yb", "soft"])
def test_nor_one_that_lies_further_along(run, tmp_path, is_virtual, name):
    dump = random_dump()
    save(tmp_path / "data.h5", dump)
    with h5py.File(tmp_path / "late.h5", "w") as file:
        file["Yb"] = h5py.ExternalLink("data.h5", "Yb")
    with h5py.File(tmp_path / "mid.h5", "w") as file:
        file["direct"] = h5py.ExternalLink("late.h5", "Yb")
        file["group"] = h5py.ExternalLink("late.h5", "/")
        file["soft"] = h5py.SoftLink("/group/Yb")
    with h5py.File(tmp_path / "dump.h5", "w") as file:
        file["R"] = dump["R"]
        file["loop"] = h5py.ExternalLink("dump.h5", "loop")
        if is_virtual:
            layout = h5py.VirtualLayout(dump["Yb"].shape, float)
            layout[:] = h5py.VirtualSource("mid.h5", name, dump["Yb"].shape)
            file.create_virtual_dataset("Yb", layout)
        else:
            file["Yb"] = h5py.ExternalLink("mid.h5", name)
    for target in ("mid.h5", "late.h5", "data.h5"):
        run("dfs", tmp_path / "dump.h5", "-o", tmp_path / target, "--force", status=2)
    run("dfs", tmp_path / "dump.h5", "-o", save(tmp_path / "other.h5", dump), "--force")


@pytest.mark.parametrize("spelling", ["real/../real/x.html", "link/x.html", "alias.html"])
def test_two_names_of_one_output_are_refused(run, tiny, tmp_path, spelling):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    (tmp_path / "alias.html").symlink_to("real/x.html")
    (tmp_path / "out.h5").symlink_to("real/x.html")
    outputs = ("-o", tmp_path / "out.h5", "--html", tmp_path / spelling, "--force")
    assert "several results" in run("dfs", tiny, *outputs, status=2).stderr
    assert not list((tmp_path / "real").iterdir())


def test_two_links_to_one_folder_do_not_share_a_result(run, sphere, tiny, tmp_path):
    (tmp_path / "real").mkdir()
    for stem in ("sphere", "tiny"):
        (tmp_path / stem).symlink_to("real")
    result = run("dfs", sphere, tiny, "-o", tmp_path / "{stem}/x.h5", "--force", status=2)
    assert "several results" in result.stderr


def test_a_twin_s_report_does_not_replace_one_of_its_dumps(run, tmp_path):
    outputs = ("--dumps", tmp_path, "-o", tmp_path / "cycle_000009.h5", "--force")
    assert "several results" in run("twin", "--cycles", 9, *outputs, status=2).stderr


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions(run, tiny, tmp_path, mode):
    (out := tmp_path / "out.h5").write_text("earlier")
    out.chmod(mode)
    run("dfs", tiny, "-o", out, "--force")
    assert (h5py.is_hdf5(out), out.stat().st_mode & 0o777) == (True, mode)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("transform DUMP -o -", "needs a name"),
        ("dfs DUMP --html -", "needs a name"),
        ("sample -", "needs a name"),
        ("dfs DUMP -o out/", "names a folder"),
        ("convert DUMP -o out/.", "names a folder"),
        (f"transform DUMP -o out --seed {2**64}", "--seed 18446744073709551616 is too large"),
        (f"convert DUMP -o out --max-obs {2**70}", "too large"),
    ],
)
def test_an_output_that_cannot_be_is_refused(run, tiny, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    arguments = [tiny if word == "DUMP" else word for word in words.split()]
    assert message in run(*arguments, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_any_seed_serves_without_an_output_and_the_largest_is_saved(run, tiny, tmp_path):
    run("transform", tiny, "--seed", 2**64)
    run("transform", tiny, "--seed", 2**64 - 1, "-o", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["seed"] == 2**64 - 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("dfs {0} >&-", 1, "standard output: it is closed"),
        ("dfs {0} --format csv >&-", 1, "standard output: it is closed"),
        ("--help >&-", 1, "standard output: it is closed"),
        ("--version >&-", 1, "standard output: it is closed"),
        ("dfs --help >&-", 1, "standard output: it is closed"),
        pytest.param(
            "--help >/dev/full",
            1,
            "standard output: No space",
            marks=pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full"),
        ),
        ("convert {0} -o {1} >&-", 0, ""),
        ("dfs - <&-", 1, "the file is empty"),
        ("dfs {0} {1} --format json 2>&-", 1, ""),
    ],
)
def test_a_closed_stream(tiny, tmp_path, words, status, message):
    line = f"{sys.executable} -m etmtool {words.format(tiny, tmp_path / 'out.h5')}"
    ended = subprocess.run(["sh", "-c", line], capture_output=True, text=True)
    assert (ended.returncode, message in ended.stderr) == (status, True), ended.stderr
    assert "etmtool:" not in ended.stdout


def test_the_chosen_members_have_a_column_of_their_own(run, tmp_path):
    path = save(tmp_path / "a.h5", random_dump())
    printed = run("transform", path, "--members", "2-6", "--format", "csv").stdout
    (row,) = csv.DictReader(printed.splitlines())
    assert (row["members"], row["selected_members"]) == ("5", "2-6")
