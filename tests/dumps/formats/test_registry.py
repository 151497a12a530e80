"""A format is one file."""

import sys

import pytest

import etmtool
from etmtool.dumps import formats

MODULE = """
import numpy as np
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import from_array
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.formats import Format

def read(container, options):
    table = np.loadtxt(container.path, ndmin=2)
    members, errors = from_array("members", table[:, 1:]), Field("variance", table[:, 0])
    return Contents(container.name.text, "toy", {"Yb": members}, {"R": errors})

FORMAT = Format(lambda container: container.start.startswith(b"# toy"), read)
"""


def test_a_new_module_is_all_that_a_format_needs(tmp_path, monkeypatch):
    (tmp_path / "dump.txt").write_text("# toy\n4 -1 0 1\n")
    with pytest.raises(etmtool.InputError):
        etmtool.dfs(tmp_path / "dump.txt")
    (tmp_path / "toy.py").write_text(MODULE)
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    assert etmtool.dfs(tmp_path / "dump.txt").summary["dfs"] == pytest.approx(0.2)
    del sys.modules["etmtool.dumps.formats.toy"]
