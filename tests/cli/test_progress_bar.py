"""The progress bar."""

import sys

import pytest

import etmtool


@pytest.mark.parametrize(
    ("terminal", "quiet", "shown"),
    [(True, False, True), (True, True, False), (False, False, False)],
)
@pytest.mark.slow
def test_progress_shows_only_on_a_terminal(monkeypatch, capsys, sphere, terminal, quiet, shown):
    from etmtool.cli import progress_bar

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress_bar, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress_bar.progress_bar(quiet=quiet):
        etmtool.dfs(sphere)
    assert ("Analysing" in capsys.readouterr().err) == shown
