"""Octave's files. The layout of `save -hdf5` is that of Octave 7.3."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.sparse
from clean_dump import DFS, DUMP, YB, R
from shortcuts import dfs, figures, matrices, near
from synthetic import line_dump, random_dump

import etmtool
from etmtool import InputError


def store(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = 1
    if isinstance(value, dict | list):
        kind, inner = (
            "cell" if isinstance(value, list) else "scalar struct",
            group.create_group("value"),
        )
        if isinstance(value, list):
            inner["dims"] = [len(value), 1]
            value = {f"_{i:02}": cell for i, cell in enumerate(value)}
        for key, each in value.items():
            store(inner, key, each)
    elif value is None:
        kind, group["value"], group.attrs["OCTAVE_EMPTY_MATRIX"] = "matrix", [0, 0], 1
    elif isinstance(value, str):
        kind, group["value"] = "sq_string", np.frombuffer(value.encode(), "i1")[:, None]
    elif isinstance(value, range):
        fields = [(key, "f8") for key in ("base", "limit", "increment")]
        kind, group["value"] = "double_range", np.array((value[0], value[-1], value.step), fields)
        group["value"].attrs["OCTAVE_RANGE_NELEM"] = len(value)
    elif scipy.sparse.issparse(value):
        kind, parts = (
            "sparse matrix",
            {"data": value.data, "ridx": value.indices, "cidx": value.indptr},
        )
        group.create_group("value").update({key: each[:, None] for key, each in parts.items()})
        group["value"].update(nr=value.shape[0], nc=value.shape[1])
    elif np.ndim(value):
        kind, group["value"] = "matrix", np.atleast_2d(value).T
    else:
        kind, group["value"] = "scalar", value
    group["type"] = np.bytes_(kind)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            store(file, name, value)
    return path


@pytest.mark.parametrize("in_struct", [False, True])
def test_each_kind_of_variable_is_read(path, in_struct):
    dump = DUMP | {"obs_type": ["ship", "sonde", "sonde"] * 4, "obs_coords": range(3, 27, 2)}
    dump |= {"inflation": 1.3, "localize": "gaussian:4", "r_factor": "ship=2"}
    variables = dump | {"R": scipy.sparse.csc_array(np.diag(R)), "Ya": None}
    save_hdf5(path, {"run": variables} if in_struct else variables)
    assert figures(path) == near(figures(dump))


def test_square_matrices_keep_their_rows(path):
    square = random_dump(obs=6, members=6)
    assert dfs(save_hdf5(path, square)) == pytest.approx(dfs(square))
    dump = line_dump(obs=8, state=3) | {"localize": "gaussian:9"}
    dump["T"] = np.eye(6) + 0.1 * np.random.default_rng(1).random((3, 6, 6))
    save_hdf5(path, dump | {"T": np.moveaxis(dump["T"], 0, 2)})
    assert matrices(path, "stored")["stored"] == pytest.approx(matrices(dump, "stored")["stored"])


def test_the_stored_values_can_still_be_mapped_but_are_not_listed(path):
    save_hdf5(path, {"hx": YB, "noise": R})
    assert etmtool.inspect(path).tables["datasets"]["path"].tolist() == ["hx", "noise"]
    assert dfs(path, map={"Yb": "hx/value", "R": "/noise/value"}) == pytest.approx(DFS)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("start", [b"# Created by Octave 7.3.0\n# name: Yb\n", b"Octave-1-L\0"])
def test_its_own_formats_are_refused_with_advice(path, pack, start):
    path.write_bytes(pack(start))
    with pytest.raises(InputError, match="save -v7"):
        dfs(path)
