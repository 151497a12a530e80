"""Whatever happens to a writer or to the file, no earlier cycle is lost."""

import errno
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from histories import FULL, record_in, stored

from etmtool.errors import EtmtoolError, InputError
from etmtool.history.file import HistoryFile
from etmtool.history.lines import line_of
from etmtool.history.record import Record

WRITER = """
import resource, signal, sys
from etmtool.history.file import HistoryFile
from etmtool.history.record import Record

def write(time, dump=""):
    history = HistoryFile(sys.argv[1])
    history.add(Record(time=time, dump=dump))
    history.save()
"""


@pytest.fixture
def path(tmp_path):
    return record_in(tmp_path / "h.jsonl", *(replace(FULL, time=time) for time in (1, 2, 3)))


def writer(path, code):
    command = [sys.executable, "-B", "-c", WRITER + code, path]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True)


def times(history):
    return [record.time for record in history]


def test_a_cycle_that_is_run_again_replaces_its_line_and_no_other(path):
    first, _, third = path.read_bytes().splitlines(keepends=True)
    again, new = Record(time=2, dump="again"), Record(time=0)
    record_in(path, new, again)
    assert path.read_bytes() == first + line_of(again) + third + line_of(new)


def test_of_two_lines_for_a_cycle_the_later_counts(path):
    path.write_bytes(path.read_bytes() + line_of(Record(time=1, dump="later")))
    assert [record.dump for record in HistoryFile(path)] == ["later", FULL.dump, FULL.dump]
    assert stored(record_in(path, Record(time=1))) == [1, 2, 3]


def test_only_the_cycles_that_are_reached_are_decoded(tmp_path, monkeypatch):
    path = record_in(tmp_path / "h", *(replace(FULL, time=i * 37 % 100) for i in range(100)))
    decoded = []
    monkeypatch.setattr(
        json, "loads", lambda text, loads=json.loads: decoded.append(1) or loads(text)
    )
    history = HistoryFile(path)
    assert next(history.before(50)).time == 49
    history.add(Record(time=50))
    history.save()
    assert len(decoded) == 1


@pytest.mark.parametrize("earlier", [0, 2])
@pytest.mark.parametrize("new", [2, 9])
def test_a_last_line_that_is_torn_anywhere_is_skipped_and_then_mended(tmp_path, earlier, new):
    path, last = tmp_path / "h", line_of(replace(FULL, time=3))
    kept = list(range(1, earlier + 1))
    start = b"".join(line_of(Record(time=time)) for time in kept)
    cuts = (1, 20, 60, 200, last.index(b"}}") + 2, -2)
    for torn in [*(last[:cut] for cut in cuts), last[:9] + bytes(50), *[bytes(50)][:earlier]]:
        path.write_bytes(start + torn)
        history = HistoryFile(path)
        assert times(history) == kept
        assert history.warnings == [
            f"line {earlier + 1} of {path} is torn or damaged, and is skipped"
        ]
        assert stored(record_in(path, Record(time=new))) == sorted({*kept, new})


def test_a_damaged_line_in_the_middle_is_skipped_and_kept(path):
    first, second, third = path.read_bytes().splitlines(keepends=True)
    damaged = second.replace(b'"dfs":', b"\xff") + second[:90] + b"\n"
    path.write_bytes(first + damaged + third + b"a note")
    history = HistoryFile(path)
    assert times(history) == [1, 3]
    assert history.warnings == [
        f"line 2 of {path} is torn or damaged, and is skipped, as are 2 more"
    ]
    record_in(path, Record(time=4))
    assert path.read_bytes() == first + damaged + third + b"a note\n" + line_of(Record(time=4))


def test_cycles_that_have_lost_their_line_feeds_are_not_taken_for_one_torn_line(path):
    path.write_bytes(joined := path.read_bytes().replace(b"\n", b"\r"))
    assert HistoryFile(path).warnings
    assert record_in(path, Record(time=4)).read_bytes().startswith(joined)


def sorted_keys(text):
    lines = [json.dumps(json.loads(line), sort_keys=True) for line in text.splitlines()]
    return "\n".join(lines).encode()


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"),
        lambda text: b"\n \n" + text.replace(b"\n", b" \n\n") + b" ",
        lambda text: text.rstrip(),
        sorted_keys,
    ],
    ids=["windows", "blanks", "unended", "sorted"],
)
def test_a_file_that_another_program_saved_still_serves(path, saved):
    path.write_bytes(saved(path.read_bytes()))
    history = HistoryFile(record_in(record_in(path, Record(time=4)), Record(time=1, dump="again")))
    assert [record.dump for record in history] == ["again", FULL.dump, FULL.dump, ""]
    assert history.warnings == []


LATER = line_of(FULL).replace(b'"schema":1', b'"schema":2')


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"notes", "not a history"),
        (b"\n\nsource,dfs\n", "not a history"),
        (b'{\n "a": 1\n}\n', "not a history"),
        (b'{"schema": 1, "command": "checkup", "time": 1, "types": {}}\n', "not a history"),
        (b"\x89HDF\r\n\x1a\n", "not a history"),
        (bytes(100), "not a history"),
        (LATER, "schema 2"),
        (line_of(FULL) + LATER + line_of(FULL), "schema 2"),
    ],
    ids=range(8),
)
def test_any_other_file_is_refused_and_untouched(tmp_path, content, reason):
    opened_earlier = HistoryFile(path := tmp_path / "h")
    opened_earlier.add(FULL)
    path.write_bytes(content)
    for step in (lambda: HistoryFile(path), opened_earlier.save):
        with pytest.raises(InputError, match=reason):
            step()
    assert path.read_bytes() == content


def test_a_place_that_cannot_hold_a_history_is_refused_on_opening(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, reason in (("pipe", "not a regular file"), (".", "regular"), ("a/h", "no folder")):
        with pytest.raises(EtmtoolError, match=reason):
            HistoryFile(tmp_path / name)


def test_it_is_created_through_a_link_and_keeps_its_permissions(tmp_path):
    (link := tmp_path / "link").symlink_to(path := tmp_path / "h")
    assert times(HistoryFile(link)) == []
    assert not path.exists()
    record_in(link, Record(time=1)).chmod(0o640)
    for time in (2, 1):
        record_in(link, Record(time=time))
    assert (link.is_symlink(), path.stat().st_mode & 0o777, stored(path)) == (True, 0o640, [1, 2])


def test_a_file_system_without_locks_is_used_with_a_warning(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert "cannot be locked" in HistoryFile(path).warnings[0]
    assert stored(record_in(path, Record(time=4))) == [1, 2, 3, 4]


@pytest.mark.parametrize("time", [2, 4], ids=["again", "new"])
def test_a_full_disk_leaves_the_file_as_it_was(path, time):
    before = path.read_bytes()
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 50},) * 2)"
    error = writer(path, f"{limit}; write({time}, 'x' * 5000)").communicate()[1]
    assert "EtmtoolError: cannot write" in error
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, [path.name])


@pytest.mark.parametrize("time", [2, 4], ids=["again", "new"])
def test_a_writer_that_dies_in_the_middle_of_a_write_loses_nothing(path, time):
    before = path.read_bytes()
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 50},) * 2)"
    no_core = "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    fatal = "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)"
    process = writer(path, f"{limit}; {no_core}; {fatal}; write({time}, 'x' * 5000)")
    process.communicate()
    assert process.returncode == -signal.SIGXFSZ
    assert record_in(path, Record(time=5)).read_bytes() == before + line_of(Record(time=5))


@pytest.mark.slow
def test_a_killed_writer_loses_nothing_that_it_saved_and_leaves_no_lock(path):
    saved = {1, 2, 3}
    for turn in range(1, 13):
        loop = f"for t in range({1000 * turn}, 10**6): write(t); print(t, flush=True); write(2)"
        with writer(path, loop) as process:
            saved |= {int(process.stdout.readline()) for _ in range(turn)}
            process.kill()
            saved |= set(map(int, process.stdout.read().split()))
        assert saved <= set(times(HistoryFile(path)))
    found = stored(record_in(path, Record(time=0)))
    assert len(found) == len(set(found))


def test_writers_at_once_lose_nothing(tmp_path):
    path = tmp_path / "h"
    loop = "print(flush=True); input()\nfor t in range({}, 61, 4): write(t); write(0)"
    processes = [writer(path, loop.format(first)) for first in (1, 2, 3, 4)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate()[1] for process in processes] == [""] * 4
    assert sorted(stored(path)) == list(range(61))
