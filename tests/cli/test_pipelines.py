"""Behaviour in a shell: many dumps, pipes, signals and full disks."""

import gzip
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from synthetic import random_dump, save


def test_a_bad_file_does_not_stop_the_others(run, sphere, tiny, tmp_path):
    result = run("dfs", tiny, tmp_path / "gone.h5", sphere, "--format", "json", status=1)
    assert [json.loads(line)["members"] for line in result.stdout.splitlines()] == [3, 50]
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(spawn, tiny, pack):
    process = spawn("transform", "-", "--variant", "all", "--format", "json", stdin=subprocess.PIPE)
    report = json.loads(process.communicate(pack(tiny.read_bytes()))[0])
    assert (report["source"], report["summary"]["gamma_max"]) == ("-", pytest.approx(8))


@pytest.mark.parametrize("format", ["table", "json", "csv"])
@pytest.mark.parametrize("flags", [(), ("--table", "observations")])
@pytest.mark.slow
def test_a_closed_pipe_ends_quietly(spawn, sphere, format, flags):
    process = spawn("dfs", sphere, sphere, "--localize", "none", "--format", format, *flags)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error(spawn, tiny):
    with open("/dev/full", "w") as full:
        process = spawn("dfs", tiny, tiny, stdout=full)
    assert (process.stderr.read(), process.wait()) == (
        b"etmtool: error: standard output: No space left on device\n",
        1,
    )


@pytest.mark.parametrize("room", [500, 30_000, 250_000])
@pytest.mark.parametrize("command", ["transform", "convert"])
@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_output(sphere, tmp_path, command, room):
    (tmp_path / "out.h5").write_text("earlier")
    # The process limits itself: before exec, a copy of this one would die of any write.
    script = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    script += "; from etmtool.cli import main; main()"
    python = [sys.executable, "-B", "-X", "faulthandler", "-c", script]
    ended = subprocess.run(
        [*python, command, sphere, "-o", tmp_path / "out.h5", "--force"], capture_output=True
    )
    assert (ended.returncode, ended.stderr.count(b"\n")) == (1, 1), ended.stderr
    assert b"cannot write" in ended.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_earlier_output(spawn, tmp_path, number):
    dump, out = save(tmp_path / "in.h5", random_dump(state=3_000_000)), tmp_path / "out.h5"
    out.write_text("earlier")
    process = spawn("transform", dump, "-o", out, "--force")
    while not any(path.stat().st_size for path in tmp_path.glob(".*.part")):
        assert process.poll() is None
        time.sleep(0.001)
    process.send_signal(number)
    errors = process.communicate()[1]
    assert out.read_text() == "earlier"
    if number != signal.SIGKILL:
        assert (process.returncode, errors.count(b"\n")) == (128 + number, 1)
        assert not list(tmp_path.glob(".*"))


def test_each_dump_gets_its_own_exclusion_list(run, tmp_path):
    paths = [save(tmp_path / f"{name}.h5", random_dump()) for name in "ab"]
    (tmp_path / "a.csv").write_text("1\n")
    (tmp_path / "b.csv").write_text("2\n3\n")
    output = run("dfs", *paths, "--exclude-obs", tmp_path / "{stem}.csv", "--format", "json").stdout
    assert [json.loads(line)["observations"]["used"] for line in output.splitlines()] == [11, 10]
