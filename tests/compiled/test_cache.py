"""The cache of machine code never gives stale or damaged code."""

import importlib
import sys

import pytest

from etmtool import progress

cache = pytest.importorskip("etmtool.compiled.cache")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel anew, and return what it makes of 2 and the notes that were given."""
    (tmp_path / "own.py").write_text(
        "from etmtool.compiled.arguments import INT\n"
        "from etmtool.compiled.building import kernel\n"
        "@kernel(INT)\ndef twice(x): return 2 * x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache" / "digest")

    def call():
        notes = []
        with progress.telling(notes.append):
            value = importlib.import_module("own").twice(2)
        del sys.modules["own"]
        return value, [note.split()[0] for note in notes]

    return call


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-99], lambda code: code.replace(b"ELF", b"ELG")],
    ids=["empty", "cut", "changed"],
)
def test_a_damaged_entry_is_replaced(load, tmp_path, damage):
    assert [load(), load()] == [(4, ["compiling"]), (4, [])]
    (entry,) = tmp_path.glob("cache/*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [load(), load()] == [(4, ["compiling"]), (4, [])]


def test_code_is_kept_nowhere_else_if_the_cache_cannot_be_written(load, tmp_path):
    (tmp_path / "cache").write_text("a file, in which not even root can make a folder")
    assert [load(), load()] == [(4, ["compiling", "the"])] * 2
    assert {path.suffix for path in tmp_path.rglob("*own*")} <= {".py", ".pyc"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("WIDTH", 2),
        ("FEATURES", "+other"),
        ("llvmlite.__version__", "0"),
        ("find_spec", lambda name: pytest.__spec__),  # another installation of Numba
        ("os.environ", {"NUMBA_BOUNDSCHECK": "2"}),
    ],
)
def test_other_machine_code_has_another_folder(monkeypatch, name, value):
    before = cache.cache_folder.__wrapped__().name
    monkeypatch.setattr(f"etmtool.compiled.cache.{name}", value)
    assert cache.cache_folder.__wrapped__().name != before
