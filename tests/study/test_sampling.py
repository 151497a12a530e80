"""A sample of the analyses, and what it may claim."""

from collections import Counter

import numpy as np
import pytest
from synthetic import random_dump

import etmtool
from etmtool.dumps.datasets.ensembles import from_field
from etmtool.dumps.datasets.fields import Field


def test_a_sample_is_labelled_and_gives_no_exact_total(sphere):
    whole, report = etmtool.dfs(sphere, arrays=False), etmtool.dfs(sphere, sample=300, seed=2)
    chosen = report.tables["analyses"]["analysis"]
    assert report.tables["analyses"]["dfs"] == pytest.approx(
        whole.tables["analyses"]["dfs"][chosen], 1e-12
    )
    assert (report.analyses, report.settings["sampled_from"]) == (300, whole.analyses)
    assert not {"dfs_total", "n_obs_unreached"} & report.summary.keys()
    assert "types" not in report.tables
    error = report.summary["dfs_total_estimate"] - whole.summary["dfs_total"]
    assert 0 < abs(error) < 3 * report.summary["dfs_total_stderr"]
    assert "symmetric/Xa" not in etmtool.transform(sphere, sample=5).arrays


@pytest.fixture
def values_read(monkeypatch):
    """How many values have been read from each dataset."""
    counts, read = Counter(), Field.masked

    def counting(field, selection=()):
        values = read(field, selection)
        counts[field.name] += values.size
        return values

    monkeypatch.setattr(Field, "masked", counting)
    return counts


@pytest.mark.parametrize("analyses_last", [False, True])
def test_a_sample_of_stored_transforms_is_read_without_the_rest(values_read, analyses_last):
    count, k = 20_000, 30
    scales = np.linspace(0.2, 0.9, count, dtype="f4")[:, None, None]
    stored = scales * np.eye(k, dtype="f4") + (1 - scales) / k
    dump = random_dump(members=k) | {"obs_coords": np.arange(12), "state_coords": np.arange(count)}
    dump |= {"T": stored.T if analyses_last else stored, "Xb": None, "localize": "boxcar:1e5"}
    report = etmtool.dpp_report(dump, sample=200)
    assert values_read["T"] < stored.size / 20
    distances = (1 - scales[report.tables["analyses"]["analysis"]]) * np.sqrt(k - 1)
    assert report.summary["filter_distance_identity"] == pytest.approx(np.median(distances), 1e-5)


def test_a_sample_of_rows_is_read_without_those_between_them(values_read):
    members = np.arange(2e6).reshape(-1, 20)
    rows = np.arange(0, len(members), 1000)
    sample = from_field(Field("Xa", members), 1).keeping(rows).values(np.s_[:])
    assert (sample == members[rows]).all()
    assert values_read["Xa"] == sample.size
