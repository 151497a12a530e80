"""The four figures of `transform`, against a dense Kalman filter."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shortcuts import near
from synthetic import random_dump

import etmtool


@given(st.integers(0, 999), st.integers(1, 12), st.booleans())
def test_one_row_holds_all_four_figures(seed, obs, correlated):
    dump = random_dump(seed, obs=obs, correlated=correlated)
    root = oracle.symmetric_root(dump, inflation=1.2)
    off_diagonal = root[~np.eye(6, dtype=bool)]
    expected = {
        "distance_identity": np.linalg.norm(root - np.eye(6)),
        "dpp_ratio": root.diagonal().mean() / np.sqrt(np.mean(off_diagonal**2)),
        "dfs": 6 - np.trace(root @ root),
        "cond_transform": np.linalg.cond(root),
        "cond_analysis": np.linalg.cond(root @ root),
    }
    report = etmtool.transform(dump, inflation=1.2)
    summary = report.summary
    assert {key: summary[key] for key in expected} == near(expected, rel=1e-9)
    assert summary["dfs_lower"] - 1e-12 <= expected["dfs"] <= summary["dfs_upper"] + 1e-12
    for key in (*expected, "dfs_lower", "dfs_upper"):
        assert report.tables["analyses"][key].tolist() == [summary[key]]


@pytest.mark.parametrize(
    ("variants", "valid", "all_valid"),
    [("gain,serial", True, True), ("gain,denkf", True, False), ("denkf,gain", False, False)],
)
def test_the_summary_names_its_variant_and_judges_all(variants, valid, all_valid):
    summary = etmtool.transform(random_dump(), variant=variants).summary
    assert summary["variant"] == variants.split(",")[0]
    assert (summary["valid"], summary["all_valid"]) == (valid, all_valid)
