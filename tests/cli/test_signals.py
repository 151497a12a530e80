"""Ctrl-C and a hang-up, as they reach a command that is at work in a terminal."""

import os
import pty
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

pytestmark = pytest.mark.slow

ETMTOOL = shlex.join([sys.executable, "-m", "etmtool"])
IN_TERMINAL = """
import os, signal, sys
os.login_tty(2)  # the first terminal that the leader of a session opens becomes its own
for number in (signal.SIGINT, signal.SIGHUP):  # which tests in the background ignore
    signal.signal(number, signal.SIG_DFL)
os.execvp("bash", ["bash", "-c", sys.argv[1]])
"""


@pytest.fixture
def shell(tmp_path):
    """Run a script in a terminal, until etmtool waits for its input with a temporary file open."""
    ours, theirs = pty.openpty()
    terminal = os.fdopen(ours, "r+b", buffering=0)
    started = []
    os.mkfifo(tmp_path / "pipe")
    pipe = os.fdopen(os.open(tmp_path / "pipe", os.O_RDWR), "wb", buffering=0)
    spool = tmp_path / "spool"
    spool.mkdir()

    def start(script):
        command = [sys.executable, "-c", IN_TERMINAL, script]
        environment = os.environ | {"TMPDIR": str(spool)}
        started.append(subprocess.Popen(command, stderr=theirs, cwd=tmp_path, env=environment))
        deadline = time.monotonic() + 60
        while not any(spool.glob("etmtool*")):
            assert started[0].poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.01)
        time.sleep(0.1)  # for the file to be listed among what must be undone
        return started[0], terminal, pipe

    yield start
    with suppress(ProcessLookupError), started[0]:
        os.killpg(started[0].pid, signal.SIGKILL)
    for file in (terminal, pipe):
        file.close()
    os.close(theirs)
    assert not list(spool.iterdir())


def test_ctrl_c_ends_a_loop_over_dumps(shell, tmp_path):
    loop = f"for dump in - gone.h5; do {ETMTOOL} dfs $dump < pipe; touch went_on; done"
    bash, terminal, _ = shell(loop)
    terminal.write(b"\x03")
    assert bash.wait(60) == -signal.SIGINT
    assert not (tmp_path / "went_on").exists()


def test_ctrl_c_gives_a_status_if_the_errors_go_to_a_file(shell, tmp_path):
    command, terminal, _ = shell(f"exec {ETMTOOL} dfs - < pipe 2> log")
    terminal.write(b"\x03")
    assert command.wait(60) == 130
    assert "interrupted" in (tmp_path / "log").read_text()


def test_a_terminal_that_is_closed_leaves_no_temporary_file(shell):
    command, terminal, _ = shell(f"exec {ETMTOOL} dfs - < pipe")
    terminal.close()
    assert command.wait(60) == 128 + signal.SIGHUP


def test_a_command_under_nohup_outlives_its_terminal(shell, tiny, tmp_path):
    command, terminal, pipe = shell(f"exec nohup {ETMTOOL} dfs - < pipe")
    terminal.close()
    pipe.write(tiny.read_bytes())
    pipe.close()
    assert command.wait(60) == 0
    assert "DFS" in (tmp_path / "nohup.out").read_text()
