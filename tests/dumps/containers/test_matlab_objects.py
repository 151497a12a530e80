"""MATLAB's strings and datetimes are objects, which SciPy can neither list nor write."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from clean_dump import DFS, YB, R
from shortcuts import dfs

import etmtool
from etmtool import InputError


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(matrix_class, *parts):
    return element(14, element(6, struct.pack("<II", matrix_class, 0)) + b"".join(parts))


def shape(*extents):
    return element(5, np.array(extents, "<i4").tobytes())


def an_object(name, kind):
    handle = matrix(13, shape(6, 1), element(1, b""), element(6, bytes(24)))
    return matrix(17, *(element(1, text.encode()) for text in (name, "MCOS", kind)), handle)


def write(path, form, name):
    if form == "v7.3":
        with h5py.File(path, "w") as file:
            file.update({"Yb": YB.T, "R": R[None], name: np.zeros((1, 6), "u4")})
            file[name].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
        return path
    scipy.io.savemat(path, {"Yb": YB, "R": R})
    field_names = element(5, struct.pack("<i", 8)) + element(1, b"start".ljust(8, b"\0"))
    notes = matrix(2, shape(1, 1), element(1, b"notes"), field_names, an_object("", "datetime"))
    store = matrix(9, shape(1, 8), element(1, b""), element(2, bytes(8)))
    more = [an_object(name, "string"), notes, store]
    if form == "v7":
        more = [struct.pack("<II", 15, len(each)) + each for each in map(zlib.compress, more)]
    content = path.read_bytes()
    path.write_bytes(content[:128] + more[0] + content[128:] + b"".join(more[1:]))
    return path


@pytest.mark.parametrize("form", ["v6", "v7", "v7.3"])
def test_an_object_is_passed_over_and_named_only_if_it_matters(path, form):
    report = etmtool.dfs(write(path, form, "title"))
    assert (report.summary["dfs"], report.warnings) == (pytest.approx(DFS), [])
    with pytest.raises(InputError, match="title is a MATLAB string"):
        dfs(path, map={"obs_type": "title"})
    for name in ("obs_type", "localize"):
        (warning,) = etmtool.dfs(write(path, form, name)).warnings
        assert f"{name} is a MATLAB string" in warning


def test_so_it_is_in_a_struct(path):
    with pytest.raises(InputError, match="notes/start is a MATLAB datetime"):
        dfs(write(path, "v7", "title"), map={"obs_time": "notes/start"})
